"""Log loss of no-show forecasts."""

import numpy as np
import pandas as pd

from estimation.arrays import Floats
from estimation.backtesting.scorecard import OURS, Calibration, Round, calibrate
from estimation.families import CHANCE
from estimation.history import numbers
from estimation.no_shows import lead_time_codes
from estimation.results import LEAD_TIMES, CalendarEstimate

_RISK_BANDS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0)


def score_no_shows(
    estimate: CalendarEstimate, past: pd.DataFrame, future: pd.DataFrame
) -> Round | None:
    past, future = (part[part["outcome"].isin(("fulfilled", "noshow"))] for part in (past, future))
    if past.empty or future.empty:
        return None
    lead_time = np.array([*LEAD_TIMES, ""])[lead_time_codes(numbers(future, "lead_days"))]
    kinds = list(zip(future["complaint"], future["channel"], lead_time, strict=True))
    rates = {kind: _our_rate(estimate, *kind) for kind in set(kinds)}
    age = (pd.Timestamp(estimate.through) - past["day"]).dt.days.to_numpy() + 1
    forecasts = {
        OURS: np.array([rates[kind] for kind in kinds]),
        "rate per complaint, last 90 days": _plain_rates(past, future, 1.0 * (age <= 90), 0),
        "rate per complaint, all history": _plain_rates(past, future, np.ones(len(age)), 0),
        "60-day half-life, shrunk by 100": _plain_rates(past, future, 0.5 ** (age / 60), 100),
    }
    missed = np.where(future["outcome"] == "noshow", 1.0, 0.0)
    ones = np.ones_like(missed)
    return Round(
        pd.DataFrame({name: CHANCE.loss(missed, ones, rate) for name, rate in forecasts.items()}),
        pd.DataFrame(
            {"weight": ones, "forecast": forecasts[OURS], "observed": missed, "lead": lead_time}
        ),
    )


def calibrate_no_shows(cases: pd.DataFrame) -> list[Calibration]:
    bands = np.searchsorted(_RISK_BANDS[1:-1], cases["forecast"], side="right")
    groups = {"all": cases}
    for band in np.unique(bands):
        name = f"forecast {_RISK_BANDS[band]:.0%} to {_RISK_BANDS[band + 1]:.0%}"
        groups[name] = cases[bands == band]
    for lead in LEAD_TIMES:
        name = "booked the same day" if lead == "same_day" else f"booked {lead} days ahead"
        groups[name] = cases[cases["lead"] == lead]
    return [calibrate(name, group) for name, group in groups.items() if len(group)]


def _our_rate(estimate: CalendarEstimate, complaint: str, channel: str, lead_time: str) -> float:
    """The lead time says more about an advance booking; on the day itself, the channel does."""
    found = estimate.complaint(complaint)
    if channel == "advance" and lead_time in found.no_show_by_lead_time:
        return found.no_show_by_lead_time[lead_time].value
    return found.no_show_by_channel[channel].value


def _plain_rates(past: pd.DataFrame, future: pd.DataFrame, weights: Floats, prior: int) -> Floats:
    if weights.sum() == 0:
        weights = np.ones_like(weights)
    missed = (past["outcome"] == "noshow").to_numpy()
    pooled = np.average(missed, weights=weights)
    table = pd.DataFrame({"missed": weights * missed, "all": weights})
    sums = table.groupby(past["complaint"].to_numpy()).sum()
    rates = (sums["missed"] + prior * pooled) / (sums["all"] + prior)
    return future["complaint"].map(rates).fillna(pooled).to_numpy(dtype=float)
