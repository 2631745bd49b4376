"""Each day's figures, and whether some days' are too far from the usual to be luck or case mix."""

from datetime import date

import numpy as np
import pandas as pd
from scipy.special import betainc, ndtr

# One odd day is reported. It takes two in a row to hold a night, since the estimators
# already pass over a single empty day.
RECENT_DAYS = 2
MIN_USUAL_DAYS = 3
MIN_LENGTHS = 8
CHANCE = 1e-4
MAX_LENGTH_RATIO = 2
MAX_NO_SHOW_RISE = 0.4
_MEDIAN_OVER_MEAN_ERROR = 1.25
_SHORTEST_MINUTES = 0.1


def daily_figures(visits: pd.DataFrame, days: list[date]) -> pd.DataFrame:
    """A row for each day: its counts of visits, and the median `minutes` at the usual case mix.

    `spread` is the standard deviation of the logarithms of those minutes.
    """
    known = visits["outcome"] != "unknown"
    flags = pd.DataFrame(
        {
            # Bookings outlive a dead feed; outcomes do not.
            "volume": known if known.any() else ~known,
            "due": visits["outcome"].isin(["fulfilled", "noshow"]),
            "missed": visits["outcome"] == "noshow",
            "timed": visits["minutes"].notna() & ~visits["censored"],
        }
    )
    daily = flags.groupby(visits["day"]).sum().reindex(pd.to_datetime(days), fill_value=0)
    timed = visits["minutes"].where(flags["timed"]).clip(lower=_SHORTEST_MINUTES)
    minutes = _at_usual_mix(timed, visits["complaint"])
    daily["minutes"] = minutes.groupby(visits["day"]).median()
    daily["spread"] = minutes.apply(np.log).groupby(visits["day"]).std()
    return daily


def _at_usual_mix(minutes: "pd.Series[float]", complaint: "pd.Series[str]") -> "pd.Series[float]":
    """Lengths scaled by their complaint's median, so that a day of procedures is no fault."""
    if not minutes.count():
        return minutes
    alike = minutes.groupby(complaint)
    own = alike.transform("median").where(alike.transform("count") >= MIN_LENGTHS)  # none if rare
    return minutes * (minutes.median() / own).fillna(1)


def is_odd_no_show_rate(rate: float, usual: float) -> bool:
    return rate > usual + MAX_NO_SHOW_RISE


def has_odd_no_shows(days: pd.DataFrame, others: pd.DataFrame, usual: float) -> bool:
    missed, due = days["missed"].sum(), days["due"].sum()
    # In a small clinic the median day has no no-show, which does not make one impossible.
    chance = max(usual, (others["missed"].sum() + 1) / (others["due"].sum() + 2))
    is_odd = missed and is_odd_no_show_rate(missed / due, usual)
    return bool(is_odd and betainc(missed, due - missed + 1, chance) < CHANCE)


def is_odd_length(minutes: float, usual: float) -> bool:
    return not usual / MAX_LENGTH_RATIO <= minutes <= usual * MAX_LENGTH_RATIO


def has_odd_lengths(days: pd.DataFrame, others: pd.DataFrame, usual: float) -> bool:
    timed = days["timed"].sum()
    if timed < MIN_LENGTHS or not is_odd_length(minutes := typical_minutes(days), usual):
        return False
    freedom = (others["timed"] - 1).clip(lower=0)
    variance = (freedom * others["spread"] ** 2).sum() / max(freedom.sum(), 1)
    error = _MEDIAN_OVER_MEAN_ERROR * np.sqrt(variance / timed + variance / others["timed"].sum())
    return bool(not error or ndtr(-abs(np.log(minutes / usual)) / error) < CHANCE)


def typical_minutes(days: pd.DataFrame) -> float:
    """The geometric mean of the days' median lengths, weighted by their timed visits."""
    timed = days[days["timed"] > 0]
    return float(np.exp(np.average(np.log(timed["minutes"]), weights=timed["timed"])))
