"""The warehouse's bookings and holds. Bookings are kept in memory until their date changes."""

import threading
from collections.abc import Iterable
from datetime import date
from weakref import WeakKeyDictionary, proxy

from clinicloop.booking.bookings import Booking
from clinicloop.clinic import Clinic
from clinicloop.common.dates import days_between
from clinicloop.visits.bookings import bookings_by_calendar, held_by_calendar
from clinicloop.warehouse.records.appointment_changes import Mark, changed_spans, current_mark

_DATES_KEPT = 20_000


class StoredBookings:
    """One clinic's bookings, never behind its warehouse. Threads may share them."""

    def __init__(self, clinic: Clinic) -> None:
        self._clinic, self._settings = clinic, clinic.settings
        self._by_date: dict[date, dict[str, list[Booking]]] = {}  # each with every calendar
        self._mark: Mark | None = None
        self._lock = threading.Lock()

    def between(self, calendar: str, first: date, last: date) -> list[Booking]:
        return self.by_calendar([calendar], first, last)[calendar]

    def by_calendar(
        self, calendars: Iterable[str], first: date, last: date
    ) -> dict[str, list[Booking]]:
        # Holds are read first, so that one which is being booked is never missed in both forms.
        days, held = list(days_between(first, last)), held_by_calendar(self._clinic, first, last)
        with self._lock:
            self._forget_changes()
            missing = [day for day in days if day not in self._by_date]
            # A moved booking changes two dates, which may be weeks apart.
            spans = [(missing[0], missing[-1])] if len(missing) > 3 else [(d, d) for d in missing]
            for span in spans:
                self._read(*span)
            dates = [self._by_date[day] for day in days]
        dates.append(held)
        return {name: [each for day in dates for each in day.get(name, ())] for name in calendars}

    def _forget_changes(self) -> None:
        settings, spans = self._clinic.settings, None
        with self._clinic.warehouse.read() as connection:
            mark = current_mark(connection)
            if self._mark and settings is self._settings and len(self._by_date) < _DATES_KEPT:
                spans = changed_spans(connection, self._mark, mark)
        if spans is None:
            self._by_date.clear()
        for start, length in spans or ():
            local = start.astimezone(settings.zone)
            for day in days_between(local.date(), (local + length).date()):
                self._by_date.pop(day, None)
        self._mark, self._settings = mark, settings

    def _read(self, first: date, last: date) -> None:
        found = bookings_by_calendar(self._clinic, self._settings.calendars, first, last)
        self._by_date |= {day: {} for day in days_between(first, last)}
        for calendar, bookings in found.items():
            for each in bookings:
                self._by_date[each.start.date()].setdefault(calendar, []).append(each)


_OF_CLINIC: WeakKeyDictionary[Clinic, StoredBookings] = WeakKeyDictionary()


def bookings_in_memory(clinic: Clinic) -> StoredBookings:
    return _OF_CLINIC.get(clinic) or _OF_CLINIC.setdefault(clinic, StoredBookings(proxy(clinic)))
