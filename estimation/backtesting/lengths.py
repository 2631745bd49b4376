"""The continuous ranked probability score (CRPS) of forecasts of visit length, in minutes."""

import numpy as np
import pandas as pd
from scipy.stats import CensoredData, ecdf

from estimation.arrays import Flags, Floats
from estimation.backtesting.scorecard import OURS, Round
from estimation.columns import numbers
from estimation.results import WEEKDAYS, CalendarEstimate

_LEAST_CHANCE_SEEN = 0.05
_STEPS_A_MINUTE = 10


def crps(values: Floats, chances: Floats, outcomes: Floats) -> Floats:
    """Return E|X - y| - E|X - X'| / 2 for each outcome y; X takes the rising `values`."""
    reached = np.cumsum([0.0, *chances])
    partial_mean = np.cumsum([0.0, *(chances * values)])
    below = np.searchsorted(values, outcomes)
    distance = outcomes * (2 * reached[below] - 1) + partial_mean[-1] - 2 * partial_mean[below]
    half_spread = (chances * values) @ (reached[:-1] + reached[1:] - 1)
    return np.asarray(distance - half_spread)


def score_lengths(
    estimate: CalendarEstimate, past: pd.DataFrame, future: pd.DataFrame
) -> Round | None:
    past, future = _timed(past), _timed(future)
    past, whole = past[~past["censored"]], future[~future["censored"]]
    if past.empty or whole.empty:
        return None
    earlier = past["minutes"].to_numpy()
    steps = 1 if (earlier % 1 == 0).all() else _STEPS_A_MINUTE
    earlier_rows = past.groupby("complaint").indices
    minutes = whole["minutes"].to_numpy()
    times = list(zip(whole["weekday"], whole["hour"], strict=True))
    paces = {(day, hour): estimate.pace(WEEKDAYS[day], 60 * hour) for day, hour in set(times)}
    pace = np.array([paces[time] for time in times])
    at_usual_pace = minutes / pace
    ours, per_complaint, mean, level_below, level_at = np.empty((5, len(whole)))
    for complaint, rows in whole.groupby("complaint").indices.items():
        found = estimate.complaint(str(complaint))
        chances = np.array(found.minutes)
        ours[rows] = pace[rows] * _histogram_crps(chances, steps, at_usual_pace[rows])
        own = earlier[earlier_rows.get(complaint, slice(None))]
        per_complaint[rows] = _empirical_crps(own, minutes[rows])
        mean[rows] = found.mean_minutes
        reached = np.cumsum([0.0, *chances, 0.0])
        nearest = np.minimum(np.floor(at_usual_pace[rows] + 0.5), len(chances)).astype(np.intp)
        level_below[rows], level_at[rows] = reached[nearest], reached[nearest + 1]
    losses = {
        OURS: ours,
        "one empirical distribution": _empirical_crps(earlier, minutes),
        "empirical per complaint": per_complaint,
    }
    cases = {
        "weight": _weights(future["minutes"].to_numpy(), future["censored"].to_numpy()),
        "forecast": mean,
        "observed": minutes,
        "level_below": level_below,
        "level_at": level_at,
    }
    return Round(pd.DataFrame(losses), pd.DataFrame(cases))


def _timed(visits: pd.DataFrame) -> pd.DataFrame:
    table = visits[["complaint"]].assign(
        minutes=numbers(visits, "minutes"),
        censored=numbers(visits, "censored") > 0,
        weekday=visits["day"].dt.day_of_week,
        hour=np.nan_to_num(numbers(visits, "start_minute") // 60, nan=-1),
    )
    return table[visits["outcome"].isin(("fulfilled", "unknown")) & (table["minutes"] > 0)]


def _histogram_crps(chances: Floats, steps: int, outcomes: Floats) -> Floats:
    """Spread the chance of each nearest minute over that minute, in as many `steps`.

    The plain estimators keep the seconds of their visits, where the clinic records seconds.
    """
    values = (np.arange(len(chances) * steps) + 0.5) / steps - 0.5
    return crps(values, np.repeat(chances, steps) / steps, outcomes)


def _empirical_crps(sample: Floats, outcomes: Floats) -> Floats:
    return crps(np.sort(sample), np.full(len(sample), 1 / len(sample)), outcomes)


def _weights(minutes: Floats, censored: Flags) -> Floats:
    """Weigh each whole visit by one over the chance that a visit so long is seen to its end.

    Long visits lose their ends more often, so scoring the rest alike would reward short forecasts.
    """
    if not censored.any():
        return np.ones_like(minutes)
    still_seen = ecdf(CensoredData(minutes[censored], right=minutes[~censored])).sf
    return 1 / np.maximum(still_seen.evaluate(minutes[~censored]), _LEAST_CHANCE_SEEN)
