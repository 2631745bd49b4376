"""Keeping a template within the limits, whichever of its listed visits come to fill it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.compiled import Flags, Ints, kernel, routine
from solver.diary.limits import (
    UNAFFECTED,
    WITHIN_LIMITS,
    Limits,
    Placed,
    Room,
    broken_limit,
    take_room,
)

Places = NDArray[np.int16]
"""(rows, visit types, ways, slots) the bookings at which a slot stops taking such a request."""
AHEAD, SAME_DAY, WALK_IN = WAYS = range(3)
"""Each way of asking has at least the places of the one before it."""


class Day(NamedTuple):
    """One day of all calendars. Stretches of the limits are in minutes, not WHOLE_VISIT."""

    limits: Limits
    room: Room  # with nothing booked
    starts: Ints  # (calendars, slots)
    sessions: Ints
    longest: Limits  # room to work in, for one calendar and class


@routine
def _visit(day: Day, calendar: int, visit_type: int, slot: int) -> Placed:
    return Placed(calendar, visit_type, day.starts[calendar, slot], 0, day.sessions[calendar, slot])


@routine
def _most(places: Places, calendar: int, slot: int) -> int:
    most = 0
    for visit_type in range(places.shape[1]):
        most = max(most, places[calendar, visit_type, WALK_IN, slot])
    return most


@routine
def _take_place(day: Day, places: Places, calendar: int, slot: int, place: int, count: int) -> None:
    """Take the most of each limit that any visit could, as a slot's booking number `place`."""
    longest, takes = day.longest.takes[0, 0], day.limits.takes[calendar]
    for limit in range(len(longest)):
        longest[limit] = UNAFFECTED
    for visit_type in range(places.shape[1]):
        if places[calendar, visit_type, WALK_IN, slot] >= place:
            for limit in range(len(longest)):
                if abs(takes[visit_type, limit]) > abs(longest[limit]):
                    longest[limit] = takes[visit_type, limit]
    visit = Placed(0, 0, day.starts[calendar, slot], 0, day.sessions[calendar, slot])
    take_room(day.longest, day.room, visit, count)


@routine
def _fill(day: Day, places: Places, calendar: int, slot: int) -> None:
    for place in range(1, _most(places, calendar, slot) + 1):
        _take_place(day, places, calendar, slot, place, 1)


@routine
def _trim(day: Day, places: Places, calendar: int, slot: int) -> None:
    """Empty a slot from its last place to its first, and unlist whoever could not take one."""
    for place in range(_most(places, calendar, slot), 0, -1):
        _take_place(day, places, calendar, slot, place, -1)
        for visit_type in range(places.shape[1]):
            own, visit = places[calendar, visit_type], _visit(day, calendar, visit_type, slot)
            if (
                own[WALK_IN, slot] == place
                and broken_limit(day.limits, day.room, visit, 0) != WITHIN_LIMITS
            ):
                for way in range(len(own)):
                    own[way, slot] = min(own[way, slot], place - 1)


@kernel
def keep_limits(day: Day, places: Places, favoured: Flags) -> None:
    """Lower a day's `places` until no way of filling them breaks a limit. It uses up `day.room`.

    Where listings cannot all stay, those of the `favoured` (calendars, slots) are the last to go.
    """
    for step in range(3):
        for calendar in range(len(places)):
            for slot in range(places.shape[3]):
                is_due = step == 1 + favoured[calendar, slot]
                if is_due:
                    _trim(day, places, calendar, slot)
                if is_due or step == 0:
                    _fill(day, places, calendar, slot)
