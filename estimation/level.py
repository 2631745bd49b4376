"""The level of a count over the coming weeks, where busy spells pass and other changes stay.

Weekly rates are a Gaussian process: a constant, a spell that fades, a drift that does not, and
jumps. Each size of spell and drift is tried with no jump, with the shifts already found, and
with one more at each later week. The forecasts are blended by their marginal likelihood.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import softmax

from estimation.arrays import TINY, Flags, Floats, Integers
from estimation.results import Tuning
from estimation.series import WEEK, in_blocks

_WEEKS_USED = 104
_WEEKS_AHEAD = np.arange(1, 5)
_SPELLS = ((0.0, 0.0), *product((0.05, 0.15, 0.4), (0.4, 0.75)))
"""The standard deviation, as a share of the level, and what is left of a spell after a week."""
_DRIFTS = (0.0, 0.01, 0.03)
"""The standard deviation of a week's step."""
_BURDEN_OF_PROOF = 3.0
"""The log likelihood by which each spell and each drift starts behind."""
_JUMP_CHANCE = 0.01
_JUMP_SIZE, _SHIFT_SIZE = 0.3, 0.7


@dataclass(frozen=True)
class Level:
    mean: float
    variance: float
    spell_variance: float
    """The variance of one week's level about the mean."""
    shifts_are_real: bool
    """False if the shifts are better explained as spells."""
    tuning: Tuning


def follow_level(
    counts: Floats, exposure: Floats, past_level: Floats, starts: Flags, noise: float
) -> Level:
    """Forecast a daily count's level. It `starts` anew at shifts; `noise` scales its variance."""
    shifted = np.arange(len(counts))[:, None] >= np.flatnonzero(starts)
    daily = np.column_stack([counts, exposure, exposure * past_level, shifted])
    daily[:, 3:] *= exposure[:, None]
    weekly = in_blocks(daily).sum(axis=1)
    weeks = np.flatnonzero(weekly[:, 1] > TINY)[-_WEEKS_USED:]
    total, exposed, expected = weekly[weeks, :3].T
    usual = total.sum() / exposed.sum()
    if usual < TINY:
        return Level(0.0, 0.0, 0.0, True, Tuning(half_life_days=None))
    rates = total / exposed / usual - 1
    errors = noise * (expected + 1 / len(weeks)) / (exposed * usual) ** 2
    before_shift = 1 - weekly[weeks, 3:] / exposed[:, None]
    before_shift = before_shift[:, before_shift[0] > TINY]
    age = weeks[-1] - weeks
    before_jump = (age[:, None] > age[1:]).astype(float)[:, (before_shift[:-1] < TINY).all(axis=1)]

    # Without the shifts there is no jump either, so that spells and drift must explain it all.
    explanations = [(before_shift, before_jump)]
    if before_shift.size:
        explanations.append((before_shift[:, :0], before_jump[:, :0]))
    trials = list(product(explanations, _SPELLS, _DRIFTS))
    found = [
        _forecast(rates, errors, age, shifts, jumps, spell, drift)
        for (shifts, jumps), spell, drift in trials
    ]
    trial = np.repeat(np.arange(len(trials)), [each.shape[1] for each in found])
    scores, means, variances = np.hstack(found)
    belief = softmax(scores)
    mean = belief @ means
    by_trial = np.bincount(trial, belief)
    _, (spell, _), drift = trials[int(by_trial.argmax())]
    return Level(
        mean=max(usual * (1 + mean), 0.5 / exposed.sum()),
        # Deviations are averaged, since an unlikely jump would swell a variance and its interval.
        variance=(usual * belief @ np.sqrt(np.abs(variances) + (means - mean) ** 2)) ** 2,
        spell_variance=usual**2 * by_trial @ [size**2 for _, (size, _), _ in trials],
        shifts_are_real=bool(by_trial[: len(trials) // len(explanations)].sum() > 0.5),
        tuning=_as_forgetting(float(errors.mean()), spell, drift),
    )


def _forecast(
    rates: Floats,
    errors: Floats,
    age: Integers,
    before_shift: Floats,
    before_jump: Floats,
    spell: tuple[float, float],
    drift: float,
) -> Floats:
    """Return rows of log posterior, mean and variance; the first column is for no further jump."""
    size, kept = spell
    spells = size**2 * kept ** np.arange(age[0] + 1)
    covariance = 1 + np.diag(errors) + _SHIFT_SIZE**2 * before_shift @ before_shift.T
    covariance += spells[np.abs(age[:, None] - age)] + drift**2 * np.minimum(age[:, None], age)
    # Only what is left of today's spell is forecast; those to come are the days' own variation.
    left = np.mean(kept**_WEEKS_AHEAD)
    ahead, own = 1 + spells[age] * left, 1 + (size * left) ** 2
    root = cholesky(covariance, lower=True, check_finite=False)
    columns = np.column_stack([rates, ahead, before_jump])
    whitened = solve_triangular(root, columns, lower=True, check_finite=False)
    seen, wanted, jumps = whitened[:, 0], whitened[:, 1], whitened[:, 2:]
    score = -seen @ seen / 2 - np.log(np.diag(root)).sum()
    score += before_shift.shape[1] * np.log(_JUMP_CHANCE)
    score -= _BURDEN_OF_PROOF * ((size > 0) + (drift > 0))
    steady = np.array([[score], [wanted @ seen], [own - wanted @ wanted]])

    # A jump adds one term to the covariance, so each week's is an update of rank one.
    precision = (jumps**2).sum(axis=0) + _JUMP_SIZE**-2
    step, overlap = seen @ jumps, wanted @ jumps
    gain = (step**2 / precision - np.log(precision * _JUMP_SIZE**2)) / 2 + np.log(_JUMP_CHANCE)
    jumped = steady + np.array([gain, -overlap * step / precision, overlap**2 / precision])
    return np.hstack([steady, jumped])


def _as_forgetting(error: float, spell: float, drift: float) -> Tuning:
    """Return the day weights that would come closest, as in a Kalman filter's steady state."""
    half_life = round(WEEK * np.log(2) * np.sqrt(error + spell**2) / drift) if drift else None
    return Tuning(half_life_days=half_life, recent_share=round(spell**2 / (spell**2 + error), 2))
