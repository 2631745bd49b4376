"""The share of bookings that followed the advice, beyond those that agree by chance."""

from collections.abc import Mapping
from datetime import date, timedelta
from math import sqrt
from typing import NamedTuple

from clinicloop.clinic import Clinic
from clinicloop.common.chance import Gap, Level
from clinicloop.warehouse.policies.following import CheckedDay, oldest_through, select_checked_days

WEEKS_FOR_CHANCE = timedelta(weeks=8)
"""The time before the advice began whose bookings show how often a desk agrees with it anyway."""
_LEAST_CHECKED = 20


class Following(NamedTuple):
    share: float
    """Of the bookings that would not have agreed anyway. It is 0 unless beyond chance."""
    way: str | None
    """The way of giving the advice that they follow most closely, if they follow any."""
    agreed_share: float
    chance_share: float | None
    """The share that agreed before the advice began, if there were bookings then."""
    bookings: int
    checked: int


class _Rate(NamedTuple):
    share: float
    samples: float


def advice_began(clinic: Clinic, calendar: str) -> date | None:
    """The day of going live, else that of the first policy. None until there is a policy."""
    with clinic.warehouse.read() as connection:
        through = oldest_through(connection, calendar)
    return through and (clinic.settings.went_live_on(calendar) or through + timedelta(days=1))


class Checks:
    """What `check_bookings` has stored for a calendar."""

    def __init__(self, clinic: Clinic, calendar: str) -> None:
        began = advice_began(clinic, calendar) or date.max
        with clinic.warehouse.read() as connection:
            days = [each for each in select_checked_days(connection, calendar) if each.checked]
        self._before = [each for each in days if began - WEEKS_FOR_CHANCE <= each.asked_on < began]
        self._since = [each for each in days if began <= each.asked_on]

    def since_going_live(self) -> Following | None:
        return self._following({each.asked_on: each.bookings for each in self._since})

    def share_of(self, made_on: Mapping[date, int]) -> float:
        """The share that followed, of some bookings that are counted by the day they were made.

        One day's checks are few, so a booking is judged by those of the week up to its day.
        """
        weights = {
            each.asked_on: each.bookings
            * sum(n for day, n in made_on.items() if 0 <= (day - each.asked_on).days < 7)
            for each in self._since
        }
        first = self._since[0].asked_on if self._since else date.max
        since = sum(n for day, n in made_on.items() if day >= first)
        found = self._following(weights)
        return found.share * since / sum(made_on.values()) if found else 0.0

    def _following(self, weights: Mapping[date, int]) -> Following | None:
        days = [each for each in self._since if weights[each.asked_on]]
        if (checked := sum(each.checked for each in days)) < _LEAST_CHECKED:
            return None
        has_before = sum(each.checked for each in self._before) >= _LEAST_CHECKED
        earlier = {each.asked_on: each.bookings for each in self._before}
        bookings, found = sum(each.bookings for each in days), []
        for way in days[-1].agreed:
            now = _rate(days, weights, way)
            chance = _rate(self._before, earlier, way) if has_before else None
            share = _beyond_chance(now, chance) if chance else now.share
            anyway = chance.share if chance else None
            found.append(
                Following(share, way if share else None, now.share, anyway, bookings, checked)
            )
        return max(found, key=lambda each: each.share)


def _rate(days: list[CheckedDay], weights: Mapping[date, int], way: str) -> _Rate:
    """Days are sampled unevenly, so each counts by its weight and not by its checks."""
    whole = sum(weights[each.asked_on] for each in days)
    parts = [(weights[each.asked_on] / whole, each) for each in days]
    share = sum(part * each.agreed.get(way, 0) / each.checked for part, each in parts)
    return _Rate(min(share, 1.0), 1 / sum(part**2 / each.checked for part, each in parts))


def _beyond_chance(now: _Rate, chance: _Rate) -> float:
    both = (now.share * now.samples + chance.share * chance.samples) / (
        now.samples + chance.samples
    )
    error = sqrt(max(both * (1 - both), 0) * (1 / now.samples + 1 / chance.samples))
    gap = Gap.of(now.share - chance.share, error)
    # Several ways are tried, on many days.
    is_more = gap.value > 0 and gap.is_beyond_chance(Level.STRICT)
    return min(gap.value / (1 - chance.share), 1.0) if is_more else 0.0
