"""Estimates and settings to the booking problem of one day taken alone.

It is what clients that read version 1 of the format are given.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from clinicloop.booking.layout import DayLayout, Timeline
from clinicloop.booking.requests import RequestClass
from clinicloop.settings.calendars import Opening
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import Weekday
from clinicloop.settings.policy import BookingSettings, ComplaintSettings
from estimation import CHANNELS, CalendarEstimate
from solver.problem import MAX_BOOKING_LIMIT

# A step brings one request at most. Keeping its chance low keeps arrivals close to Poisson.
MAX_REQUEST_CHANCE = 0.3
# Past this many requests for each bookable place, more change the solving time, not the policy.
MAX_REQUESTS_PER_PLACE = 4
MAX_REQUESTS = 4000
MAX_VISIT_MINUTES = 480
DECIMALS = 7


@dataclass(frozen=True)
class DayProblem:
    """The solver's problem for one day, and how clock times map onto its slots and steps."""

    spec: dict[str, Any]
    layout: DayLayout
    timeline: Timeline


def day_layout(settings: Settings, calendar: str, opening: Opening) -> DayLayout:
    slot_minutes = settings.calendars[calendar].slot_minutes
    return DayLayout.of_sessions(opening.sessions, slot_minutes, opening.providers)


def hours_fields(settings: Settings, calendar: str, layout: DayLayout) -> dict[str, Any]:
    """The fields of a problem that differ from date to date."""
    usual = settings.calendars[calendar]
    per_provider = usual.booking_limit / usual.providers if usual.booking_limit else 2
    return {
        "slots": len(layout.slot_starts),
        "closed_slots": list(layout.closed_slots),
        "providers": layout.providers,
        "booking_limit": min(math.ceil(per_provider * layout.providers - 1e-9), MAX_BOOKING_LIMIT),
    }


def places_in(hours: Mapping[str, Any]) -> int:
    """The most bookings that a day with these `hours_fields` can take."""
    return int(hours["booking_limit"] * (hours["slots"] - len(hours["closed_slots"])))


def cost_fields(settings: Settings, layout: DayLayout) -> dict[str, Any]:
    money, tick = settings.money, layout.tick_minutes
    return {
        "ticks_per_slot": layout.ticks_per_slot,
        "patience": round(settings.booking.patience_minutes / tick),
        "wait_cost": money.wait_cost_per_minute * tick,
        "overtime_cost": money.overtime_cost_per_minute * tick,
        "break_cost": money.overtime_cost_per_minute * tick,
        "turn_away_cost": money.turn_away_cost,
    }


def day_problem(
    settings: Settings,
    calendar: str,
    weekday: Weekday,
    opening: Opening,
    estimate: CalendarEstimate,
    of_partners: Iterable[str] = (),
) -> DayProblem:
    """`of_partners` are further complaints that the calendar may be sent."""
    layout = day_layout(settings, calendar, opening)
    hours = hours_fields(settings, calendar, layout)
    expected = estimate.requests(weekday)
    scale = demand_scale(sum(expected.values()), places_in(hours))
    requests = {kind: count * scale for kind, count in expected.items()}
    advance = {
        RequestClass("advance", complaint).name: expected
        for (channel, complaint), expected in requests.items()
        if channel == "advance"
    }
    periods = [_period(0, advance), *_same_day_periods(requests, estimate, weekday, layout)]
    longest = math.ceil(MAX_VISIT_MINUTES / layout.tick_minutes)
    classes = [
        visit_class(settings, layout, estimate, RequestClass(channel, complaint), longest)
        for channel in CHANNELS
        for complaint in sorted({*planned_complaints(settings, estimate), *of_partners})
    ]
    spec = hours | cost_fields(settings, layout) | {"classes": classes, "periods": periods}
    timeline = Timeline(
        advance_steps=periods[0]["repeat"],
        advance_requests=round(sum(advance.values()), DECIMALS),
        days_ahead=tuple(round(share, DECIMALS) for share in estimate.demand.days_ahead),
        days_ahead_assumed="days_ahead" in estimate.assumed,
    )
    return DayProblem(spec, layout, timeline)


def visit_revenue(settings: Settings, estimate: CalendarEstimate, complaint: str) -> float:
    """A visit's revenue: the complaint's setting, else the data's, else the clinic's default.

    The settings' amounts are for each patient, of whom a group session has several.
    """
    stated = settings.complaint(complaint).revenue
    found = estimate.complaint(complaint)
    if stated is None and found.expected_revenue is not None:
        return found.expected_revenue
    return found.patients * (settings.money.revenue_per_visit if stated is None else stated)


def planned_complaints(settings: Settings, estimate: CalendarEstimate) -> list[str]:
    """The complaints that get a class: those estimated, and those with a setting of their own."""
    ruled = [
        name
        for name, complaint in settings.complaints.items()
        if complaint != ComplaintSettings(aliases=complaint.aliases) and not complaint.blocks
    ]
    return sorted({*estimate.complaints, *ruled})


def provider_minutes(
    estimate: CalendarEstimate, complaint: str, *, as_booked: bool = True
) -> list[float]:
    """The chance of each whole minute for which a visit keeps its provider from the next.

    That is over bookings of all lengths, or for the usual booking if not `as_booked`. A length that
    is only assumed is a booked one, which allows for the turnaround already.
    """
    found, stages = estimate.complaint(complaint), estimate.stages
    own = _stretched(found.minutes, found.booked_scales) if as_booked else found.minutes
    if not stages.added_minutes or "lengths" in found.assumed:
        return own
    added = np.array(stages.turnaround.quantiles if stages.turnaround else [0.0])
    added = (added + stages.added_minutes - added.mean()).clip(0)
    # Each value is split between the minutes around it, which keeps the mean.
    minutes = np.arange(math.ceil(added.max()) + 1)
    chances = (1 - np.abs(minutes[:, None] - added)).clip(0).mean(axis=1)
    return [float(chance) for chance in np.convolve(own, chances)]


def _stretched(chances: list[float], scales: list[tuple[float, float]]) -> list[float]:
    """The mixture of a distribution of whole minutes at several scales, with its mean kept."""
    if len(scales) < 2:
        return chances
    scale, share = np.array(scales).T
    whole, part = np.divmod(np.outer(scale, np.arange(len(chances))).ravel(), 1)
    mass = np.outer(share / share.sum(), chances).ravel()
    minutes = np.append(whole, whole + 1).astype(np.intp)
    return [
        float(each) for each in np.bincount(minutes, np.append(1 - part, part) * np.tile(mass, 2))
    ]


def visit_class(
    settings: Settings,
    layout: DayLayout,
    estimate: CalendarEstimate,
    kind: RequestClass,
    longest: int,
) -> dict[str, Any]:
    channel, complaint = kind
    minutes = provider_minutes(estimate, complaint)
    planned = estimate.complaint(complaint).model_copy(update={"minutes": minutes})
    lengths = planned.lengths(layout.tick_minutes, channel, longest)
    earliest, latest = _slots_ahead(settings.booking, channel, layout.slot_minutes)
    return {
        "name": kind.name,
        "earliest": earliest,
        "latest": latest,
        "revenue": round(visit_revenue(settings, estimate, complaint), 4),
        "decline_cost": settings.complaint_cost(complaint, "decline_cost"),
        "always_accept": settings.complaint(complaint).always_accept,
        "lengths": [round(share, DECIMALS) for share in lengths],
    }


def _slots_ahead(
    booking: BookingSettings, channel: str, slot_minutes: int
) -> tuple[int, int | None]:
    """The first and last slot that a channel's request may get, counted from when it is made."""
    if channel == "walk_in":
        return 1, max(1, booking.walk_in_within_minutes // slot_minutes)
    if channel == "call_in":
        return 1 + math.ceil(booking.call_in_notice_minutes / slot_minutes), None
    return 1, None


def demand_scale(requests: float, places: float) -> float:
    """The share of a day's requests to model, which is under 1 only in a swamped clinic."""
    return min(1.0, min(MAX_REQUESTS_PER_PLACE * places, MAX_REQUESTS) / max(requests, 1.0))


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


def _period(now: int, expected: Mapping[str, float]) -> dict[str, Any]:
    steps = max(1, math.ceil(sum(expected.values()) / MAX_REQUEST_CHANCE))
    chances = {name: round(count / steps, DECIMALS) for name, count in sorted(expected.items())}
    return {"now": now, "repeat": steps, "demand": {n: p for n, p in chances.items() if p > 0}}
