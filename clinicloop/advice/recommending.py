"""Answering a request from the warehouse's live policies, for the command and the server alike."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import partial
from typing import Any

from clinicloop.advice.stored import bookings_in_memory
from clinicloop.booking.bookings import Booking
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.ranking import Recommendation
from clinicloop.booking.requests import Request, check_window
from clinicloop.booking.watch import Watch
from clinicloop.booking.window import CalendarPolicies, WindowPolicies, first_searched
from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, NotFoundError
from clinicloop.common.messages import Message
from clinicloop.policies.catalog import horizon_versions, live_version, live_versions, load_policy
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.policies.versions import PolicyVersion
from ingest.records import Channel

MAX_CALENDARS = 20


@dataclass(frozen=True)
class Advice:
    calendar: str  # the best slot's
    answer: Recommendation
    versions: list[PolicyVersion]

    def to_dict(self, settings: Settings) -> dict[str, Any]:
        return {
            "calendar": self.calendar,
            **vars(self.answer),
            "slots": [{"date": slot.start.date(), **vars(slot)} for slot in self.answer.slots],
            "policies": [version.summary(settings) for version in self.versions],
        }


class LivePolicies(WindowPolicies):
    """The warehouse's live policies for the dates of a window."""

    def __init__(self, clinic: Clinic, calendars: Sequence[str], first: date, last: date) -> None:
        self._clinic, self._calendars, self._first, self._last = clinic, calendars, first, last
        self._versions: dict[tuple[str, date], PolicyVersion] = {}
        kept = [
            CalendarPolicies(
                name,
                self._load(live_versions(clinic, name, first, last)),
                partial(self._newest, name),
                clinic.settings.opening,
            )
            for name in calendars
        ]
        super().__init__(kept, first, last, clinic.settings.today())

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
        if not self.policies:
            raise self._nothing_to_ask()
        watcher = self._watch if bookings is None else None
        if bookings is None:
            span = self._first, self._last
            bookings = {n: stored_bookings(self._clinic, n, *span) for n in self._calendars}
        answer = self.rank(request, bookings, limit, watcher)
        used = dict.fromkeys((each.calendar, each.planned_for) for each in self.policies)
        calendar = answer.slots[0].calendar if answer.slots else self._calendars[0]
        return Advice(calendar, answer, [self._versions[each] for each in used])

    def _watch(self, policy: PublishedDay, at: datetime) -> Watch:
        # These double a command's start-up, and only today needs them.
        from clinicloop.flow.beliefs import beliefs_for
        from clinicloop.flow.state import day_state

        state = day_state(self._clinic, policy.calendar, at)
        watch = Watch(state, beliefs_for(self._clinic, policy.calendar, policy.day))
        watch.display_name = self._clinic.settings.calendars[policy.calendar].display_name
        return watch

    def _nothing_to_ask(self) -> NotFoundError:
        first, last, names = self._first, self._last, ", ".join(self._calendars)
        if len(self._calendars) == 1 and (first == last or self.unanswered):
            try:
                live_version(self._clinic, names, next(iter(self.unanswered), first))
            except NotFoundError as cause:
                return cause
        facts = {"calendar": names, "first": first, "last": last}
        if not self.unanswered:
            return NotFoundError(Message("closed_days", "ask_open_day", **facts))
        return NotFoundError(Message("no_policy_on_days", "ask_days_to_come", **facts))


def calendar_names(settings: Settings, asked: str | Sequence[str] | None) -> list[str]:
    spellings = [asked] if asked is None or isinstance(asked, str) else asked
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
) -> Advice:
    """Ranks a window's slots. `bookings` are by calendar; with None, the stored ones count."""
    check_window(first, last)
    names = calendar_names(clinic.settings, calendars)
    first = first_searched(first, last, requested_at, clinic.settings.zone)
    request = Request(complaint, first, channel, requested_at, hours)
    return LivePolicies(clinic, names, first, last).advise(request, bookings, limit)


def stored_bookings(clinic: Clinic, calendar: str, first: date, last: date) -> list[Booking]:
    return bookings_in_memory(clinic).between(calendar, first, last)
