"""Log loss of no-show forecasts."""

import numpy as np
import pandas as pd

from estimation.arrays import Floats
from estimation.backtesting.scorecard import OURS, Calibration, Round, calibrate
from estimation.families import CHANCE
from estimation.history import CAME
from estimation.no_shows import lead_time_codes
from estimation.requests import lead_days
from estimation.results import LEAD_TIMES, CalendarEstimate

_RISK_BANDS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0)
_LEAD_BANDS = {
    "rate per band of lead time": np.array([1, 2, 8, 15, 22, 29, np.inf]),
    "rate per day of lead time": np.array([*range(1, 30), np.inf]),
}


def score_no_shows(
    estimate: CalendarEstimate, past: pd.DataFrame, future: pd.DataFrame
) -> Round | None:
    past, future = (part[part["outcome"].isin(("noshow", *CAME))] for part in (past, future))
    if past.empty or future.empty:
        return None
    lead = lead_days(future)
    lead_time = np.array([*LEAD_TIMES, ""])[lead_time_codes(lead)]
    days = np.nan_to_num(lead, nan=-1).astype(int).tolist()
    kinds = list(zip(future["complaint"], future["channel"], days, strict=True))
    rates = {kind: _our_rate(estimate, *kind) for kind in set(kinds)}
    age = (pd.Timestamp(estimate.through) - past["day"]).dt.days.to_numpy() + 1
    forecasts = {
        OURS: np.array([rates[kind] for kind in kinds]),
        "rate per complaint, last 90 days": _plain_rates(past, future, 1.0 * (age <= 90), 0),
        "rate per complaint, all history": _plain_rates(past, future, np.ones(len(age)), 0),
        "60-day half-life, shrunk by 100": _plain_rates(past, future, 0.5 ** (age / 60), 100),
    }
    if not np.isnan(lead).all():
        for name, edges in _LEAD_BANDS.items():
            earlier, later = (
                part.assign(complaint=np.searchsorted(edges, lead_days(part), side="right"))
                for part in (past, future)
            )
            forecasts[name] = _plain_rates(earlier, later, np.ones(len(age)), 10)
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


def _our_rate(estimate: CalendarEstimate, complaint: str, channel: str, lead: int) -> float:
    """Return the estimate's no-show probability for one visit. A `lead` of -1 is unknown."""
    found = estimate.complaint(complaint)
    if channel == "walk_in" or lead < 0:
        return found.no_show_by_channel[channel].value
    return found.no_show_by_days[min(lead, len(found.no_show_by_days) - 1)]


def _plain_rates(past: pd.DataFrame, future: pd.DataFrame, weights: Floats, prior: int) -> Floats:
    if weights.sum() == 0:
        weights = np.ones_like(weights)
    missed = (past["outcome"] == "noshow").to_numpy()
    pooled = np.average(missed, weights=weights)
    table = pd.DataFrame({"missed": weights * missed, "all": weights})
    sums = table.groupby(past["complaint"].to_numpy()).sum()
    rates = (sums["missed"] + prior * pooled) / (sums["all"] + prior)
    return future["complaint"].map(rates).fillna(pooled).to_numpy(dtype=float)
