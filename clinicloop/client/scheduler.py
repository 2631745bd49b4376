"""The scheduler's client: it pulls policies, ranks slots in process and reports bookings."""

import json
import logging
import os
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote
from uuid import uuid4

from cachetools import LRUCache

from clinicloop.booking.answers import Hold, Recommendation
from clinicloop.booking.bookings import GivenBooking, held_bookings
from clinicloop.booking.day import DayPolicy
from clinicloop.booking.diaries import given_by_calendar
from clinicloop.booking.format import FORMAT_VERSION
from clinicloop.booking.requests import Request, Series, check_window, checked
from clinicloop.booking.rules import kept_opening
from clinicloop.booking.window import CalendarPolicies, CurrentRules, WindowPolicies, first_searched
from clinicloop.client.connection import ClientError, Connection, Reply, ServerUnavailableError
from clinicloop.client.holds import OwnHolds
from clinicloop.client.listings import Listings
from clinicloop.client.local_store import LocalStore
from clinicloop.common.dates import days_between, parse_hours, parse_moment, parse_when
from clinicloop.common.errors import ClinicError
from clinicloop.settings.clinic import Settings
from ingest.records import Appointment, Channel

log = logging.getLogger(__name__)

_POLICIES_IN_MEMORY = 512
_RECORD_FAULTS = (400, 413, 422)


@dataclass
class _Copy:
    policy: DayPolicy
    etag: str | None
    checked_at: float | None = None


class Client:
    """A scheduler's client, which threads may share. A `cache` folder outlives the process."""

    def __init__(
        self,
        url: str,
        *,
        token: str | None = None,
        cache: str | os.PathLike[str] | None = None,
        refresh_seconds: float = 60,
        timeout: float = 5,
    ) -> None:
        self._connection = Connection(url, token, timeout)
        self._store = LocalStore(None if cache is None else Path(cache).expanduser())
        self._refresh_seconds = refresh_seconds
        self._copies: LRUCache[str, _Copy] = LRUCache(_POLICIES_IN_MEMORY)
        self._copies_lock = threading.Lock()
        self._sending = threading.Lock()
        self._failed_at: float | None = None
        self._listings = Listings(self._store, self._request, self._needs_no_check)
        self._holds = OwnHolds()

    @property
    def offline(self) -> bool:
        """Whether the last attempt to reach the server failed."""
        return self._failed_at is not None

    def pull(self, calendar: str) -> list[DayPolicy]:
        """Fetches the calendar's whole horizon, so that any of its days can be answered offline."""
        self._listings.settings(afresh=True)
        name = self._listings.name_of(calendar)
        pulled = [self._fetch(name, day) for day in self._listings.horizon(name, afresh=True)]
        rules = self._listings.rules()
        for policy in pulled:
            policy.current_rules = rules
        return pulled

    def policy(self, calendar: str, day: date | str) -> DayPolicy:
        """The live policy, checked every `refresh_seconds`; the last while the server is down."""
        day, rules = _day(day), self._listings.rules()
        policy = self._policy(self._listings.name_of(calendar), day)
        policy.current_rules = rules
        return policy

    def _policy(self, calendar: str, day: date) -> DayPolicy:
        copy = self._copy(calendar, day)
        if copy and self._needs_no_check(copy.checked_at):
            return copy.policy
        try:
            return self._fetch(calendar, day)
        except ServerUnavailableError as error:
            if copy is None:
                raise
            log.warning("Answering from the policy last pulled. %s", error)
            return copy.policy

    def recommend(
        self,
        calendar: str | Sequence[str] | None,
        day: date | str,
        complaint: str | None,
        *,
        bookings: Iterable[GivenBooking],
        channel: Channel | None = None,
        requested_at: datetime | date | str | None = None,
        hours: Sequence[str] | str = (),
        until: date | str | None = None,
        usual_calendar: str | None = None,
        minutes: float | None = None,
        series: Mapping[str, int] | None = None,
    ) -> Recommendation:
        """Ranks slots in this process, from `day` to `until`, in one calendar or a list of them.

        With None, the calendars are all that see the complaint. `hours` are spans such as
        "09:00-12:00", and `series` is as {"visits": 6, "every_days": 7}. With several calendars,
        each booking names its own. Give those of any that shares a resource, too. This
        client's holds count as bookings; only `hold` finds out about those of others.
        """
        first = _day(day)
        last = _day(until, "until") if until else first
        held = held_bookings(bookings)
        when = parse_when(requested_at, "requested_at") if requested_at else None
        try:
            check_window(first, last, ("day", "until"))
            spans = [parse_hours(span, "hours:") for span in _listed(hours)]
            repeats = None if series is None else Series.of(series)
            rules = self._listings.rules()
            settings = rules.settings if rules else self._listings.settings()
            names = self._names(settings, calendar, complaint)
            if settings:
                first = first_searched(first, last, settings.time_asked(when), settings.zone)
            window = self._window(settings, rules, names, first, last, complaint, repeats)
            settings = settings or window.settings
            asked = settings.time_asked(when, names)
            request = Request(complaint, first, channel, asked, spans)._replace(
                usual_calendar=usual_calendar,
                minutes=minutes,
                series=repeats,
                names_calendars=calendar is not None,
            )
            request = checked(request, window.settings, knows_calendars=rules is not None)
            is_one = len(settings.calendars) == 1 if calendar is None else isinstance(calendar, str)
            owners = window.calendars[0] if is_one else window.calendars
            diaries = given_by_calendar(held, settings, owners)
            for each in self._holds.bookings():
                if each.calendar in settings.calendars:
                    diaries.setdefault(each.calendar, []).append(each)
            return window.rank(request, diaries)
        except ClinicError as error:
            raise ValueError(str(error)) from None

    def _names(
        self, settings: Settings | None, asked: str | Sequence[str] | None, complaint: str | None
    ) -> list[str]:
        if asked is None and settings:
            return settings.calendars_for(complaint)
        if asked is None and self.offline:
            raise ServerUnavailableError("No list of calendars is held; the server is down.")
        if names := list(dict.fromkeys(map(self._listings.name_of, _listed(asked or ())))):
            return names
        raise ValueError("calendar: name at least one")

    def _window(
        self,
        settings: Settings | None,
        rules: CurrentRules | None,
        names: list[str],
        first: date,
        last: date,
        complaint: str | None,
        series: Series | None,
    ) -> WindowPolicies:
        today = settings.today() if settings else date.min
        reach = last + series.span if series else last
        calendars = [self._policies_of(settings, name, first, reach, today) for name in names]
        if (window := WindowPolicies(calendars, first, last, today, rules, series)).policies:
            return window
        if settings and all(each.opening for each in calendars) and not window.unanswered:
            closed = WindowPolicies(
                calendars, first, last, today, rules or CurrentRules(settings, {})
            )
            raise ClientError(str(closed.closed(complaint)), 404)
        if first == last and len(names) == 1:  # The server may be back, or can name the cause.
            alone = CalendarPolicies(names[0], [self._policy(names[0], first)], list, None)
            return WindowPolicies([alone], first, last, today, rules)
        asked = f"Calendar {', '.join(names)}"
        days = f"on {first:%A} {first}" if first == last else f"from {first} to {last}"
        if self.offline:
            raise ServerUnavailableError(f"{asked} has no policy held {days}; the server is down.")
        raise ClientError(f"{asked} has no policy {days}.", 404)

    def _policies_of(
        self, settings: Settings | None, calendar: str, first: date, last: date, today: date
    ) -> CalendarPolicies:
        horizon = self._listings.horizon(calendar)
        opening = kept_opening(settings) if settings and calendar in settings.calendars else None
        # Days before the horizon may have a policy too; the listing says nothing of them.
        days = [
            day
            for day in days_between(first, last)
            if day in horizon or not horizon or day < horizon[0] or self.offline
            if day < today or not opening or opening(calendar, day).sessions
        ]
        own = self._obtainable(calendar, days)
        return CalendarPolicies(
            calendar, own, partial(self._obtainable, calendar, horizon), opening
        )

    def _obtainable(self, calendar: str, days: Iterable[date]) -> list[DayPolicy]:
        """The days' policies that can be had. A server that has failed is not tried for each."""
        found = []
        for day in days:
            if not self.offline:
                try:
                    found.append(self._policy(calendar, day))
                except ClientError as error:
                    if error.status != 404 and not self.offline:
                        raise
            elif copy := self._copy(calendar, day):
                found.append(copy.policy)
        return found

    def hold(
        self,
        calendar: str | None,
        start: datetime | str,
        complaint: str | None,
        *,
        seconds: float | None = None,
        minutes: float | None = None,
    ) -> Hold:
        """Holds a slot on the server. A ClientError with status 409 means that it is taken."""
        asked = {"calendar": calendar, "start": parse_moment(start, "start")}
        given = {"complaint": complaint, "seconds": seconds, "minutes": minutes}
        fields = asked | {name: value for name, value in given.items() if value is not None}
        body = json.dumps(fields, default=_plain).encode()
        hold = Hold.from_dict(self._request("/v1/holds", body=body).document)
        self._holds.add(hold, minutes)
        return hold

    def release(self, hold: Hold | str) -> None:
        """Ends a hold, given as itself or by its id. One that has ended already is no error."""
        hold_id = hold if isinstance(hold, str) else hold.id
        self._holds.end(hold_id)
        try:
            self._request(f"/v1/holds/{quote(hold_id, safe='')}", method="DELETE")
        except ClientError as error:
            if error.status != 404 or self.offline:
                raise

    def report(self, record: Mapping[str, Any]) -> bool:
        """Sends an appointment record. False: the server is down, and `flush` will send it."""
        if not isinstance(record, Mapping):
            raise TypeError(f"report takes one record as a dict, not a {type(record).__name__}")
        # Stamped now, so that a report sent late cannot overwrite a newer one.
        fields = {"updated_at": datetime.now(UTC)}
        fields |= {
            name: record[name] for name in Appointment._fields if record.get(name) is not None
        }
        self._holds.end(str(record.get("hold_id")))  # The caller's own bookings have it from now.
        name = f"unsent-{time.time_ns()}-{uuid4().hex[:8]}.json"
        self._store.put(name, json.dumps(fields, default=_plain).encode())
        return not self._is_recent(self._failed_at) and self._send(name) == 0

    def flush(self) -> int:
        """Sends the reports that are waiting, oldest first. Returns how many still wait."""
        return self._send(None)

    def _send(self, own: str | None) -> int:
        """Sends waiting reports. A refusal of the caller's `own` is raised; others are kept."""
        with self._sending:
            waiting = self._store.names("unsent-")
            for sent, name in enumerate(waiting):
                if (body := self._store.get(name)) is None:
                    continue
                try:
                    self._request("/v1/appointments", body=body)
                except ServerUnavailableError:
                    return len(waiting) - sent
                except ClientError as error:
                    if error.status not in _RECORD_FAULTS:
                        raise
                    if name == own:
                        self._store.remove(name)
                        raise
                    self._store.put(f"refused-{name}", body)
                    log.error("The server refused %s: %s", body.decode(), error)
                self._store.remove(name)
            return 0

    def _needs_no_check(self, checked_at: float | None) -> bool:
        return self._is_recent(checked_at) or self._is_recent(self._failed_at)

    def _is_recent(self, moment: float | None) -> bool:
        return moment is not None and time.monotonic() - moment < self._refresh_seconds

    def _request(self, path: str, **parts: Any) -> Reply:
        self._failed_at = None
        try:
            return self._connection.request(path, **parts)
        except ServerUnavailableError:
            self._failed_at = time.monotonic()
            raise

    def _fetch(self, calendar: str, day: date) -> DayPolicy:
        name, copy = _file_name(calendar, day), self._copy(calendar, day)
        path = f"/v1/policies/{quote(calendar, safe='')}/{day}?format={FORMAT_VERSION}"
        try:
            document, etag = self._request(path, etag=copy.etag if copy else None)
        except ClientError as error:
            if error.status == 404 and not self.offline:  # withdrawn: the day is now closed
                with self._copies_lock:
                    self._copies.pop(name, None)
                self._store.remove(name)
            raise
        if document is not None or copy is None:
            copy = self._keep(name, _Copy(DayPolicy.from_dict(document), etag))
            self._store.put(name, json.dumps(document | {"etag": etag}).encode())
        copy.checked_at = time.monotonic()
        return copy.policy

    def _copy(self, calendar: str, day: date) -> _Copy | None:
        name = _file_name(calendar, day)
        with self._copies_lock:
            copy = self._copies.get(name)
        if copy or (stored := self._store.get(name)) is None:
            return copy
        try:
            document = json.loads(stored)
            return self._keep(name, _Copy(DayPolicy.from_dict(document), document.get("etag")))
        except ValueError as error:
            log.warning("Ignoring the damaged copy %s: %s", name, error)
            return None

    def _keep(self, name: str, copy: _Copy) -> _Copy:
        with self._copies_lock:
            self._copies[name] = copy
        return copy


def _day(day: date | str, what: str = "day") -> date:
    try:
        return date.fromisoformat(str(day)[:10])
    except ValueError:
        raise ValueError(f"{what}: {day!r:.40} is not a date such as 2026-03-02") from None


def _listed(texts: str | Sequence[str]) -> Sequence[str]:
    return [texts] if isinstance(texts, str) else texts


def _file_name(calendar: str, day: date) -> str:
    return f"policy-{quote(calendar, safe='')}-{day}.json"


def _plain(value: object) -> str:
    return value.isoformat() if isinstance(value, date) else str(value)
