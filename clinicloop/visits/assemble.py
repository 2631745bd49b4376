"""One clinic day's visits, from the records, events and badges around it."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import date
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from clinicloop.booking.bookings import HOLDS_SLOT, is_block
from clinicloop.common.time_spans import HOUR, MINUTE, VISIT_REACH, at, span_of, wall_minute
from clinicloop.settings.clinic import Settings
from clinicloop.visits.absence import Coverage, coverage_of
from clinicloop.visits.appointments import Scheduled
from clinicloop.visits.evidence import Case, gather_cases
from clinicloop.visits.lengths import CalendarOf, badge_calendar, best_length, consult_start
from clinicloop.visits.stages import Event, first_time, with_arrivals
from ingest.presence.results import Presence, ZoneUptime
from ingest.presence.spans import Span
from ingest.records import MAX_MINUTES, VISIT_FIELDS

Row = dict[str, Any]
Timed = TypeVar("Timed")


class Sources(NamedTuple):
    """Everything within VISIT_REACH of some days, each in order of time."""

    scheduled: list[Scheduled]
    events: list[Event]
    presence: Presence
    feed_gaps: list[Span]


def cases_of(
    day: date, sources: Sources, settings: Settings, earlier: float = 0.0
) -> tuple[dict[str | None, list[Case]], Sequence[Event]]:
    """By calendar and in order of start, the cases of the day and of `earlier` seconds before it.

    The events around the day come with them.
    """
    window = span_of(day, day, settings.zone, VISIT_REACH)
    scheduled = [
        entry
        for entry in _during(sources.scheduled, attrgetter("start"), window)
        if not is_block(entry.record, settings)
    ]
    events = with_arrivals(_during(sources.events, attrgetter("time"), window), scheduled)
    cases = gather_cases(
        scheduled,
        events,
        _during(sources.presence.episodes, attrgetter("start"), window),
        settings.zone,
    )
    cases.sort(key=attrgetter("start", "appointment_id"))
    start, end = span_of(day, day, settings.zone)
    today = _during(cases, attrgetter("start"), (start - earlier, end))

    calendar_of: CalendarOf = cache(settings.calendar_of_record)
    by_calendar: dict[str | None, list[Case]] = defaultdict(list)
    for case in today:
        by_calendar[_calendar(case, calendar_of)].append(case)
    return by_calendar, events


def assemble_day(day: date, sources: Sources, settings: Settings) -> list[Row]:
    """Rows of the `visits` table."""
    by_calendar, events = cases_of(day, sources, settings)
    calendar_of: CalendarOf = cache(settings.calendar_of_record)
    rows = []
    for calendar, own in by_calendar.items():
        sharing = own + (by_calendar.get(None, []) if calendar else [])
        coverage = coverage_of(
            [case for case in own if case.scheduled],
            [case for case in sharing if not case.scheduled and is_visit(case, calendar_of)],
            events,
            zones_of(calendar, sources.presence, calendar_of),
            sources.feed_gaps,
        )
        rows += [
            {"day": day, "calendar": calendar}
            | _request(case, day, calendar, settings)
            | _result(case, day, calendar, coverage, settings, calendar_of)
            for case in own
            if case.scheduled or is_visit(case, calendar_of)
        ]
    rows.sort(key=lambda row: (row["start_minute"], row["appointment_id"]))
    return [row | {"position": position} for position, row in enumerate(rows)]


def _during(items: Sequence[Timed], time: Callable[[Timed], float], span: Span) -> Sequence[Timed]:
    return items[bisect_left(items, span[0], key=time) : bisect_left(items, span[1], key=time)]


def _calendar(case: Case, calendar_of: CalendarOf) -> str | None:
    if case.scheduled:
        record = case.scheduled.record
        named = map(calendar_of, (record.calendar, *(record.other_calendars or ())))
        return next(filter(None, named), None)
    return badge_calendar(case.episodes, calendar_of)


def is_visit(case: Case, calendar_of: CalendarOf) -> bool:
    """Whether a case with no appointment is a visit. A badge that met no provider is not."""
    return bool(case.events) or bool(best_length(case, _calendar(case, calendar_of), calendar_of))


def zones_of(
    calendar: str | None, presence: Presence, calendar_of: CalendarOf
) -> dict[str, ZoneUptime]:
    return {
        name: watch
        for name, watch in presence.zones.items()
        if watch.calendar is None or calendar_of(watch.calendar) == calendar
    }


def _request(case: Case, day: date, calendar: str | None, settings: Settings) -> Row:
    row: Row = {
        "appointment_id": case.appointment_id,
        "tag": case.tag,
        "recorded": case.scheduled is not None,
        "start_minute": int(wall_minute(case.start, day, settings.zone)),
        "channel": "advance",
        "channel_assumed": True,
        "unknown_calendar": None,
        "lead_days": None,
        "request_minute": None,
        "cancel_notice_hours": None,
        "requested_on": None,
        "cancelled_on": None,
        **dict.fromkeys(VISIT_FIELDS),
    }
    if case.scheduled is None:
        return row
    record = case.scheduled.record
    row |= {
        "channel": case.scheduled.channel(settings),
        "channel_assumed": record.channel is None and record.requested_at is None,
        "unknown_calendar": None if calendar else record.calendar,
        **{name: getattr(record, name) for name in VISIT_FIELDS},
    }
    if record.usual_calendar:
        row["usual_calendar"] = settings.calendar_of_record(record.usual_calendar)
    if record.other_calendars:
        named = settings.calendars_of_record(record.calendar, record.other_calendars)
        row["other_calendars"] = tuple(name for name in named if name != calendar) or None
    if (record.booked_minutes or 0) > MAX_MINUTES:
        row["booked_minutes"] = None
    if record.requested_at is not None:
        requested = record.requested_at.timestamp()
        asked_on = at(requested, settings.zone).date()
        if asked_on <= day:  # else it was typed in afterwards
            row["requested_on"] = asked_on
            row["lead_days"] = float((day - asked_on).days)
            row["request_minute"] = wall_minute(requested, asked_on, settings.zone)
    if (cancelled_at := record.cancelled_at) is not None:
        row["cancelled_on"] = cancelled_at.astimezone(settings.zone).date()
        row["cancel_notice_hours"] = max(case.start - cancelled_at.timestamp(), 0.0) / HOUR
    return row


def _result(
    case: Case,
    day: date,
    calendar: str | None,
    coverage: Coverage,
    settings: Settings,
    calendar_of: CalendarOf,
) -> Row:
    outcome = case.status
    measured = began = None
    if outcome in HOLDS_SLOT:
        measured = best_length(case, calendar, calendar_of)
        began = measured.length.start if measured else consult_start(case)
    if outcome == "booked":
        came = case.seen or began is not None
        unseen = "noshow" if not came and coverage.proves_no_show(case.start) else "unknown"
        outcome = "fulfilled" if came else unseen
    length = measured.length if measured else None
    ended = length.end if length and not length.censored else None
    arrived, roomed, departed = stage_times(case)
    moments = {
        "arrival_minute": arrived,
        "roomed_minute": roomed,
        "begin_minute": began,
        "end_minute": ended,
        "departure_minute": departed,
    }
    return {
        "outcome": outcome,
        "minutes": length.seconds / MINUTE if length else None,
        "censored": bool(length and length.censored),
        "length_source": measured.source if measured else None,
        "wait_minutes": None if began is None else _wait(case, arrived, began),
    } | {name: time and wall_minute(time, day, settings.zone) for name, time in moments.items()}


def stage_times(case: Case) -> tuple[float | None, float | None, float | None]:
    """When the patient came, was shown to a room, and went: by stage events, else by the badge."""
    stays = [episode.in_room for episode in case.episodes if episode.roomed]
    whole = [stay for stay in stays if stay and not stay.censored]
    whole = whole if whole == stays else []
    return (
        case.arrival_time("check_in") or next((e.arrived for e in case.episodes), None),
        case.arrival_time("roomed") or min((stay.start for stay in whole), default=None),
        first_time(case.events, "check_out") or max((stay.end for stay in whole), default=None),
    )


def _wait(case: Case, arrived: float | None, began: float) -> float | None:
    ready = [time for time in (arrived, case.start if case.scheduled else None) if time]
    return max(began - max(ready), 0.0) / MINUTE if ready else None
