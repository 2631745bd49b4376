"""A day's evidence up to a moment, from what is kept in memory and what has changed since."""

import threading
from bisect import bisect_right
from datetime import date, datetime
from operator import attrgetter
from typing import NamedTuple
from weakref import WeakKeyDictionary

from clinicloop.clinic import Clinic
from clinicloop.common.time_spans import VISIT_REACH, at, span_of
from clinicloop.flow.readers import ReadersDay
from clinicloop.settings.clinic import Settings
from clinicloop.visits.appointments import scheduled_in
from clinicloop.visits.assemble import Sources, cases_of
from clinicloop.visits.evidence import Case
from clinicloop.visits.refresh import site_of
from clinicloop.visits.stages import Event, load_events
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.feed import Marks, current_marks, listeners_heard
from clinicloop.warehouse.raw_queries import appointment_histories
from ingest.as_of import known_at
from ingest.history import Received
from ingest.presence.results import Presence
from ingest.presence.tracking import READ_REACH, Survey

# While a thread follows the readers, the present is answered from its last survey, if this recent.
FOLLOWED_WITHIN = 8.0
_DAYS_KEPT = 2
_NO_READERS = Survey(Presence([], {}, {}, 0), {}, {}, set(), {}, {})


class Evidence(NamedTuple):
    moment: float
    cases: dict[str | None, list[Case]]  # by calendar
    events: frozenset[Event]  # those that were sent as such, and not made from a record
    survey: Survey
    listeners: dict[str, datetime]  # when each last heard the broker


class DayEvidence:
    """Threads may share one."""

    def __init__(self, warehouse: Warehouse, settings: Settings, day: date) -> None:
        self.settings = settings
        self._warehouse, self._day = warehouse, day
        self._window = span_of(day, day, settings.zone, VISIT_REACH)
        start, end = span_of(day, day, settings.zone)
        self._readers = ReadersDay(warehouse, site_of(settings), (start - READ_REACH, end))
        self._followed: tuple[float, Survey] | None = None
        self._marks: Marks | None = None
        self._histories: list[Received] = []
        self._events: list[Event] = []
        self._lock = threading.Lock()

    def follow(self, moment: float) -> None:
        self._followed = moment, self._readers.survey(moment)

    def until(self, moment: float) -> Evidence:
        survey = self._survey(moment)
        with self._lock, self._warehouse.read() as connection:
            before, marks = self._marks, current_marks(connection)
            withdrawn = before is None or before.audit_id != marks.audit_id
            if withdrawn or (before and before.records != marks.records):
                self._histories = appointment_histories(connection, *self._window)
            if withdrawn or (before and before.events != marks.events):
                self._events = load_events(connection, *self._window)
            self._marks, histories, events = marks, self._histories, self._events
            listeners = listeners_heard(connection)
        events = events[: bisect_right(events, moment, key=attrgetter("time"))]
        scheduled = scheduled_in(known_at(histories, at(moment)), *self._window)
        cases, _ = cases_of(
            self._day, Sources(scheduled, events, survey.presence, []), self.settings
        )
        return Evidence(moment, cases, frozenset(events), survey, listeners)

    def _survey(self, moment: float) -> Survey:
        if not self.settings.zones:
            return _NO_READERS
        if self._followed and 0 <= moment - self._followed[0] <= FOLLOWED_WITHIN:
            return self._followed[1]
        return self._readers.survey(moment)


_OF_CLINIC: WeakKeyDictionary[Clinic, dict[date, DayEvidence]] = WeakKeyDictionary()
_LOCK = threading.Lock()


def evidence_of(clinic: Clinic, day: date) -> DayEvidence:
    """Today's is kept, and that of the last few other days asked for."""
    settings = clinic.settings
    with _LOCK:
        days = _OF_CLINIC.setdefault(clinic, {})
        kept = days.pop(day, None)
        if kept is None or kept.settings is not settings:
            kept = DayEvidence(clinic.warehouse, settings, day)
        days[day] = kept
        today = settings.today()
        for old in [each for each in days if each != today][:-_DAYS_KEPT]:
            del days[old]
        return kept
