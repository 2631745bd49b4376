"""Whether a visit may be booked. Simulated desks and real advice both ask here.

Every hard rule is a limit: something of which a date has so much room at each minute. A visit
needs room in some limits, and takes room from some, over a stretch of minutes.

    a room or a machine     its count; needed and taken for so many minutes from the start
    a cap on a session      the cap; needed and taken at the session's first minute
    a visit type's hours    1 within them; needed at the start, and never taken
    blocked time            0 within it; needed for the whole visit
    reserved time           0 within it; needed by other visit types, until it is released
    no overlap              the providers; one limit is taken by all and needed by such visits,
                            and another is taken by such visits and needed by all
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.compiled import Flags, Ints, kernel, routine

MINUTES_A_DAY = 24 * 60
# A stretch is a number of minutes from the visit's start, or one of these.
UNAFFECTED, WHOLE_VISIT, SESSION, DAY = 0, -1, -2, -3
NEVER_RELEASED = -1
WITHIN_LIMITS = -1

Room = NDArray[np.int16]
"""(limits, MINUTES_A_DAY) what is left of each limit on one date."""


class Limits(NamedTuple):
    """The stretch of each limit that a visit needs, and the stretch that it takes."""

    needs: Ints  # (calendars, classes, limits)
    takes: Ints
    release_days: Ints  # (limits,) the limit lapses this many days before the date


class Placed(NamedTuple):
    """A visit on a date, booked or proposed. Times are minutes after midnight."""

    calendar: int
    visit_class: int
    start: int
    minutes: int
    session: int  # when its session begins


def no_limits(calendars: int, classes: int) -> Limits:
    none = np.zeros((calendars, classes, 0), dtype=np.int64)
    return Limits(none, none, np.zeros(0, dtype=np.int64))


def has_no_overlap_rule(limits: Limits) -> Flags:
    """By calendar, whether some visits take time that every class needs, or the other way round."""
    needs, takes = limits.needs == WHOLE_VISIT, limits.takes == WHOLE_VISIT
    return np.asarray(((needs | takes).all(axis=1) & takes.any(axis=1)).any(axis=1))


@routine
def _stretch(stretch: int, visit: Placed) -> tuple[int, int]:
    if stretch == DAY:
        return 0, 1
    if stretch == SESSION:
        return visit.session, visit.session + 1
    minutes = visit.minutes if stretch == WHOLE_VISIT else stretch
    return visit.start, min(visit.start + minutes, MINUTES_A_DAY)


@routine
def take_room(limits: Limits, room: Room, visit: Placed, count: int) -> None:
    """Take the room of `count` such visits; -1 gives one's back."""
    for limit in range(len(room)):
        stretch = limits.takes[visit.calendar, visit.visit_class, limit]
        if stretch != UNAFFECTED:
            first, end = _stretch(stretch, visit)
            for minute in range(first, end):
                room[limit, minute] -= count


@routine
def broken_limit(limits: Limits, room: Room, visit: Placed, lead: int) -> int:
    """The first limit that has no room for a visit booked `lead` days ahead, or WITHIN_LIMITS."""
    for limit in range(len(room)):
        stretch = limits.needs[visit.calendar, visit.visit_class, limit]
        if stretch != UNAFFECTED and lead > limits.release_days[limit]:
            first, end = _stretch(stretch, visit)
            for minute in range(first, end):
                if room[limit, minute] <= 0:
                    return limit
    return WITHIN_LIMITS


@routine
def _placed(row: Ints) -> Placed:
    return Placed(row[0], row[1], row[2], row[3], row[4])


@kernel
def book_all(limits: Limits, room: Room, booked: Ints) -> None:
    """Take the room of a date's bookings, each a row of Placed's fields. They may overdraw it."""
    for row in range(len(booked)):
        take_room(limits, room, _placed(booked[row]), 1)


@kernel
def check_each(limits: Limits, room: Room, proposed: Ints, lead: int, broken: Ints) -> None:
    """Fill `broken` with the `broken_limit` of each proposal, a row of Placed's fields."""
    for row in range(len(proposed)):
        broken[row] = broken_limit(limits, room, _placed(proposed[row]), lead)
