"""A period's records as the simulator's requests, with the slots that they were really given.

Where the records are silent, each guess is the one that gives another desk the least room to win.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from clinicloop.comparing.replay.period import Period
from estimation import CalendarEstimate
from estimation.requests import lead_days, request_minutes
from solver.compiled import Flags, Floats, Ints
from solver.diary.booking import NEVER
from solver.diary.pages import Assignments
from solver.diary.problem import MAX_WINDOW_DAYS
from solver.simulation.counting_rules import nominal_slots
from solver.simulation.requests import DECLINED

MOST_DAYS_LATER = 7
MOSTLY = 0.8
_LONGEST_LEAD = MAX_WINDOW_DAYS - MOST_DAYS_LATER
# A day is full once it nears its slots, less those that a busy day keeps for its own requests.
_NEARLY, _BUSY_DAY, _MOST_KEPT = 0.9, 0.9, 0.4


class KnownShares(NamedTuple):
    """The shares of requests with a known day of asking, known days wanted, and a slot's time."""

    day_of_asking: float
    window: float
    on_the_grid: float


@dataclass(frozen=True)
class PastRequests:
    """A period's requests, one entry each. Days are numbered as `day_numbers` says."""

    complaint: np.ndarray
    walk_in: Flags
    asked: Ints
    now: Ints
    """The slots of its calendar that had begun, if it was asked for on the day."""
    now_minute: Ints
    """When the next of them starts."""
    turn: Floats
    wanted: Ints
    """The day from which days to a visit count: that of the visit, where leads are unknown."""
    first: Ints
    last: Ints
    """The days to which another desk may move it."""
    has_window: Flags
    day: Ints
    """The day of its record, even if it was declined."""
    slot: Ints  # or DECLINED
    near: Ints
    """The slot that the desk meant for it: its real one, or DECLINED if it really got none."""
    off_grid: Ints
    """The minutes from its slot's start to its real one."""
    minutes: Floats  # that it was booked for, or NaN
    span: Ints
    cancelled_on: Ints  # or NEVER
    calendar: Ints
    """The number of its real calendar, among those that are replayed together."""
    usual: np.ndarray
    """The name of its usual provider's calendar, or None."""
    is_fixed: Flags
    """Whether it stays where it was, whoever books."""

    @property
    def booked(self) -> Flags:
        return np.asarray(self.slot != DECLINED)

    @property
    def due(self) -> Flags:
        return np.asarray(self.booked & (self.cancelled_on == NEVER))

    @property
    def given(self) -> Assignments:
        day = np.where(self.booked, self.day, DECLINED)
        return Assignments(day, self.slot.copy(), self.cancelled_on, self.calendar.copy())

    def only(self, rows: Flags | Ints) -> Self:
        return replace(self, **{name: values[rows] for name, values in vars(self).items()})

    def later(self, days: int) -> Self:
        moved = {n: getattr(self, n) + days for n in ("asked", "wanted", "first", "last", "day")}
        cancelled_on = np.where(self.cancelled_on == NEVER, NEVER, self.cancelled_on + days)
        return replace(self, **moved, cancelled_on=cancelled_on)

    def joined(self, *others: Self) -> Self:
        """These requests and the others, in order of asking."""
        parts = [vars(each) for each in (self, *others)]
        whole = replace(self, **{n: np.concatenate([part[n] for part in parts]) for n in parts[0]})
        return whole.only(np.lexsort([whole.turn, whole.now_minute, whole.asked]))


def day_numbers(period: Period) -> range:
    """The numbers of the period's dates. Day n has the hours of date n modulo their count."""
    cycle = len(period.dates)
    start = cycle * (MAX_WINDOW_DAYS // cycle + 2)
    return range(start, start + cycle)


def past_requests(period: Period, estimate: CalendarEstimate) -> tuple[PastRequests, KnownShares]:
    settings, random = period.settings, np.random.default_rng(period.settings.solver.seed)
    visits, start = period.visits.reset_index(drop=True), day_numbers(period).start

    def days_of(column: str) -> Floats:
        days = (visits[column] - pd.Timestamp(period.dates[0])).dt.days
        return np.asarray(days + start, dtype=float)

    day, outcome = days_of("day").astype(np.int64), visits["outcome"].to_numpy()
    walk_in, declined = (visits["channel"] == "walk_in").to_numpy(), outcome == "declined"
    lead = lead_days(visits)
    lead[walk_in | (np.isnan(lead) & (visits["channel"] != "advance"))] = 0
    dated = ~np.isnan(lead)
    usual_leads = np.array(estimate.demand.days_ahead or [0.0, 1.0])
    lead[~dated] = np.maximum(_drawn(random, usual_leads, int((~dated).sum())), 1)
    asked = day - np.minimum(lead, _LONGEST_LEAD).astype(np.int64)
    slot = _slots(period, visits, random)
    off_grid = visits["start_minute"].to_numpy() - _minute_of(period, day, slot)
    cancelled_on = _cancellations(days_of("cancelled_on"), asked, day, estimate, random)
    now, turn = _moments(period, visits, asked == day, slot, random)

    stated = list(map(settings.complaint, visits["complaint"]))
    asked_on = np.where(dated & ~walk_in, asked, np.nan)
    usual = asked_on + np.array([each.days_wanted for each in stated], float).reshape(-1, 2).T
    recorded = np.array([days_of("wanted_from"), days_of("wanted_until")])
    first, last = np.where(np.isnan(recorded), usual, recorded)
    has_window = ~np.isnan(first)
    wanted = np.where(has_window, np.clip(first, asked, day), day - lead).astype(np.int64)
    later = np.minimum(day - asked, MOST_DAYS_LATER) * ~declined
    # A day that the patient took was one that they could take, whatever their window says.
    last = np.clip(np.where(np.isnan(last), day + later, last), day, asked + MAX_WINDOW_DAYS)
    is_fixed = visits[["series_id", "other_calendars"]].notna().any(axis=1).to_numpy() | np.array(
        [not each.movable or each.group_size > 1 for each in stated], dtype=bool
    )
    past = PastRequests(
        complaint=visits["complaint"].to_numpy(),
        walk_in=walk_in,
        asked=asked,
        now=now,
        now_minute=_minute_of(period, day, now) * (asked == day),
        turn=turn,
        wanted=wanted if dated.mean() >= MOSTLY else day,
        first=np.where(has_window | (asked == day), wanted, np.where(dated, asked + 1, day)),
        last=last.astype(np.int64),
        has_window=has_window | walk_in,
        day=day,
        slot=np.where(declined, DECLINED, slot),
        near=np.where(declined, DECLINED, slot),
        off_grid=off_grid * period.has_times,
        minutes=visits["booked_minutes"].to_numpy(float),
        span=_spans(period, visits),
        cancelled_on=np.where(outcome == "cancelled", cancelled_on, NEVER),
        calendar=np.zeros_like(day),
        usual=visits["usual_calendar"].to_numpy(),
        is_fixed=is_fixed & ~declined,
    ).joined()
    first = np.where(past.has_window, past.first, _first_day_denied(period, past))
    on_grid = float((off_grid == 0).mean())
    known = KnownShares(float(dated.mean()), float(past.has_window.mean()), on_grid)
    return replace(past, first=first), known


def _drawn(random: np.random.Generator, shares: Floats, count: int) -> Ints:
    return np.asarray(random.choice(len(shares), count, p=shares / shares.sum()), dtype=np.int64)


def _slots(period: Period, visits: pd.DataFrame, random: np.random.Generator) -> Ints:
    """The nearest open slot."""
    slots = np.zeros(len(visits), dtype=np.int64)
    for day, own in visits.groupby(visits["day"].dt.date):
        numbers, starts = np.array(period.open_slots(day)), np.array(period.layout(day).slot_starts)
        nearest = abs(own["start_minute"].to_numpy()[:, None] - starts[numbers]).argmin(axis=1)
        if not period.has_times:
            nearest = random.permutation(len(own)) * len(numbers) // len(own)
        slots[own.index] = numbers[nearest]
    return slots


def _minute_of(period: Period, day: Ints, slot: Ints) -> Ints:
    """When each of these slots starts. The one after a day's last starts at closing."""
    minutes = np.zeros_like(day)
    for number in np.unique(day):
        layout, own = period.layout(period.dates[number % len(period.dates)]), day == number
        minutes[own] = np.take([*layout.slot_starts, layout.closing_minute], slot[own], mode="clip")
    return minutes


def _spans(period: Period, visits: pd.DataFrame) -> Ints:
    """The slots that the desk gave each visit. With no word of it, that is one."""
    slot_minutes = period.settings.calendars[period.calendar].slot_minutes
    usual = visits.groupby("complaint")["booked_minutes"].transform("median")
    minutes = visits["booked_minutes"].fillna(usual).fillna(slot_minutes)
    return nominal_slots(minutes.to_numpy(float) / slot_minutes)


def _cancellations(
    recorded: Floats,
    asked: Ints,
    day: Ints,
    estimate: CalendarEstimate,
    random: np.random.Generator,
) -> Ints:
    """The day on which each would be cancelled: that of its record, else one drawn."""
    hazard = np.array(estimate.demand.cancel_hazard) + 1e-9
    reached = np.pad(hazard, (0, MAX_WINDOW_DAYS), mode="edge").cumsum()
    to_go = reached.searchsorted(random.random(len(day)) * reached[np.maximum(day - asked - 1, 0)])
    return np.clip(np.where(np.isnan(recorded), day - to_go, recorded), asked, day).astype(np.int64)


def _moments(
    period: Period, visits: pd.DataFrame, same_day: Flags, slot: Ints, random: np.random.Generator
) -> tuple[Ints, Floats]:
    """The slots that had begun when each was asked for on its day, and its turn among equals.

    Its real slot is always within reach. With no time on record, no earlier one is.
    """
    booking = period.settings.booking
    slot_minutes = period.settings.calendars[period.calendar].slot_minutes
    minute = pd.Series(request_minutes(visits))
    begun = np.full(len(visits), np.nan)
    for day, own in minute[same_day].dropna().groupby(visits["day"].dt.date):
        begun[own.index] = np.searchsorted(period.layout(day).slot_starts, own)
    walk_in = (visits["channel"] == "walk_in").to_numpy()
    latest = slot - np.where(walk_in, 0, -(-booking.call_in_notice_minutes // slot_minutes))
    soonest = np.where(
        walk_in, slot + 1 - max(booking.walk_in_within_minutes // slot_minutes, 1), 0
    )
    now = np.maximum(np.fmin(begun, latest), soonest).clip(0)
    was_declined = (visits["outcome"] == "declined").to_numpy()
    now = np.where(was_declined & ~np.isnan(begun), begun, now)
    turn = minute.fillna(0).to_numpy() + random.random(len(visits))
    return (now * same_day).astype(np.int64), turn


def _first_day_denied(period: Period, past: PastRequests) -> Ints:
    """The first of the full days that led up to each visit, as the diary stood at its asking.

    A patient who passed over a day with room is taken to have wanted nothing so early.
    """
    numbers, day, cancelled_on = day_numbers(period), past.day, past.cancelled_on
    room = np.zeros(numbers.stop)
    room[numbers.start :] = [period.places(each) for each in period.dates]
    slots = past.span * past.booked
    same_day = np.bincount(day, slots * (past.asked == day), len(room))
    kept = np.quantile(same_day[room > 0] / room[room > 0], _BUSY_DAY)
    full = (room * _NEARLY * max(1 - kept, 1 - _MOST_KEPT)).tolist()
    first, taken = day.copy(), [0] * len(room)
    cancelling = sorted(np.flatnonzero(cancelled_on != NEVER), key=lambda r: -cancelled_on[r])
    for request, asked in enumerate(past.asked):
        while cancelling and cancelled_on[cancelling[-1]] < asked:
            gone = cancelling.pop()
            taken[day[gone]] -= slots[gone]
        for earlier in reversed(range(max(past.first[request], numbers.start), day[request])):
            if taken[earlier] < full[earlier]:
                break
            if full[earlier]:
                first[request] = earlier
        taken[day[request]] += slots[request]
    return first
