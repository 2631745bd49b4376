"""A day's evidence up to a moment, from what is kept in memory and what has changed since."""

import threading
import time
from bisect import bisect_right, insort
from collections.abc import Callable
from datetime import date, datetime
from math import inf
from operator import attrgetter
from typing import Generic, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from cachetools import LRUCache, TTLCache

from clinicloop.booking.blocks import Span, blocked_spans
from clinicloop.booking.bookings import booking_from, is_block, takes_time, under_settings
from clinicloop.clinic import Clinic
from clinicloop.common.time_spans import VISIT_REACH, at, span_of
from clinicloop.flow.readers import ReadersDay
from clinicloop.settings.clinic import Settings
from clinicloop.visits.appointments import Scheduled, scheduled_in
from clinicloop.visits.assemble import Sources, cases_of
from clinicloop.visits.evidence import Case
from clinicloop.visits.refresh import site_of
from clinicloop.visits.stages import Event, load_events
from clinicloop.warehouse.arrivals.feed import current_marks, last_evidence_stored, listeners_heard
from clinicloop.warehouse.database import Connection, Warehouse
from clinicloop.warehouse.records.queries import diary_histories
from ingest.appointments.as_of import known_at, turning_points
from ingest.appointments.history import Received
from ingest.presence.results import Presence
from ingest.presence.tracking import READ_REACH, Survey

# While a thread follows the readers, a moment this near the present is answered from its surveys.
_PRESENT_SECONDS = 8.0
_OLDEST_SURVEY = 60.0  # well under any silence that means something
_SURVEYS_KEPT = 20
# After a restart late in a busy day, the first survey takes longer than a caller will wait.
_CATCHING_UP_WAIT = 3.0
_DAYS_KEPT, _IDLE_SECONDS = 2, 600.0
_NO_READERS = Survey(Presence([], {}, {}, 0), {}, {}, set(), {}, {})

Value = TypeVar("Value")


class Evidence(NamedTuple):
    moment: float
    cases: dict[str | None, list[Case]]  # by calendar, and under each whose time they take
    blocked: dict[str, list[Span]]  # by calendar, in local minutes after midnight
    events: frozenset[Event]  # those that were sent as such, and not made from a record
    survey: Survey
    listeners: dict[str, datetime]  # when each last heard the broker
    last_stored: float = inf  # when a stage event, a read or a reader's signal last arrived
    catching_up: bool = False  # the survey is empty because the reads are still being loaded


class _LastResult(Generic[Value]):
    """The last result of some work, for as long as what it rests on stays the same."""

    _last: tuple[object, Value] | None = None

    def get(self, basis: object, work: Callable[[], Value]) -> Value:
        if self._last is None or self._last[0] != basis:
            self._last = basis, work()
        return self._last[1]


class DayEvidence:
    """One day's evidence, reloaded only where the warehouse has changed. It is thread-safe."""

    def __init__(self, warehouse: Warehouse, settings: Settings, day: date) -> None:
        self.settings = settings
        self._warehouse, self._day = warehouse, day
        self._window = span_of(day, day, settings.zone, VISIT_REACH)
        start, end = span_of(day, day, settings.zone)
        self._readers = ReadersDay(warehouse, site_of(settings), (start - READ_REACH, end))
        self._followed: list[tuple[float, Survey]] = []
        self._caught_up = threading.Event()
        self._caught_up.set()
        self._histories = _LastResult[tuple[list[Received], list[float]]]()
        self._events = _LastResult[list[Event]]()
        self._scheduled = _LastResult[list[Scheduled]]()
        self._cases = _LastResult[Evidence]()
        self._stored = _LastResult[float]()
        self._lock = threading.Lock()

    def follow(self, moment: float) -> None:
        if not self._followed:
            self._caught_up.clear()
        try:
            self._followed = [(moment, self._readers.survey(moment)), *self._followed][
                :_SURVEYS_KEPT
            ]
        finally:
            self._caught_up.set()

    def until(self, moment: float) -> Evidence:
        is_now = abs(moment - time.time()) <= _PRESENT_SECONDS
        catching_up = is_now and not self._caught_up.wait(_CATCHING_UP_WAIT)
        survey = _NO_READERS if catching_up else self._survey(moment, is_now)
        with self._lock, self._warehouse.read() as connection:
            marks, window = current_marks(connection), self._window
            listeners = listeners_heard(connection)
            stored = self._stored.get(marks, lambda: last_evidence_stored(connection))
            records, stages = (marks.records, marks.audit_id), (marks.events, marks.audit_id)
            histories, turns = self._histories.get(records, lambda: self._load_records(connection))
            events = self._events.get(stages, lambda: load_events(connection, *window))
            known = records, bisect_right(turns, moment)
            scheduled = self._scheduled.get(
                known, lambda: scheduled_in(known_at(histories, at(moment)), -inf, window[1])
            )
            sent = bisect_right(events, moment, key=attrgetter("time"))
            # The survey is kept with its cases, so that no other can take its id.
            evidence = self._cases.get(
                (known, stages, sent, id(survey)),
                lambda: self._gather(scheduled, events[:sent], survey),
            )
        return evidence._replace(
            moment=moment, listeners=listeners, last_stored=stored, catching_up=catching_up
        )

    def _load_records(self, connection: Connection) -> tuple[list[Received], list[float]]:
        histories = diary_histories(connection, *self._window)
        return histories, turning_points(histories)

    def _gather(self, scheduled: list[Scheduled], events: list[Event], survey: Survey) -> Evidence:
        sources = Sources(scheduled, events, survey.presence, [])
        cases, _ = cases_of(self._day, sources, self.settings, earlier=READ_REACH)
        for case in [case for own in cases.values() for case in own]:
            for partner in calendars_of(case, self.settings)[1:]:
                insort(cases.setdefault(partner, []), case, key=attrgetter("start"))
        blocks = (
            under_settings(booking_from(record._asdict()), self.settings)
            for _, record in scheduled
            if is_block(record, self.settings) and takes_time(record, self.settings)
        )
        blocked = blocked_spans(blocks, self.settings.zone).get(self._day, {})
        return Evidence(0.0, cases, blocked, frozenset(events), survey, {})

    def _survey(self, moment: float, is_now: bool) -> Survey:
        if not self.settings.zones:
            return _NO_READERS
        for made, survey in self._followed if is_now else ():
            if 0 <= moment - made <= _OLDEST_SURVEY:
                return survey
        return self._readers.survey(moment)


def calendars_of(case: Case, settings: Settings) -> list[str]:
    """The calendars of a visit that has several, the leading one first; otherwise none."""
    if case.scheduled is None or not (record := case.scheduled.record).other_calendars:
        return []
    return list(filter(None, settings.calendars_of_record(record.calendar, record.other_calendars)))


_Days = tuple[LRUCache[date, DayEvidence], TTLCache[date, DayEvidence]]
_OF_CLINIC: WeakKeyDictionary[Clinic, _Days] = WeakKeyDictionary()
_LOCK = threading.Lock()


def evidence_of(clinic: Clinic, day: date) -> DayEvidence:
    """A day's evidence. Today's stays in memory, and that of the last few other days asked for."""
    settings = clinic.settings
    with _LOCK:
        empty: _Days = LRUCache(1), TTLCache(_DAYS_KEPT, _IDLE_SECONDS)
        today, others = _OF_CLINIC.setdefault(clinic, empty)
        others.expire()
        days = today if day == settings.today() else others
        kept = days.get(day)
        if kept is None or kept.settings is not settings:
            kept = DayEvidence(clinic.warehouse, settings, day)
        days[day] = kept
        return kept
