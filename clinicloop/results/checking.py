"""Checking past bookings against the policies that were live when they were made.

Each night checks the new ones and keeps the counts, since those policies are later pruned.
"""

import random
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, timedelta
from math import ceil
from typing import Any

from clinicloop.booking.bookings import Booking
from clinicloop.clinic import Clinic
from clinicloop.policies.catalog import load_policy
from clinicloop.results.following import WEEKS_FOR_CHANCE, advice_began
from clinicloop.settings.clinic import Settings
from clinicloop.visits.bookings import blocked_time
from clinicloop.warehouse.policies.following import (
    CheckedDay,
    bookings_made,
    select_checked_days,
    store_checked_days,
)
from clinicloop.warehouse.policies.versions import PolicyVersion, select_versions
from clinicloop.warehouse.visits.rows import select_visits

_MOST_CHECKS = 300  # on each side of going live, in one run; a larger backlog is sampled
# A night should be short. It samples its new bookings, and takes a few days from before going live.
_CHECKS_A_NIGHT, _EARLIER_DAYS_A_NIGHT = 60, 5
_NOON = 12 * 60  # for a request with no time of day
_COLUMNS = (
    "calendar", "day", "start_minute", "complaint", "channel", "outcome", "booked_minutes",
    "requested_on", "request_minute", "cancelled_on", "cancel_notice_hours", "series_id",
)  # fmt: skip


def check_bookings(clinic: Clinic, calendar: str, through: date, *, nightly: bool = False) -> None:
    """Checks the days of asking that are new, or whose bookings have changed in number."""
    if not (began := advice_began(clinic, calendar)):
        return
    with clinic.warehouse.read() as connection:
        made = bookings_made(connection, calendar, began - WEEKS_FOR_CHANCE, through)
        known = {each.asked_on: each.bookings for each in select_checked_days(connection, calendar)}
    days = sorted(day for day, count in made.items() if known.get(day) != count)
    if not days or max(made) < began:
        return
    earlier, since = [d for d in days if d < began], [d for d in days if d >= began]
    most = _MOST_CHECKS
    if nightly:
        earlier, most = earlier[-_EARLIER_DAYS_A_NIGHT:], _CHECKS_A_NIGHT
    samples = {day: _MOST_CHECKS / sum(each < began for each in made) for day in earlier}
    samples |= {day: most / len(since) for day in since}
    past = _Past(clinic, calendar, min(samples))
    checked = [past.check(day, made[day], ceil(size)) for day, size in samples.items()]
    with clinic.warehouse.write(f"results {calendar}") as connection:
        store_checked_days(connection, calendar, checked)


class _Past:
    """A calendar's bookings and policies, for the dates from `first` on."""

    def __init__(self, clinic: Clinic, calendar: str, first: date) -> None:
        self._clinic, self._calendar, settings = clinic, calendar, clinic.settings
        whose = None if settings.resources else calendar  # Others' visits may hold a resource.
        self._on_date: defaultdict[date, list[Any]] = defaultdict(list)
        self._made_on: defaultdict[date, list[Any]] = defaultdict(list)
        for row in select_visits(clinic.warehouse, _COLUMNS, whose, first, date.max):
            if row.calendar and row.outcome != "declined":
                self._on_date[row.day].append(row)
                if row.calendar == calendar and _had_a_choice(row, settings):
                    self._made_on[row.requested_on].append(row)
        self._blocked = blocked_time(clinic, first, max(self._on_date, default=first))
        self._versions: defaultdict[int, list[PolicyVersion]] = defaultdict(list)
        with clinic.warehouse.read() as connection:
            for each in select_versions(connection, calendar, date.min, date.max):
                self._versions[each.day.weekday()].append(each)

    def check(self, day: date, bookings: int, most: int) -> CheckedDay:
        """Checks a sample of the bookings that were made on a day."""
        from clinicloop.results.agreement import WAYS, Case, agreeing_ways  # brings in the solver

        settings, made = self._clinic.settings, self._made_on[day]
        checked, agreed = 0, Counter(dict.fromkeys(WAYS, 0))
        for row in random.Random(day.toordinal()).sample(made, min(most, len(made))):
            booking = _booking(row, settings)
            assert booking.requested_at is not None
            versions = self._versions[row.day.weekday()]
            if not (version := _live_at(versions, row.day, booking.requested_at)):
                continue
            policy = load_policy(self._clinic, version)
            policy = policy if policy.day == row.day else policy.standing_in_on(row.day)
            standing = self._standing(row, booking.requested_at)
            agreed.update(agreeing_ways(Case(booking, policy, standing, settings, self._blocked)))
            checked += 1
        return CheckedDay(day, bookings, checked, dict(agreed))

    def _standing(self, asking: Any, at: datetime) -> Mapping[str, Sequence[Booking]]:
        """The other bookings of its date that had been made, and not cancelled, at that time."""
        found: defaultdict[str, list[Booking]] = defaultdict(list)
        for row in self._on_date[asking.day]:
            other = _booking(row, self._clinic.settings)
            # One that came with no request time and no appointment was not there before the day.
            made = other.requested_at or (other.start if row.channel != "advance" else at)
            if row is not asking and made <= at and not _was_cancelled(row, other, at):
                found[row.calendar].append(other)
        return found


def _had_a_choice(row: Any, settings: Settings) -> bool:
    """Whether the desk chose a booking's slot. It cannot for a walk-in, a series or a group."""
    # A date with no time is stored as minute 0, and does not tell which of its slots had passed.
    is_dated = row.requested_on and (row.requested_on < row.day or row.request_minute)
    is_alone = not row.series_id and settings.complaint(row.complaint).group_size == 1
    return bool(is_dated and is_alone and row.channel != "walk_in")


def _booking(row: Any, settings: Settings) -> Booking:
    def moment(day: date, minute: float) -> datetime:
        return datetime(*day.timetuple()[:3], tzinfo=settings.zone) + timedelta(minutes=minute)

    asked = row.requested_on and moment(row.requested_on, row.request_minute or _NOON)
    start, minutes = moment(row.day, row.start_minute), row.booked_minutes
    return Booking(start, row.complaint, row.channel, asked, row.calendar, booked_minutes=minutes)


def _was_cancelled(row: Any, booking: Booking, at: datetime) -> bool:
    """A cancellation with no time is taken to have come halfway to the visit."""
    if row.outcome != "cancelled":
        return False
    if row.cancel_notice_hours is not None:
        return booking.start - timedelta(hours=row.cancel_notice_hours) <= at
    return not booking.requested_at or booking.start - at <= at - booking.requested_at


def _live_at(versions: Sequence[PolicyVersion], day: date, at: datetime) -> PolicyVersion | None:
    """Of a weekday's versions, the one that answered for a date at some time.

    Where the date's own is pruned or came later, it is the newest of another week. Before the
    first night it is that night's, so that the old desk is judged as the new one is.
    """

    def choices() -> Iterator[list[PolicyVersion]]:
        known = [each for each in versions if each.through < at.date()]
        # Nights that were run again afterwards have only their data to go by.
        known = [each for each in known if each.published_at <= at] or known
        own = [each for each in known if each.day == day]
        yield from ([each for each in own if each.pinned], own, known)
        oldest = min((each.through for each in versions), default=None)
        yield [each for each in versions if each.through == oldest]

    found = next(filter(None, choices()), [])
    return max(found, key=lambda v: (v.through, -abs(v.day - day), v.version), default=None)
