"""Answering a request from the warehouse's live policies, for the command and the server alike."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import partial
from typing import Any

from clinicloop.advice.stored import bookings_in_memory
from clinicloop.booking.answers import Recommendation, SlotOption
from clinicloop.booking.blocks import BlockedByDate
from clinicloop.booking.bookings import Booking
from clinicloop.booking.day_state import DayState
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.requests import Request, Series, check_window, checked
from clinicloop.booking.rules import kept_opening
from clinicloop.booking.watch import Watch
from clinicloop.booking.window import (
    CalendarPolicies,
    CurrentRules,
    WindowPolicies,
    first_searched,
)
from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, NotFoundError
from clinicloop.common.messages import Message
from clinicloop.policies.catalog import horizon_versions, live_version, load_policy
from clinicloop.settings.clinic import Settings
from clinicloop.visits.bookings import blocked_time
from clinicloop.warehouse.policies.versions import PolicyVersion, select_versions
from ingest.records import Channel

MAX_CALENDARS = 100  # that a request may name


@dataclass(frozen=True)
class Advice:
    calendar: str  # the best slot's
    answer: Recommendation
    versions: list[PolicyVersion]

    def to_dict(self, settings: Settings) -> dict[str, Any]:
        return {
            "calendar": self.calendar,
            **vars(self.answer),
            "slots": list(map(_slot_fields, self.answer.slots)),
            "absences": list(map(vars, self.answer.absences)),
            "policies": [version.summary(settings) for version in self.versions],
        }


def _slot_fields(slot: SlotOption) -> dict[str, Any]:
    return {"date": slot.start.date(), **vars(slot), "repeats": [*map(_slot_fields, slot.repeats)]}


class LivePolicies(WindowPolicies):
    """The warehouse's live policies for the dates of a window, and for a series' repeats."""

    def __init__(
        self,
        clinic: Clinic,
        calendars: Sequence[str],
        first: date,
        last: date,
        series: Series | None = None,
    ) -> None:
        self._clinic, settings = clinic, clinic.settings
        self._reach = last + series.span if series else last
        self._versions: dict[tuple[str, date], PolicyVersion] = {}
        with clinic.warehouse.read() as connection:
            live = [
                select_versions(connection, n, first, self._reach, live=True) for n in calendars
            ]
        kept = [
            CalendarPolicies(
                name,
                self._load(versions),
                partial(self._newest, name),
                kept_opening(settings),
            )
            for name, versions in zip(calendars, live, strict=True)
        ]
        super().__init__(kept, first, last, settings.today(), CurrentRules(settings, {}), series)

    def any_policy(self, calendar: str) -> PublishedDay | None:
        if policy := super().any_policy(calendar):
            return policy
        newest = horizon_versions(self._clinic, calendar)
        return load_policy(self._clinic, newest[0]) if newest else None

    def blocked_time(self, first: date, last: date) -> BlockedByDate:
        return blocked_time(self._clinic, first, last)

    def _newest(self, calendar: str) -> list[PublishedDay]:
        return self._load(horizon_versions(self._clinic, calendar))

    def _load(self, versions: list[PolicyVersion]) -> list[PublishedDay]:
        self._versions |= {(each.calendar, each.day): each for each in versions}
        return [load_policy(self._clinic, each) for each in versions]

    def advise(
        self,
        request: Request,
        bookings: Mapping[str, Iterable[Booking]] | None = None,
        limit: int | None = None,
    ) -> Advice:
        """Ranks the slots. With no `bookings`, the stored ones count, and so does today's flow."""
        request = checked(request, self.settings)
        if not self.policies:
            raise self.nothing_to_ask(request.complaint)
        watcher = self._watch if bookings is None else None
        answer = self.rank(request, self._counted(request, bookings), limit, watcher)
        used = dict.fromkeys((each.calendar, each.planned_for) for each in self.policies)
        calendar = answer.slots[0].calendar if answer.slots else self.calendars[0]
        return Advice(calendar, answer, [self._versions[each] for each in used])

    def _counted(
        self, request: Request, given: Mapping[str, Iterable[Booking]] | None
    ) -> Mapping[str, Iterable[Booking]]:
        """The bookings that count. Stored blocks and holds always do.

        A caller's replace the stored ones of the calendars asked, and of any that they are in.
        """
        shares = self.settings.complaint(request.complaint).needs
        names = self.settings.calendars if shares else self.calendars
        counted = bookings_in_memory(self._clinic).by_calendar(names, self.first, self._reach)
        for name, stored in counted.items() if given is not None else ():
            own = [each for each in (given or {}).get(name, ()) if not each.is_hold]
            leads = (name not in each.other_calendars and not each.is_block for each in own)
            is_replaced = name in self.calendars or any(leads)
            kept = (each for each in stored if each.is_block or each.is_hold or not is_replaced)
            counted[name] = [*own, *kept]
        return counted

    def live_watch(self, policy: PublishedDay, at: datetime) -> Watch | None:
        """The day's watch, if patients are being seen coming and going."""
        from clinicloop.flow.state import day_state, may_be_live

        if not may_be_live(self._clinic, at):
            return None
        state = day_state(self._clinic, policy.calendar, at)
        return self._watch(policy, at, state) if state.live else None

    def _watch(self, policy: PublishedDay, at: datetime, state: DayState | None = None) -> Watch:
        # These double a command's start-up, and only today needs them.
        from clinicloop.flow.beliefs import beliefs_for
        from clinicloop.flow.state import day_state

        state = state or day_state(self._clinic, policy.calendar, at)
        watch = Watch(state, beliefs_for(self._clinic, policy.calendar, policy.day))
        watch.display_name = self._clinic.settings.calendars[policy.calendar].display_name
        return watch

    def nothing_to_ask(self, complaint: str | None) -> NotFoundError:
        if not (unanswered := self.unanswered):
            return self.closed(complaint)
        if len(self.calendars) == 1:
            try:
                live_version(self._clinic, self.calendars[0], unanswered[0])
            except NotFoundError as cause:
                return cause
        facts = {"calendar": ", ".join(self.calendars), "first": self.first, "last": self.last}
        return NotFoundError(Message("no_policy_on_days", "ask_days_to_come", **facts))


def calendar_names(
    settings: Settings, asked: str | Sequence[str] | None, complaint: str | None = None
) -> list[str]:
    """The calendars that a request names, or else all that may see its visit type."""
    if asked is None:
        return settings.calendars_for(complaint)
    spellings = [asked] if isinstance(asked, str) else asked
    names = list(dict.fromkeys(settings.calendar_name(each) for each in spellings))
    if not 0 < len(names) <= MAX_CALENDARS:
        raise ClinicError(f"calendars: name from 1 to {MAX_CALENDARS} of them.")
    return names


def advise(
    clinic: Clinic,
    calendars: str | Sequence[str] | None,
    first: date,
    last: date,
    *,
    complaint: str | None,
    channel: Channel | None = None,
    bookings: Mapping[str, Iterable[Booking]] | None = None,
    requested_at: datetime | None = None,
    hours: Sequence[tuple[time, time]] = (),
    limit: int | None = None,
    usual_calendar: str | None = None,
    minutes: float | None = None,
    series: Series | None = None,
) -> Advice:
    """Ranks a window's slots. `bookings` are by calendar; with None, the stored ones count.

    With no `calendars`, it searches all that may see the visit type, less those that never do.
    """
    check_window(first, last)
    names = calendar_names(clinic.settings, calendars, complaint)
    first = first_searched(first, last, requested_at, clinic.settings.zone)
    request = Request(complaint, first, channel, requested_at, hours)._replace(
        usual_calendar=usual_calendar,
        minutes=minutes,
        series=series,
        names_calendars=calendars is not None,
    )
    return LivePolicies(clinic, names, first, last, series).advise(request, bookings, limit)


def stored_bookings(clinic: Clinic, calendar: str, first: date, last: date) -> list[Booking]:
    return bookings_in_memory(clinic).between(calendar, first, last)
