"""No-shows by days from asking to the visit: one smooth curve, and a level for each complaint.

The curve is a logistic regression on all the history, with a term for each complaint and each
quarter so that neither passes for an effect of the lead. The levels come from the days that
the no-show rates remember. Walk-ins are left out.
"""

import numpy as np
from scipy.special import expit, logit

from estimation.arrays import Floats, Integers, ratio, tally
from estimation.day_weights import DayWeights
from estimation.diary.curves import fading_shapes
from estimation.families import CHANCE
from estimation.history import History
from estimation.no_shows import tells_of_no_shows
from estimation.results import CHANNELS, MOST_DAYS_AHEAD
from estimation.shrinkage import shrink

# English general practice, from NHS Digital's counts of appointments, at the middle of each band.
_USUAL_RATES = {0: 0.022, 1: 0.055, 4: 0.068, 11: 0.081, 18: 0.082, 25: 0.083, 45: 0.089}
_DAYS = np.arange(MOST_DAYS_AHEAD + 1)
_USUAL = np.interp(
    np.log1p(_DAYS), np.log1p(list(_USUAL_RATES)), logit(list(_USUAL_RATES.values()))
)
_USUAL -= _USUAL[7]
_SHAPES = np.column_stack([0.6 * _USUAL, 0.45 * fading_shapes(MOST_DAYS_AHEAD)])
_LEVEL_DOUBT, _COMPLAINT_DOUBT, _QUARTER_DOUBT = 3.0, 0.7, 0.3
_QUARTER = 91
_DEFAULT_WEIGHT = 2.0
_NEWTON_STEPS = 30


def estimate_no_shows_by_days(
    history: History, memory: DayWeights, days_ahead: list[float], default: float
) -> Floats:
    """Estimate no-shows by (complaint, lead). Unknown leads are spread like `days_ahead`."""
    rows = tells_of_no_shows(history) & (history.channel != CHANNELS.index("walk_in"))
    day, complaint, missed = (
        history.day[rows],
        history.complaint[rows],
        history.ended("noshow")[rows],
    )
    lead = np.minimum(history.lead_days[rows], MOST_DAYS_AHEAD)
    lead[np.isnan(lead) & (history.channel[rows] == CHANNELS.index("call_in"))] = 0
    known = ~np.isnan(lead)
    leads = lead[known].astype(np.intp)
    quarter = (history.days - 1 - day[known]) // _QUARTER
    curve = _curve(leads, complaint[known], quarter, missed[known].astype(float))

    size, weights = len(history.complaints), memory.weights[day, complaint]
    usual_mix = tally(
        (np.minimum(np.arange(len(days_ahead)), MOST_DAYS_AHEAD),),
        _DAYS.shape,
        np.array(days_ahead),
    )
    mix = tally((complaint[known], leads), (size, len(_DAYS)), weights[known])
    mix += np.outer(tally((complaint,), (size,), weights * ~known), usual_mix)
    counts, misses = mix.sum(axis=1), tally((complaint,), (size,), weights * missed)
    pooled_mix = mix.sum(axis=0) + _DEFAULT_WEIGHT * usual_mix
    pooled_rate = (misses.sum() + _DEFAULT_WEIGHT * default) / pooled_mix.sum()
    pooled_mix /= pooled_mix.sum()
    pooled = _at_level(curve, pooled_mix[None], np.array([pooled_rate]))[0]
    mix = ratio(mix, counts[:, None], pooled_mix)
    rates = shrink(CHANCE, misses, counts, mix @ pooled, 0.0, memory.dispersion).mean
    return _at_level(curve, mix, rates)


def _curve(lead: Integers, complaint: Integers, quarter: Integers, missed: Floats) -> Floats:
    """Return the log odds by lead, apart from a constant."""
    if not 0 < missed.sum() < len(missed):
        return _USUAL
    shape = len(_DAYS), int(complaint.max()) + 1, int(quarter.max()) + 1
    counts, misses = (tally((lead, complaint, quarter), shape, part) for part in (None, missed))
    cells = lead, complaint, quarter = np.nonzero(counts)
    counts, misses = counts[cells], misses[cells]
    terms = np.column_stack(
        [
            _SHAPES[lead],
            np.full(len(lead), _LEVEL_DOUBT),
            _COMPLAINT_DOUBT * np.eye(shape[1])[complaint],
            _QUARTER_DOUBT * np.eye(shape[2])[quarter],
        ]
    )
    start = _USUAL[lead] + logit(missed.mean())
    weights = np.zeros(terms.shape[1])
    for _ in range(_NEWTON_STEPS):
        chance = expit(start + terms @ weights)
        curvature = (terms.T * counts * chance * (1 - chance)) @ terms + np.eye(len(weights))
        step = np.linalg.solve(curvature, (misses - counts * chance) @ terms - weights)
        largest = np.abs(terms @ step).max()
        weights += step / max(largest, 1.0)
        if largest < 1e-3:
            break
    return np.asarray(_USUAL + _SHAPES @ weights[: _SHAPES.shape[1]])


def _at_level(curve: Floats, mix: Floats, rates: Floats) -> Floats:
    """Move the curve, for each row of `mix`, until its mean over those leads is the row's rate."""
    low, high = np.full((2, len(rates), 1), [[[-30.0]], [[30.0]]])
    for _ in range(_NEWTON_STEPS):
        chances = expit(curve + (middle := (low + high) / 2))
        under = ((mix * chances).sum(axis=1) < rates)[:, None]
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return np.asarray(chances)
