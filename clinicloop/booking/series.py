"""A series: visits with one provider, at one time of day, so many days apart."""

from collections.abc import Callable, Sequence
from datetime import date, timedelta

import numpy as np

from clinicloop.booking.date_slots import DateSlots
from clinicloop.booking.load import Flags
from clinicloop.booking.requests import Series


def add_repeats(
    dates: Sequence[DateSlots], series: Series, slots_on: Callable[[str, date], DateSlots | None]
) -> list[date]:
    """Keeps the first slots whose repeats can all be given, and adds the repeats' gains to theirs.

    Returns, for each date that loses all its slots, the date of the repeat that took the last.
    """
    obstacles = []
    for first in dates:
        calendar, sound = first.policy.calendar, _is_sound(first)
        for number in range(1, series.visits if len(first.starts) else 0):
            day = first.policy.day + timedelta(number * series.every_days)
            repeat = slots_on(calendar, day)
            fits = np.isin(first.starts, repeat.starts if repeat else [])
            first.keep(fits)
            sound = sound[fits]
            if repeat is None or not fits.any():
                obstacles.append(day)
                break
            places = repeat.starts.searchsorted(first.starts)
            first.gains = first.gains + repeat.gains[places]
            sound &= _is_sound(repeat)[places]
            first.repeats.append(repeat)
        first.recommend(sound)
    return obstacles


def _is_sound(slots: DateSlots) -> Flags:
    """The other visits' gains must not pay for a double booking that would be refused alone."""
    is_free = np.array([slots.is_free(place) for place in range(len(slots.starts))], dtype=bool)
    return np.asarray(slots.recommended | is_free)
