"""All that one export tells of a clinic."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from statistics import median
from typing import Any
from zoneinfo import ZoneInfo

from clinicloop.booking.bookings import OFF_THE_DIARY
from clinicloop.intake.importing import naming_faults_of
from clinicloop.intake.starting.calendars import (
    Calendar,
    VisitType,
    find_calendars,
    find_visit_types,
)
from clinicloop.intake.starting.hours import DiaryEntry
from clinicloop.intake.starting.time_zone import ZoneGuess, guess_zone, local_zone
from ingest.files.errors import FileError
from ingest.files.reading import Export, records_of
from ingest.guessing.mapping import Guess, guess_mapping
from ingest.mapping import Options
from ingest.records import Appointment, Reject


@dataclass(frozen=True)
class Findings:
    source: str
    guess: Guess
    zone: ZoneGuess
    calendars: list[Calendar]
    without_calendar: list[str]
    visit_types: list[VisitType]
    statuses: Counter[str]
    first: date
    last: date  # the last day on which a patient came
    usual_revenue: float | None
    bad_rows: list[Reject]


def study_export(path: Path, zone: ZoneInfo | None, given: Mapping[str, Any]) -> Findings:
    """Guess an export's mapping, read it with that, and describe the clinic from its records.

    `given` has what the user has said, by its names in `Options`.
    """
    with naming_faults_of(path):
        export = Export(path)
        guess = guess_mapping(export, Options(zone or local_zone(), **given))
        found = guess_zone(guess.stamps, zone)
        options = replace(guess.options, zone=found.zone, ignore_offsets=bool(found.false_utc))
        readings = export.read([options])
        records = list(records_of(readings))
        bad_rows = [each for each in records if isinstance(each, Reject)]
        # Of a log of changes, the last word on each appointment.
        latest = {
            (each.appointment_id, each.series_number): each
            for each in records
            if isinstance(each, Appointment) and each.start
        }
        if not latest:
            fault = f" (line {bad_rows[0].line}: {bad_rows[0].reason})" if bad_rows else ""
            raise FileError(f"it has no appointment that can be read{fault}; give another export")
    appointments = list(latest.values())
    by_provider: defaultdict[str | None, list[DiaryEntry]] = defaultdict(list)
    days, attended, today = [], [], datetime.now(found.zone).date()
    for each in appointments:
        by_provider[each.calendar].append(booking := _booking(each, found.zone))
        days.append(booking.day)
        if each.status == "fulfilled" and booking.day <= today:
            attended.append(booking.day)
    first, last = min(days), max(attended, default=max(min(max(days), today), min(days)))
    calendars, without_calendar = find_calendars(by_provider, first, last)
    has_lengths = any(each.booked_minutes or each.consult_end for each in appointments)
    revenues = [each.revenue for each in appointments if each.revenue and each.revenue > 0]
    return Findings(
        export.name,
        replace(guess, options=options),
        found,
        calendars,
        without_calendar,
        find_visit_types(calendars, has_lengths=has_lengths),
        Counter(each.status or "booked" for each in appointments),
        first,
        last,
        median(revenues) if revenues else None,
        bad_rows,
    )


def _booking(appointment: Appointment, zone: ZoneInfo) -> DiaryEntry:
    assert appointment.start is not None
    start = appointment.start.astimezone(zone)
    return DiaryEntry(
        start.date(),
        60 * start.hour + start.minute,
        appointment.booked_minutes,
        appointment.complaint,
        appointment.status not in OFF_THE_DIARY,
    )
