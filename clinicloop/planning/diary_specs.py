"""Estimates and settings to the diaries of a group's calendars, and of the desk that books them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from clinicloop.booking.layout import DayLayout
from clinicloop.booking.requests import RequestClass
from clinicloop.common.errors import ClinicError
from clinicloop.common.messages import Message
from clinicloop.planning import problems
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import Weekday
from estimation import CalendarEstimate
from estimation.ticks import on_ticks
from solver.diary import Diary
from solver.diary.problem import MAX_WINDOW_DAYS

_WIDEST_WINDOW = 35
_LATEST_FIRST_DAY = MAX_WINDOW_DAYS - _WIDEST_WINDOW
_LENGTHS_KEPT = 0.995
_LEAD_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)


class DiaryDay(NamedTuple):
    weekday: Weekday
    layout: DayLayout
    volume: float = 1.0  # of the weekday's usual requests


@dataclass(frozen=True)
class Diaries:
    """Makes diaries with the same classes. Requests and their windows are those of `pooled`.

    With `as_booked`, a class's lengths are over bookings of all lengths. Otherwise they are the
    usual booking's, and requests are scaled to bring the same work. A window that opens after
    `latest_first_day` is moved closer by whole weeks.
    """

    settings: Settings
    pooled: CalendarEstimate
    as_booked: bool
    latest_first_day: int = _LATEST_FIRST_DAY

    @property
    def kinds(self) -> list[RequestClass]:
        complaints = problems.planned_complaints(self.settings, self.pooled)
        return [RequestClass(way, name) for way in ("advance", "walk_in") for name in complaints]

    @property
    def reach(self) -> int:
        """The days from asking within which every window ends."""
        names = self.pooled.complaints
        return max(int(each["last"]) for name in names for each in self._windows(name, False))

    def of_desk(
        self, calendar: str, days: Sequence[DiaryDay], places: float, open_days: int
    ) -> Diary:
        """The diary with all requests. A usual week has so many `places` and `open_days`."""
        weekly = sum(sum(each.asked.values()) for each in self.pooled.complaints.values())
        scale, daily = problems.demand_scale(weekly / 7, places / 7), max(weekly / open_days, 1.0)
        requests = {day: self._requests(day, scale) for day in set(days)}
        variation = min(math.sqrt(max(self.pooled.demand.overdispersion - 1, 0) / daily), 1)
        layouts = [day.layout for day in days]
        return self._diary(calendar, self.pooled, layouts, [requests[d] for d in days], variation)

    def of_partner(
        self,
        calendar: str,
        estimate: CalendarEstimate,
        layouts: Sequence[DayLayout],
        mix: dict[str, float],
    ) -> Diary:
        """The diary of one calendar among several. Its requests only say what its case mix is."""
        requests = {name: [share] for name, share in mix.items()}
        return self._diary(calendar, estimate, layouts, [requests, *({} for _ in layouts[1:])])

    def _diary(
        self,
        calendar: str,
        estimate: CalendarEstimate,
        layouts: Sequence[DayLayout],
        requests: Sequence[dict[str, list[float]]],
        variation: float = 0.0,
    ) -> Diary:
        settings, layout, kinds = self.settings, layouts[0], self.kinds
        hours = {
            each: problems.hours_fields(settings, calendar, each) if each.slot_starts else None
            for each in set(layouts)
        }
        classes = [_visit_class(settings, layout, estimate, k, self.as_booked) for k in kinds]
        spec = {
            "day": problems.cost_fields(settings, layout) | {"classes": classes},
            "patients": {k.name: self._patients(estimate, k) for k in kinds},
            "early_ticks": _minutes_early(settings, estimate) / layout.tick_minutes,
            "days": [
                {"hours": hours[each], "requests": own}
                for each, own in zip(layouts, requests, strict=True)
            ],
            "demand_variation": variation,
        }
        try:
            return Diary.from_dict(spec)
        except ValueError as error:
            raise unsolvable(calendar, error) from None

    def _patients(self, estimate: CalendarEstimate, kind: RequestClass) -> dict[str, Any]:
        settings, complaint = self.settings, estimate.complaint(kind.complaint)
        is_walk_in = kind.channel == "walk_in"
        windows = self._windows(kind.complaint, is_walk_in)
        if is_walk_in:
            no_show = [round(complaint.no_show_by_channel["walk_in"].value, 5)]
            return {"windows": windows, "no_show": no_show}
        return {
            "windows": windows,
            "no_show": [round(chance, 5) for chance in complaint.no_show_by_days],
            "cancel": [round(chance, 5) for chance in self.pooled.demand.cancel_hazard],
            "can_make": settings.booking.can_make_share,
            "delay_cost": settings.complaint_cost(kind.complaint, "delay_cost_per_day"),
            "target_days": settings.complaint(kind.complaint).target_days,
        }

    def _windows(self, name: str, walk_in: bool) -> list[dict[str, Any]]:
        complaint = self.pooled.complaint(name)
        own = [each for each in complaint.windows if each.walk_in == walk_in and each.share > 0]
        total = sum(each.share for each in own)
        not_before, within = self.settings.complaint(name).days_wanted
        is_open_ended = complaint.windows_assumed or (not_before and within is None)
        shares: defaultdict[tuple[int, int], float] = defaultdict(float)
        for window in own:
            firsts = [window.first]
            if is_open_ended and window.first == (not_before or 1):
                firsts = np.clip(_typical_leads(self.pooled), window.first, window.last).tolist()
            for first in firsts:
                first -= 7 * math.ceil(max(first - self.latest_first_day, 0) / 7)
                last = first + min(window.last - window.first, _WIDEST_WINDOW)
                shares[first, last] += window.share / total / len(firsts)
        return [
            {"first": first, "last": last, "share": round(share, 6)}
            for (first, last), share in (shares or {(0, 0): 1.0}).items()
        ]

    def _requests(self, day: DiaryDay, scale: float) -> dict[str, list[float]]:
        times, requests = {"advance": [1.0]}, {}
        if starts := day.layout.slot_starts:
            times = {
                channel: self.pooled.request_shares(day.weekday, timed_as, starts)
                for channel, timed_as in (("advance", "call_in"), ("walk_in", "walk_in"))
            }
        for name, complaint in self.pooled.complaints.items():
            walk_in = sum(window.share for window in complaint.windows if window.walk_in)
            asked = scale * day.volume * complaint.asked.get(day.weekday, 0.0)
            asked *= 1 if self.as_booked else complaint.mean_scale
            for channel, shares in times.items():
                if (count := asked * (walk_in if channel == "walk_in" else 1 - walk_in)) > 1e-6:
                    key = RequestClass(channel, name).name
                    requests[key] = [round(count * share, 6) for share in shares]
        return requests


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
    settings: Settings,
    layout: DayLayout,
    estimate: CalendarEstimate,
    kind: RequestClass,
    as_booked: bool,
) -> dict[str, Any]:
    """The diary's class for a kind of request. On the day of asking it needs a call-in's notice."""
    minutes = problems.provider_minutes(estimate, kind.complaint, as_booked=as_booked)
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


def _typical_leads(estimate: CalendarEstimate) -> list[int]:
    """Typical days from asking to the visit, on which open-ended windows are taken to start.

    A guessed window starts tomorrow, or after `not_before_days`, but the real one may start as late
    as it was booked. Prices and openings made without such requests could shut them out. No
    patient's own window is moved.
    """
    reached = np.cumsum(estimate.demand.days_ahead)
    return [max(int(reached.searchsorted(share * reached[-1])), 1) for share in _LEAD_QUANTILES]
