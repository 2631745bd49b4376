"""Where past days differ from their policies' predictions by more than chance."""

import math
from collections.abc import Sequence
from statistics import stdev
from typing import Literal, NamedTuple

from clinicloop.common.chance import Gap, Level
from clinicloop.warehouse.policies.day_results import DayResult

RESULT_DAYS = 20
MIN_DAYS = 5
MIN_FOLLOWED_SHARE = 0.5
# Smaller gaps are not worth a look, however sure.
MIN_PROFIT_SHARE, MIN_DECLINED_SHARE, MIN_WAIT_MINUTES = 0.1, 0.05, 5.0
# A wait's standard deviation is about its mean, and one late visit delays the next few.
_WAITS_THAT_MOVE_TOGETHER = 3

Measure = Literal["profit", "declines", "waits"]


class Disagreement(NamedTuple):
    measure: Measure
    complaint: str | None
    predicted: float
    measured: float
    message: str


class _Day(NamedTuple):
    """One day's totals of a figure, such as the minutes waited."""

    size: int
    """The number of patients or days over which the figure is a mean."""
    predicted: float
    measured: float
    variance: float
    """The least that chance gives the day's total."""


def followed_days(results: Sequence[DayResult]) -> list[DayResult]:
    """The days on which most bookings followed the advice. A prediction says nothing of others."""
    return [each for each in results if (each.followed_share or 0) > MIN_FOLLOWED_SHARE]


def disagreements(results: Sequence[DayResult]) -> list[Disagreement]:
    found, results = [], followed_days(results)
    days = [_Day(1, r.predicted, r.realised, r.predicted**2 / max(r.seen, 1) / 2) for r in results]
    typical = sum(abs(r.predicted) for r in results) / max(len(results), 1)
    if means := _beyond_chance(days, MIN_PROFIT_SHARE * typical):
        message = "The score was {1:,.0f} a day where {0:,.0f} was predicted.".format(*means)
        found.append(Disagreement("profit", None, *means, message))
    by_day = [result.by_complaint or {} for result in results]
    # Many practice systems keep no record of a request that got no slot.
    reports_declines = any(each.declined for day in by_day for each in day.values())
    for name in dict.fromkeys(name for day in by_day for name in day):
        own = [day[name] for day in by_day if name in day]
        days = [
            _Day(r.requests, expected, r.declined, max(expected, r.requests * MIN_DECLINED_SHARE))
            for r in own
            for expected in [r.requests * r.predicted_declined_share]
        ]
        if reports_declines and (means := _beyond_chance(days, MIN_DECLINED_SHARE)):
            said = "{1:.0%} of requests were declined where {0:.0%} was predicted.".format(*means)
            found.append(Disagreement("declines", name, *means, f"For {name}, {said}"))
        days = [
            _Day(r.timed, expected, r.waited_minutes, _WAITS_THAT_MOVE_TOGETHER * expected * wait)
            for r in own
            if r.timed
            for wait, expected in [(r.predicted_wait_minutes, r.timed * r.predicted_wait_minutes)]
        ]
        if means := _beyond_chance(days, MIN_WAIT_MINUTES):
            said = "the mean wait was {1:.0f} min where {0:.0f} was predicted.".format(*means)
            found.append(Disagreement("waits", name, *means, f"For {name}, {said}"))
    return found


def _beyond_chance(days: Sequence[_Day], least_gap: float) -> tuple[float, float] | None:
    """The predicted and measured means, if they differ by more than chance and `least_gap`.

    A day's patients share its luck, so days are the unit.
    """
    if len(days) < MIN_DAYS:
        return None
    count, predicted, measured, variance = map(sum, zip(*days, strict=True))
    gap = measured - predicted
    spread = stdev(day.measured - day.predicted - gap * day.size / count for day in days)
    error = math.sqrt(max(variance, len(days) * spread**2))
    if Gap.of(gap, error).is_beyond_chance(Level.STRICT, least_gap * count):
        return predicted / count, measured / count
    return None
