"""Requests meet a booking rule."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from clinicloop.simulation.requests import Patient, Request
from clinicloop.simulation.scenario import Scenario


class Booked(NamedTuple):
    request: Request
    start: int  # minutes after midnight


BookingRule = Callable[[Request, Sequence[Booked]], int | None]
"""From a request and its day's standing bookings to a start in minutes, or None to decline."""


def book(patients: Sequence[Patient], rule: BookingRule) -> list[int | None]:
    """Each patient's start. A cancellation frees its slot for those who ask after it."""
    held: list[tuple[Booked, float | None]] = []
    starts = []
    for patient in patients:
        now = patient.request.minute
        standing = [booked for booked, until in held if until is None or until > now]
        start = rule(patient.request, standing)
        if start is not None:
            held.append((Booked(patient.request, start), patient.cancels_at))
        starts.append(start)
    return starts


def first_free_slot(scenario: Scenario) -> BookingRule:
    """A front desk without clinicloop: one patient a slot and provider, earliest slot first."""
    slot_minutes = scenario.calendar.slot_minutes

    def rule(request: Request, standing: Sequence[Booked]) -> int | None:
        taken = Counter(booked.start for booked in standing)
        earliest, latest = request.minute, float("inf")
        if request.channel == "call_in":
            earliest += scenario.booking.call_in_notice_minutes
        elif request.channel == "walk_in":
            latest = earliest + scenario.booking.walk_in_within_minutes
        free = (
            start
            for opens, closes in scenario.sessions(request.day)
            for start in range(opens, closes - slot_minutes + 1, slot_minutes)
            if earliest <= start <= latest and taken[start] < scenario.calendar.providers
        )
        return next(free, None)

    return rule
