"""Which rules the bookings that were just reported break, and whom a new block strands."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import islice
from typing import TYPE_CHECKING

from clinicloop.advice.placing import Placer
from clinicloop.advice.stored import bookings_in_memory
from clinicloop.booking.blocks import blocked_spans
from clinicloop.booking.bookings import Booking, is_block
from clinicloop.booking.groups import merge_groups
from clinicloop.clinic import Clinic
from clinicloop.common.terminal import counted
from clinicloop.common.toml_text import key_text
from clinicloop.settings.clinic import Settings
from clinicloop.visits.bookings import blocked_time
from ingest.records import Appointment

if TYPE_CHECKING:
    from clinicloop.booking.rules import Rule

MOST_CHECKED = 100  # a longer report is a load of history, which must stay quick


def rule_warnings(clinic: Clinic, stored: Sequence[Appointment]) -> list[str]:
    """A warning for each stored record that books a visit against a rule, or blocks a booking."""
    settings = clinic.settings
    booked = (
        (each.start.astimezone(settings.zone).date(), each.appointment_id)
        for each in stored
        if each.start and each.status in ("booked", None) and not is_block(each, settings)
    )
    by_day: defaultdict[date, list[str]] = defaultdict(list)
    for day, appointment_id in islice(booked, MOST_CHECKED):
        by_day[day].append(appointment_id)
    has_rules = _has_rules(settings)
    return [
        warning
        for day, ids in by_day.items()
        # Checking brings in the compiled solver, which a clinic with nothing to check is spared.
        if has_rules or blocked_time(clinic, day, day)
        for warning in _Date(clinic, day).warnings(ids)
    ] + [
        warning
        for block in islice((each for each in stored if is_block(each, settings)), MOST_CHECKED)
        if (warning := _stranded_by(clinic, block))
    ]


def _stranded_by(clinic: Clinic, record: Appointment) -> str | None:
    """Names the coming bookings that lie in a block."""
    settings, stored, placer = clinic.settings, bookings_in_memory(clinic), Placer(clinic)
    if not (record.start and (calendar := settings.calendar_of_record(record.calendar))):
        return None
    first = record.start.astimezone(settings.zone).date()
    last = first + timedelta(days=1, minutes=record.booked_minutes or 0)
    if last < (today := settings.today()):
        return None
    own = stored.between(calendar, max(first, today), last)
    covered = blocked_spans(
        (e for e in own if e.appointment_id == record.appointment_id), settings.zone
    )
    stranded = [
        str(each.appointment_id)
        for each in own
        if not (each.is_block or each.is_hold)
        for begins, ends in covered.get(each.start.date(), {}).get(calendar, ())
        if begins - (visit := placer.placements(each)[0]).minutes < visit.start < ends
    ]
    if not stranded:
        return None
    names = ", ".join(stranded[:MOST_CHECKED])
    return (
        f"block {record.appointment_id}, on {calendar}, covers {counted(len(stranded), 'booking')} "
        f"to be rebooked: {names}"
    )


def _has_rules(settings: Settings) -> bool:
    return any(each.reserved or each.repeats for each in settings.calendars.values()) or any(
        any((own.calendars, own.hours, own.max_per_session, own.max_per_day, own.needs))
        or not own.may_overlap
        or own.group_size > 1
        for own in settings.complaints.values()
    )


class _Date:
    """One date's bookings and blocked time, on every calendar."""

    def __init__(self, clinic: Clinic, day: date) -> None:
        self._settings, self._day = clinic.settings, day
        stored = bookings_in_memory(clinic)
        led = [
            each
            for name in self._settings.calendars
            for each in stored.between(name, day, day)
            if each.calendar == name
        ]
        self._blocked = blocked_spans(led, self._settings.zone).get(day, {})
        self._patients = [each for each in led if not each.is_block]
        self._placer = Placer(clinic)

    def warnings(self, ids: Sequence[str]) -> Iterator[str]:
        """Judges these appointments in turn, each against the others that were there before it."""
        turn = {name: place for place, name in enumerate(ids)}
        reported = [each for each in self._patients if each.appointment_id in turn]
        standing = [each for each in self._patients if each.appointment_id not in turn]
        for booking in sorted(reported, key=lambda each: turn[each.appointment_id or ""]):
            standing.append(booking)
            for calendar, key, reason in self._broken(booking, standing):
                yield (
                    f"appointment {booking.appointment_id}, on {calendar} at "
                    f"{booking.start:%Y-%m-%d %H:%M}, breaks a rule: {reason} ({key})"
                )

    def _broken(self, booking: Booking, patients: list[Booking]) -> Iterator[tuple[str, str, str]]:
        """The calendar, setting and reason of each fault of the last of these bookings."""
        from clinicloop.booking.rules import rules_for

        settings, day, complaint = self._settings, self._day, booking.complaint
        stated, table = settings.complaint(complaint), key_text("complaints", complaint or "")
        visits = merge_groups(patients, settings)
        session = booking.calendar, booking.start, complaint
        own = next(v for v in reversed(visits) if (v.calendar, v.start, v.complaint) == session)
        if own.patients > stated.group_size:
            yield own.calendar or "", f"{table}.group_size", "the group is full"
        asked_on = booking.requested_at.date() if booking.requested_at else settings.today()
        for placement in self._placer.placements(own):
            name = placement.calendar
            rules = rules_for(settings, name, complaint, self._placer.room_minutes(name))
            others = [
                each
                for visit in visits
                if visit is not own
                and {visit.calendar, *visit.other_calendars} & {*rules.calendars}
                for each in self._placer.placements(visit)
            ]
            room = rules.room_on(day, self._blocked, others)
            if not placement.leads:  # who only takes part needs nothing but to be free
                room[[not _is_about_time(rule) for rule in rules.rules]] = 1
            if rule := rules.broken(day, room, [placement], (day - asked_on).days)[0]:
                yield name, rule.key_for(complaint, settings), rule.reason


def _is_about_time(rule: "Rule") -> bool:
    return rule.is_opening_hours or rule.is_blocked_time or rule.is_providers_time
