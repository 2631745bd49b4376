"""The chance that a standing booking is cancelled on a day, by the days still to go.

A booking stands from the day after it was asked for. A cancellation with no date is known only
to lie between then and the visit, so the shape is learnt from how the share grows with the lead.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from estimation.arrays import Floats, tally
from estimation.diary.curves import fading_shapes
from estimation.history import History
from estimation.requests import LONGEST_LEAD_DAYS

_LAST_DAY = 60
_HALF_LIFE = 120.0
_USUAL_HAZARD = 0.01
_LEVEL_DOUBT = 2.0
_SHAPE_DOUBT = 0.6
_HIGHEST_HAZARD = 0.95


@dataclass(frozen=True)
class Cancellations:
    hazard: list[float]
    mostly_undated: bool


def estimate_cancellations(history: History, days_ahead: list[float]) -> Cancellations:
    """Estimate the daily cancellation hazard. An unknown lead is the mean of `days_ahead`."""
    requests = history.requests
    rows = ~requests.declined & (requests.lead != 0)
    undated = requests.cancelled & np.isnan(requests.notice)
    mostly_undated = bool(2 * (rows & undated).sum() > (rows & requests.cancelled).sum())
    if mostly_undated:
        # A later day's booking may have been cancelled since, and nothing tells.
        rows &= requests.day < history.days
    to_go = np.maximum(requests.day[rows] - history.days + 1, 0)
    notice, lead = requests.notice[rows], requests.lead[rows]
    cancelled = requests.cancelled[rows] & ~(notice < to_go)
    if not cancelled.any():
        return Cancellations([0.0], mostly_undated=False)
    dated = cancelled & ~np.isnan(notice)
    usual_lead = float(np.arange(len(days_ahead)) @ days_ahead)
    if (without_lead := dated & np.isnan(lead)).any():
        usual_lead = max(usual_lead, np.quantile(notice[without_lead], 0.9) + 1)
    lead = np.where(np.isnan(lead), max(round(usual_lead), 1), lead)

    # In days to go, each was cancelled in [soonest, stood_to), and stood in [stood_to, lead).
    lead = np.maximum(lead, to_go + cancelled)
    soonest = np.where(dated, np.minimum(notice, lead - 1), to_go)
    stood_to = np.where(dated, soonest + 1, np.where(cancelled, lead, to_go))
    weights = requests.recency(_HALF_LIFE, history.days)[rows]
    starts, stops = (
        np.bincount(np.minimum(end, LONGEST_LEAD_DAYS).astype(int), weights, LONGEST_LEAD_DAYS + 1)
        for end in (stood_to, lead)
    )
    spans, span = np.unique((soonest + 1j * stood_to)[cancelled], return_inverse=True)
    days = np.arange(int(lead.max()))
    within = (days >= spans.real[:, None]) & (days < spans.imag[:, None])
    as_listed = np.minimum(days, _LAST_DAY)[:, None] == np.arange(_LAST_DAY + 1)
    hazard = _fit(
        np.cumsum(starts - stops)[: len(days)] @ as_listed,
        within.astype(float) @ as_listed,
        tally((span,), spans.shape, weights[cancelled]),
    )
    if not (requests.lead > 0).any():
        # The share cancelled is all that is known, so a long lead must not multiply it.
        hazard = np.append(hazard[: max(len(days_ahead) - 1, round(usual_lead))], 0.0)
    return Cancellations(np.minimum(hazard, _HIGHEST_HAZARD).round(6).tolist(), mostly_undated)


def _fit(stood: Floats, spans: Floats, cancelled: Floats) -> Floats:
    """Return the likeliest hazard, given the days that bookings `stood` and those of each span."""
    shapes = np.column_stack(
        [np.full(_LAST_DAY + 1, _LEVEL_DOUBT), _SHAPE_DOUBT * fading_shapes(_LAST_DAY)]
    )

    def rates(weights: Floats) -> Floats:
        return np.asarray(_USUAL_HAZARD * np.exp(np.clip(shapes @ weights, -20, 20)))

    def loss(weights: Floats) -> tuple[float, Floats]:
        rate = rates(weights)
        chance = -np.expm1(-spans @ rate)
        slope = (stood - (cancelled * (1 - chance) / chance) @ spans) * rate
        value = stood @ rate - cancelled @ np.log(chance) + weights @ weights / 2
        return float(value), slope @ shapes + weights

    best = minimize(loss, np.zeros(shapes.shape[1]), jac=True, method="L-BFGS-B", tol=1e-12)
    return np.asarray(-np.expm1(-rates(best.x)))
