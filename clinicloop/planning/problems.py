"""Estimates and settings to the booking problem of one weekday."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from clinicloop.booking.layout import DayLayout, Timeline
from clinicloop.booking.requests import RequestClass
from clinicloop.settings.calendars import Weekday
from clinicloop.settings.clinic import Settings
from clinicloop.settings.policy import BookingSettings, ComplaintSettings
from estimation import CHANNELS, CalendarEstimate

# A step brings one request at most. Keeping its chance low keeps arrivals close to Poisson.
MAX_REQUEST_CHANCE = 0.3
# Past this many requests for each bookable place, more change the solving time, not the policy.
MAX_REQUESTS_PER_PLACE = 4
MAX_REQUESTS = 4000
MAX_VISIT_MINUTES = 480
_DECIMALS = 7

RequestsByClass = dict[str, float]


@dataclass(frozen=True)
class DayProblem:
    spec: dict[str, Any]
    layout: DayLayout
    timeline: Timeline


def day_layout(settings: Settings, calendar: str, weekday: Weekday) -> DayLayout:
    hours = settings.calendars[calendar]
    return DayLayout.of_sessions(hours.sessions(weekday), hours.slot_minutes, hours.providers)


def day_problem(
    settings: Settings, calendar: str, weekday: Weekday, estimate: CalendarEstimate
) -> DayProblem:
    layout = day_layout(settings, calendar, weekday)
    limit = settings.calendars[calendar].booking_limit or 2 * layout.providers
    places = limit * (len(layout.slot_starts) - len(layout.closed_slots))
    requests = _capped(estimate.requests(weekday), MAX_REQUESTS_PER_PLACE * places)
    advance = {
        RequestClass("advance", complaint).name: expected
        for (channel, complaint), expected in requests.items()
        if channel == "advance"
    }
    periods = [_period(0, advance), *_same_day_periods(requests, estimate, weekday, layout)]
    money = settings.money
    spec = {
        "slots": len(layout.slot_starts),
        "ticks_per_slot": layout.ticks_per_slot,
        "providers": layout.providers,
        "booking_limit": limit,
        "closed_slots": list(layout.closed_slots),
        "patience": round(settings.booking.patience_minutes / layout.tick_minutes),
        "wait_cost": money.wait_cost_per_minute * layout.tick_minutes,
        "overtime_cost": money.overtime_cost_per_minute * layout.tick_minutes,
        "turn_away_cost": money.turn_away_cost,
        "classes": [
            _visit_class(settings, layout, estimate, channel, complaint)
            for channel in CHANNELS
            for complaint in _complaints(settings, estimate)
        ],
        "periods": periods,
    }
    timeline = Timeline(
        advance_steps=periods[0]["repeat"],
        advance_requests=round(sum(advance.values()), _DECIMALS),
        days_ahead=tuple(round(share, _DECIMALS) for share in estimate.demand.days_ahead),
        days_ahead_assumed="days_ahead" in estimate.assumed,
    )
    return DayProblem(spec, layout, timeline)


def visit_revenue(settings: Settings, estimate: CalendarEstimate, complaint: str) -> float:
    """The settings' figure for the complaint, else the data's, else the clinic's default."""
    stated = settings.complaints.get(complaint, ComplaintSettings()).revenue
    measured = estimate.complaint(complaint).expected_revenue
    default = settings.money.revenue_per_visit
    return next(revenue for revenue in (stated, measured, default) if revenue is not None)


def _complaints(settings: Settings, estimate: CalendarEstimate) -> list[str]:
    """A complaint with a rule of its own needs a class even if it has never been seen."""
    ruled = [
        name
        for name, complaint in settings.complaints.items()
        if complaint.always_accept or complaint.revenue is not None
    ]
    return sorted({*estimate.complaints, *ruled})


def _visit_class(
    settings: Settings, layout: DayLayout, estimate: CalendarEstimate, channel: str, complaint: str
) -> dict[str, Any]:
    longest = math.ceil(MAX_VISIT_MINUTES / layout.tick_minutes)
    lengths = estimate.complaint(complaint).lengths(layout.tick_minutes, channel, longest)
    earliest, latest = _window(settings.booking, channel, layout.slot_minutes)
    return {
        "name": RequestClass(channel, complaint).name,
        "earliest": earliest,
        "latest": latest,
        "revenue": round(visit_revenue(settings, estimate, complaint), 4),
        "decline_cost": settings.money.decline_cost,
        "always_accept": settings.complaints.get(complaint, ComplaintSettings()).always_accept,
        "lengths": [round(share, _DECIMALS) for share in lengths],
    }


def _window(booking: BookingSettings, channel: str, slot_minutes: int) -> tuple[int, int | None]:
    if channel == "walk_in":
        return 1, max(1, booking.walk_in_within_minutes // slot_minutes)
    if channel == "call_in":
        return 1 + math.ceil(booking.call_in_notice_minutes / slot_minutes), None
    return 1, None


def _capped(requests: Mapping[tuple[str, str], float], most: int) -> dict[tuple[str, str], float]:
    scale = min(1.0, min(most, MAX_REQUESTS) / max(sum(requests.values()), 1.0))
    return {kind: expected * scale for kind, expected in requests.items()}


def _same_day_periods(
    requests: Mapping[tuple[str, str], float],
    estimate: CalendarEstimate,
    weekday: Weekday,
    layout: DayLayout,
) -> list[dict[str, Any]]:
    """One period before opening and one for each slot but the last, when nothing is left."""
    shares = {
        channel: estimate.request_shares(weekday, channel, layout.slot_starts)
        for channel in ("call_in", "walk_in")
    }
    return [
        _period(
            now,
            {
                RequestClass(channel, complaint).name: expected * shares[channel][now]
                for (channel, complaint), expected in requests.items()
                if channel in shares
            },
        )
        for now in range(len(layout.slot_starts))
    ]


def _period(now: int, expected: RequestsByClass) -> dict[str, Any]:
    steps = max(1, math.ceil(sum(expected.values()) / MAX_REQUEST_CHANCE))
    chances = {name: round(count / steps, _DECIMALS) for name, count in sorted(expected.items())}
    return {"now": now, "repeat": steps, "demand": {n: p for n, p in chances.items() if p > 0}}
