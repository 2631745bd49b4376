"""Estimates and settings to a calendar's diary: its usual week, or a run of real dates."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from clinicloop.booking.layout import DayLayout
from clinicloop.booking.requests import RequestClass
from clinicloop.common.dates import days_between
from clinicloop.common.errors import ClinicError
from clinicloop.common.messages import Message
from clinicloop.planning import problems
from clinicloop.settings.calendars import Opening
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import WEEKDAYS, Weekday, weekday_of
from clinicloop.settings.policy import ComplaintSettings
from estimation import CalendarEstimate
from estimation.ticks import on_ticks
from solver.diary import Diary

# Prices are flat this far ahead, so later windows are simulated whole weeks sooner.
_LATEST_FIRST_DAY = 28
_WIDEST_WINDOW = 35
# After long leave, patients have gone elsewhere: no more than this many days' requests wait.
_MOST_WAITING_DAYS = 3
_LENGTHS_KEPT = 0.995
_LEAD_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)


class _DiaryDay(NamedTuple):
    weekday: Weekday
    opening: Opening
    volume: float = 1.0  # of the weekday's usual requests


def usual_week(settings: Settings, calendar: str, estimate: CalendarEstimate) -> Diary:
    """The diary of a usual week, from Monday, on which prices are learned and policies compared."""
    hours = settings.calendars[calendar]
    return _diary(
        settings, calendar, estimate, [_DiaryDay(d, hours.usual_opening(d)) for d in WEEKDAYS]
    )


def dated_diary(
    settings: Settings, calendar: str, estimate: CalendarEstimate, first: date, last: date
) -> tuple[list[date], Diary]:
    """A run of real dates and its diary, with every day whose requests reach `first` to `last`."""
    reach = max(w["last"] for name in estimate.complaints for w in _windows(estimate, name, False))
    margin = timedelta(days=max(reach, 7))
    dates = list(days_between(first - margin, last + margin))
    days, waiting = [], 0.0
    for day in dates:
        weekday, opening = weekday_of(day), settings.opening(calendar, day)
        if opening.sessions:
            days.append(_DiaryDay(weekday, opening, 1 + estimate.demand.rush_share * waiting))
            waiting = 0.0
        else:
            is_holiday = bool(settings.calendars[calendar].hours.get(weekday))
            days.append(_DiaryDay(weekday, opening, float(not is_holiday)))
            waiting = min(waiting + is_holiday, _MOST_WAITING_DAYS)
    return dates, _diary(settings, calendar, estimate, days)


def _diary(
    settings: Settings, calendar: str, estimate: CalendarEstimate, days: Sequence[_DiaryDay]
) -> Diary:
    usual = settings.calendars[calendar]
    layouts = [problems.day_layout(settings, calendar, usual.usual_opening(d)) for d in WEEKDAYS]
    layout = next(each for each in layouts if each.slot_starts)
    hours = [problems.hours_fields(settings, calendar, each) for each in layouts]
    weekly = sum(sum(each.asked.values()) for each in estimate.complaints.values())
    scale = problems.demand_scale(weekly / 7, sum(map(problems.places_in, hours)) / 7)
    kinds = [
        RequestClass(channel, complaint)
        for channel in ("advance", "walk_in")
        for complaint in problems.planned_complaints(settings, estimate)
    ]
    classes = [_visit_class(settings, layout, estimate, kind) for kind in kinds]
    described = {day: _day(settings, calendar, estimate, day, scale) for day in set(days)}
    daily = max(weekly / sum(bool(each.slot_starts) for each in layouts), 1.0)
    spec = {
        "day": problems.cost_fields(settings, layout) | {"classes": classes},
        "patients": {kind.name: _patients(settings, estimate, kind) for kind in kinds},
        "early_ticks": _minutes_early(settings, estimate) / layout.tick_minutes,
        "days": [described[day] for day in days],
        "demand_variation": min(math.sqrt(max(estimate.demand.overdispersion - 1, 0) / daily), 1),
    }
    try:
        return Diary.from_dict(spec)
    except ValueError as error:
        raise unsolvable(calendar, error) from None


def _minutes_early(settings: Settings, estimate: CalendarEstimate) -> float:
    """How long before its slot a visit can start on average, net of the patients who are late."""
    stages = estimate.stages
    if stages.lateness is None or stages.most_minutes_early is None:
        return settings.booking.minutes_early
    ahead = -np.array(stages.lateness.quantiles) - (stages.ready_minutes or 0.0)
    return round(max(float(np.minimum(ahead, stages.most_minutes_early).mean()), 0.0), 2)


def unsolvable(calendar: str, error: ValueError) -> ClinicError:
    return ClinicError(Message("unsolvable", "check_calendar", calendar=calendar, error=str(error)))


def _visit_class(
    settings: Settings, layout: DayLayout, estimate: CalendarEstimate, kind: RequestClass
) -> dict[str, Any]:
    """The diary's class for a kind of request. On the day of asking it needs a call-in's notice."""
    minutes = problems.provider_minutes(estimate, kind.complaint)
    reached = np.cumsum(minutes)
    # The far tail is folded in, keeping the mean: fewer states make the backlog chain faster.
    longest = min(reached.searchsorted(_LENGTHS_KEPT * reached[-1]), problems.MAX_VISIT_MINUTES)
    ticks = max(math.ceil(longest / layout.tick_minutes), 1)
    same_day = kind._replace(channel="call_in") if kind.channel == "advance" else kind
    visit = problems.visit_class(settings, layout, estimate, same_day, ticks)
    shown = on_ticks(minutes, layout.tick_minutes, ticks)
    return visit | {
        "name": kind.name,
        "lengths": [0, *(round(q, problems.DECIMALS) for q in shown)],
    }


def _windows(estimate: CalendarEstimate, name: str, walk_in: bool) -> list[dict[str, Any]]:
    complaint = estimate.complaint(name)
    own = [each for each in complaint.windows if each.walk_in == walk_in and each.share > 0]
    total = sum(each.share for each in own)
    shares: defaultdict[tuple[int, int], float] = defaultdict(float)
    for window in own:
        firsts = [window.first]
        if complaint.windows_assumed and window.first == 1:
            firsts = [min(lead, window.last) for lead in _typical_leads(estimate)]
        for first in firsts:
            first -= 7 * math.ceil(max(first - _LATEST_FIRST_DAY, 0) / 7)
            last = first + min(window.last - window.first, _WIDEST_WINDOW)
            shares[first, last] += window.share / total / len(firsts)
    return [
        {"first": first, "last": last, "share": round(share, 6)}
        for (first, last), share in (shares or {(0, 0): 1.0}).items()
    ]


def _typical_leads(estimate: CalendarEstimate) -> list[int]:
    """Typical days from asking to the visit, on which guessed windows are taken to start.

    A guessed window starts tomorrow, but the real one may start as late as it was booked. Prices
    learned without such requests could shut them out. No patient's own window is moved.
    """
    reached = np.cumsum(estimate.demand.days_ahead)
    return [max(int(reached.searchsorted(share * reached[-1])), 1) for share in _LEAD_QUANTILES]


def _patients(settings: Settings, estimate: CalendarEstimate, kind: RequestClass) -> dict[str, Any]:
    complaint = estimate.complaint(kind.complaint)
    rules = settings.complaints.get(kind.complaint, ComplaintSettings())
    if kind.channel == "walk_in":
        no_show = [round(complaint.no_show_by_channel["walk_in"].value, 5)]
        return {"windows": _windows(estimate, kind.complaint, True), "no_show": no_show}
    return {
        "windows": _windows(estimate, kind.complaint, False),
        "no_show": [round(chance, 5) for chance in complaint.no_show_by_days],
        "cancel": [round(chance, 5) for chance in estimate.demand.cancel_hazard],
        "can_make": settings.booking.can_make_share,
        "delay_cost": settings.complaint_cost(kind.complaint, "delay_cost_per_day"),
        "target_days": rules.target_days,
    }


def _day(
    settings: Settings, calendar: str, estimate: CalendarEstimate, day: _DiaryDay, scale: float
) -> dict[str, Any]:
    layout = problems.day_layout(settings, calendar, day.opening)
    hours, times = None, {"advance": [1.0]}
    if layout.slot_starts:
        hours = problems.hours_fields(settings, calendar, layout)
        times = {
            channel: estimate.request_shares(day.weekday, timed_as, layout.slot_starts)
            for channel, timed_as in (("advance", "call_in"), ("walk_in", "walk_in"))
        }
    requests = {}
    for name, complaint in estimate.complaints.items():
        walk_in = sum(window.share for window in complaint.windows if window.walk_in)
        asked = scale * day.volume * complaint.asked.get(day.weekday, 0.0)
        for channel, shares in times.items():
            if (count := asked * (walk_in if channel == "walk_in" else 1 - walk_in)) > 1e-6:
                requests[RequestClass(channel, name).name] = [round(count * s, 6) for s in shares]
    return {"hours": hours, "requests": requests}
