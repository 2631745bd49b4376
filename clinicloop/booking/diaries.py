"""The bookings and blocked time of all calendars, sorted by date."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from functools import cache

from clinicloop.booking.blocks import BlockedByDate, blocked_spans
from clinicloop.booking.bookings import Booking, under_settings
from clinicloop.booking.load import WHOLE_DAY, Load, visits_of
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.rules import Placement
from clinicloop.common.errors import ClinicError
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import Spans


class Diaries:
    """`bookings` are by calendar, and may hold blocks. `blocked` is further blocked time.

    `open_hours` gives the hours that a policy's date has now, where they are known.
    `policy_of` gives any policy of a calendar, for the usual lengths of its visits.
    """

    def __init__(
        self,
        settings: Settings,
        bookings: Mapping[str, Iterable[Booking]],
        blocked: BlockedByDate | None = None,
        open_hours: Callable[[PublishedDay], Spans | None] = lambda policy: None,
        policy_of: Callable[[str], PublishedDay | None] = lambda calendar: None,
    ) -> None:
        self.settings, self._open_hours, self._policy_of = settings, open_hours, policy_of
        self._booked: defaultdict[date, dict[str, list[Booking]]] = defaultdict(dict)
        self._holding: dict[date, list[Placement]] = {}
        self._needs = cache(lambda complaint: bool(settings.complaint(complaint).needs))
        zone, blocks = settings.zone, []
        for calendar, held in bookings.items():
            by_date: defaultdict[date, list[Booking]] = defaultdict(list)
            for each in held:
                if each.is_block:
                    blocks.append(each if each.calendar else each._replace(calendar=calendar))
                else:
                    start = each.start.astimezone(zone) if each.start.tzinfo else each.start
                    by_date[start.date()].append(each)
            for day, own in by_date.items():
                self._booked[day][calendar] = own
        self._blocked = blocked_spans(blocks, zone), blocked or {}

    def blocked(self, calendar: str, day: date) -> Spans:
        given, stored = self._blocked
        return (*given.get(day, {}).get(calendar, ()), *stored.get(day, {}).get(calendar, ()))

    def load(self, policy: PublishedDay) -> Load:
        """A policy's date as it stands. The last is kept, since few requests find it changed."""
        state = (
            self._booked[policy.day].get(policy.calendar, []),
            self.blocked(policy.calendar, policy.day),
            self._open_hours(policy) or WHOLE_DAY,
        )
        last: Load | None = policy.last_load
        if (
            last is None
            or last.settings is not self.settings
            or (last.bookings, last.blocked, last.open_hours) != state
        ):
            last = policy.last_load = Load(policy, self.settings, *state)
        return last

    def shared(self, policy: PublishedDay, complaint: str | None) -> tuple[Placement, ...]:
        """Other calendars' visits that hold a resource on the date, if the visit type needs one."""
        if not self._needs(complaint):
            return ()
        if (day := policy.day) not in self._holding:
            self._holding[day] = [
                visit.placement
                for name, own in self._booked[day].items()
                if (holding := [each for each in own if self._needs(each.complaint)])
                for visit in visits_of(
                    holding, name, self._policy_of(name) or policy, self.settings
                )
            ]
        return tuple(each for each in self._holding[day] if each.calendar != policy.calendar)


def given_by_calendar(
    bookings: Iterable[Booking], settings: Settings, asked: str | Sequence[str]
) -> dict[str, list[Booking]]:
    """Sorts a caller's bookings into the calendars whose time they take.

    Where one calendar is asked, it has those that name none. If it is given as a name and not as
    a list, it also has those that name an unknown one.
    """
    names = [asked] if isinstance(asked, str) else asked
    found: dict[str, list[Booking]] = {name: [] for name in names}
    known: dict[str | None, str] = {None: names[0]} if len(names) == 1 else {}
    is_block_type = cache(settings.blocks)
    for each in bookings:
        if (spelling := each.calendar or None) not in known:
            name = settings.calendar_of_record(spelling) if spelling else None
            if name is None and not isinstance(asked, str):
                fault = f"names the unknown calendar {spelling!r:.80}" if spelling else "has none"
                raise ClinicError(
                    f"bookings: each needs its calendar, and the one at {each.start} {fault}."
                )
            known[spelling] = name or names[0]
        name = known[spelling]
        booking = each if each.calendar == name else each._replace(calendar=name)
        if each.other_calendars or each.booked_minutes or is_block_type(each.complaint):
            booking = under_settings(booking, settings)
        for listed in (name, *booking.other_calendars):
            found.setdefault(listed, []).append(booking)
    return found
