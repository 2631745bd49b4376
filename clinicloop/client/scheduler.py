"""The client itself."""

import json
import logging
import os
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote
from uuid import uuid4

from clinicloop.booking.day import DayPolicy
from clinicloop.booking.ranking import Recommendation
from clinicloop.booking.requests import Booking, held_bookings
from clinicloop.client.connection import ClientError, Connection, Reply, ServerUnavailableError
from clinicloop.client.local_store import LocalStore
from clinicloop.common.dates import parse_hours, parse_moment
from clinicloop.common.errors import ClinicError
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
    """Threads may share one. With a `cache` folder, what it holds outlives the process."""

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
        self._copies: dict[str, _Copy] = {}
        self._sending = threading.Lock()
        self._failed_at: float | None = None

    @property
    def offline(self) -> bool:
        """Whether the last attempt to reach the server failed."""
        return self._failed_at is not None

    def pull(self, calendar: str) -> list[DayPolicy]:
        """Fetches the calendar's whole horizon, so that any of its days can be answered offline."""
        listed = self._request(f"/v1/policies/{quote(calendar, safe='')}").document["policies"]
        return [self._fetch(calendar, _day(each["date"])) for each in listed]

    def policy(self, calendar: str, day: date | str) -> DayPolicy:
        """The live policy, checked every `refresh_seconds`; the last while the server is down."""
        day = _day(day)
        copy = self._copy(calendar, day)
        if copy and (self._is_recent(copy.checked_at) or self._is_recent(self._failed_at)):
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
        calendar: str,
        day: date | str,
        complaint: str | None,
        *,
        bookings: Iterable[Booking | Mapping[str, Any]],
        channel: Channel | None = None,
        requested_at: datetime | str | None = None,
        hours: Sequence[str] | str = (),
    ) -> Recommendation:
        """Answered in this process. `hours` are spans such as "09:00-12:00"."""
        hours = [hours] if isinstance(hours, str) else hours
        try:
            spans = [parse_hours(span, "hours:") for span in hours]
        except ClinicError as error:
            raise ValueError(str(error)) from None
        held = held_bookings(bookings)
        asked = parse_moment(requested_at, "requested_at") if requested_at else None
        return self.policy(calendar, day).recommend(complaint, channel, held, asked, spans)

    def report(self, record: Mapping[str, Any]) -> bool:
        """Sends an appointment record. False: the server is down, and `flush` will send it."""
        if not isinstance(record, Mapping):
            raise TypeError(f"report takes one record as a dict, not a {type(record).__name__}")
        # Stamped now, so that a report sent late cannot overwrite a newer one.
        fields = {"updated_at": datetime.now(UTC)}
        fields |= {
            name: record[name] for name in Appointment._fields if record.get(name) is not None
        }
        name = f"unsent-{time.time_ns()}-{uuid4().hex[:8]}.json"
        self._store.put(name, json.dumps(fields, default=_plain).encode())
        return not self._is_recent(self._failed_at) and self._send(name) == 0

    def flush(self) -> int:
        """Sends the reports that are waiting, oldest first. Returns how many still wait."""
        return self._send(None)

    def _send(self, own: str | None) -> int:
        """A refusal is raised for the caller's `own` report; an older one is set aside."""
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

    def _is_recent(self, moment: float | None) -> bool:
        return moment is not None and time.monotonic() - moment < self._refresh_seconds

    def _request(self, path: str, *, body: bytes | None = None, etag: str | None = None) -> Reply:
        self._failed_at = None
        try:
            return self._connection.request(path, body=body, etag=etag)
        except ServerUnavailableError:
            self._failed_at = time.monotonic()
            raise

    def _fetch(self, calendar: str, day: date) -> DayPolicy:
        name, copy = _file_name(calendar, day), self._copy(calendar, day)
        path = f"/v1/policies/{quote(calendar, safe='')}/{day}"
        try:
            document, etag = self._request(path, etag=copy.etag if copy else None)
        except ClientError as error:
            if error.status == 404 and not self.offline:  # withdrawn: the day is now closed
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
        if (copy := self._copies.get(name)) or (stored := self._store.get(name)) is None:
            return copy
        try:
            document = json.loads(stored)
            return self._keep(name, _Copy(DayPolicy.from_dict(document), document.get("etag")))
        except ValueError as error:
            log.warning("Ignoring the damaged copy %s: %s", name, error)
            return None

    def _keep(self, name: str, copy: _Copy) -> _Copy:
        self._copies[name] = copy
        for oldest in list(self._copies)[:-_POLICIES_IN_MEMORY]:
            self._copies.pop(oldest, None)
        return copy


def _day(day: date | str) -> date:
    return date.fromisoformat(str(day)[:10])


def _file_name(calendar: str, day: date) -> str:
    return f"policy-{quote(calendar, safe='')}-{day}.json"


def _plain(value: object) -> str:
    return value.isoformat() if isinstance(value, date) else str(value)
