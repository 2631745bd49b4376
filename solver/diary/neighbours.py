"""The day's part of the price, once the other dates and calendars of a window are known.

A request pushed off one date goes to another, so what a date's time is worth depends on the room
around it. Two running sums over the window's dates measure that room, both in visits:

    spare = free time - the work to come if every request took its first open day
    slack = free time - the work to come if every request took its last cheap day

Spare time will go unused whatever is booked, so it is cheap, and so is the time before it. Where
slack runs out, patients will be late or lost, so the time up to there is dear.
"""

import math
from typing import NamedTuple

import numpy as np

from solver.compiled import Floats, Ints, kernel, routine

ABSENT = -1
_VISITS_OF_DOUBT = 2.0  # so that a sum with no work to come is not taken as certain


class NeighbourFeatures(NamedTuple):
    """A date against its neighbours, each from -1 to 1. The last three are 0 for one calendar."""

    spare_so_far: float
    most_spare_later: float
    slack_so_far: float
    least_slack_later: float
    slack_in_all: float
    slack_at_risk: float
    partners_spare: float
    partners_slack: float
    partners_fill: float


class Loads(NamedTuple):
    """Calendars' dates, each as it stands for a new request. Amounts of time are in visits."""

    logit: Floats  # of the day's price, from the date alone
    ceiling: Floats  # the price of a tick that a later request is sure to want
    fill: Floats
    free: Floats
    earliest: Floats  # work to come, see forecast.WORK_COLUMNS
    due: Floats
    weights: Floats  # (dates, features)


class Sums(NamedTuple):
    """Room to work in: (dates, calendars + 1), with all calendars together in the last column."""

    spare: Floats
    slack: Floats


def empty_loads(dates: int) -> Loads:
    weights = np.zeros((dates, len(NeighbourFeatures._fields)))
    return Loads._make([*np.zeros((len(Loads._fields) - 1, dates)), weights])


def empty_sums(dates: int, calendars: int) -> Sums:
    return Sums(*np.zeros((2, dates, calendars + 1)))


@routine
def _squashed(excess: float, work: float) -> float:
    """An excess against the spread of so much Poisson work; 0.7 at two standard deviations."""
    return excess / math.sqrt(excess * excess + 4 * (work + _VISITS_OF_DOUBT))


@routine
def _sum_up(loads: Loads, window: Ints, first: int, end: int, sums: Sums, column: int) -> None:
    """The running sums of the calendars from `first` up to `end`."""
    free = earliest = due = spare = slack = 0.0
    for date in range(len(window)):
        is_open = False
        for calendar in range(first, end):
            at = window[date, calendar]
            if at != ABSENT:
                free, is_open = free + loads.free[at], True
                earliest, due = earliest + loads.earliest[at], due + loads.due[at]
        if is_open:
            spare, slack = _squashed(free - earliest, earliest), _squashed(free - due, earliest)
        sums.spare[date, column], sums.slack[date, column] = spare, slack


@routine
def _partners_fill(loads: Loads, date: Ints, own: int) -> float:
    """How much fuller the date's other calendars are."""
    excess = others = 0.0
    for at in date:
        if at != ABSENT and at != own:
            excess, others = excess + loads.fill[at] - loads.fill[own], others + 1
    return excess / max(others, 1.0)


@kernel
def day_prices(loads: Loads, window: Ints, sums: Sums, prices: Floats) -> None:
    """Fill `prices`, for a tick of work. `window` holds indices into `loads`, or ABSENT.

    Both have a row for each date, in order, and a column for each calendar that may be given.
    """
    dates, calendars = window.shape
    for calendar in range(calendars):
        _sum_up(loads, window, calendar, calendar + 1, sums, calendar)
    everyone = calendars if calendars > 1 else 0
    if everyone:
        _sum_up(loads, window, 0, calendars, sums, everyone)
    for calendar in range(calendars):
        most_spare, least_slack, at_risk = -1.0, 1.0, 0.0
        for date in range(dates - 1, -1, -1):
            at = window[date, calendar]
            if at == ABSENT:
                continue
            spare, slack = sums.spare[date, calendar], sums.slack[date, calendar]
            most_spare, least_slack = max(most_spare, spare), min(least_slack, slack)
            at_risk += (1 - slack) * (1 - slack)
            features = NeighbourFeatures(
                spare_so_far=spare,
                most_spare_later=most_spare,
                slack_so_far=slack,
                least_slack_later=least_slack,
                slack_in_all=sums.slack[dates - 1, calendar],
                slack_at_risk=2 * at_risk / (at_risk + 4) - 1,
                partners_spare=sums.spare[date, everyone] - spare,
                partners_slack=sums.slack[dates - 1, everyone] - sums.slack[dates - 1, calendar],
                partners_fill=_partners_fill(loads, window[date], at),
            )
            logit = loads.logit[at]
            for position, value in enumerate(features):
                logit += 2 * loads.weights[at, position] * value
            prices[date, calendar] = loads.ceiling[at] / (1 + math.exp(-logit))
