"""One ranking of the slots of several dates and calendars. The server and the client share it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property, lru_cache
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from clinicloop.booking import reasons
from clinicloop.booking.bookings import Booking
from clinicloop.booking.published import Asked, PublishedDay
from clinicloop.booking.requests import Request
from clinicloop.booking.watch import Prospect, Watch
from clinicloop.common.dates import MINUTES_PER_DAY
from ingest.records import Channel

Spans = Sequence[tuple[int, int]]
"""Spans of a day, each from and up to so many local minutes after midnight."""


@dataclass(frozen=True)
class SlotOption:
    start: datetime
    end: datetime
    slot: int
    gain: float
    """Expected profit over not booking the request, less the cost of any delay."""
    expected_wait_minutes: float
    recommended: bool
    reason: str
    calendar: str = ""
    expected_minutes: float = 0.0
    """How long the visit is expected to take."""
    policy_date: date | None = None
    """The date whose policy answered: another than the slot's where that has none yet."""
    expected_start: datetime | None = None
    """When the consultation is likely to begin, where the day is being watched."""


@dataclass(frozen=True)
class Recommendation:
    book: bool
    """Whether to offer the first of `slots`; if not, a wider window is better."""
    complaint: str
    """The complaint that the request was treated as."""
    channel: Channel
    note: str
    slots: list[SlotOption]
    """The slots that can be given, best first."""
    total_recommended: int = 0
    """How many slots are worth offering, whatever the limit on `slots`."""
    live: bool = False
    """Whether today's slots were weighed from the state of the day, and not its bookings alone."""


Watcher = Callable[[PublishedDay, datetime], Watch]
"""A policy's day as the evidence shows it at a time on that day."""


def rank_slots(
    policies: Sequence[PublishedDay],
    request: Request,
    bookings: Mapping[str, Iterable[Booking]],
    *,
    open_hours: Callable[[PublishedDay], Spans | None] = lambda policy: None,
    limit: int | None = None,
    watcher: Watcher | None = None,
) -> Recommendation:
    """Ranks the slots of `policies`, which come in order of date. An earlier slot wins a tie.

    `bookings` are by calendar.
    `open_hours` gives the hours that a date has now, where they may differ from its policy's.
    With no `requested_at`, dates that have passed are replayed as if asked before opening.
    """
    if request.channel not in (None, *get_args(Channel)):
        raise ValueError(f"channel must be advance, call_in or walk_in, not {request.channel!r}")
    first = policies[0]
    by_date: defaultdict[tuple[str, date], list[Booking]] = defaultdict(list)
    for calendar, held in bookings.items():
        for each in held:
            start = each.start.astimezone(first.zone) if each.start.tzinfo else each.start
            by_date[calendar, start.date()].append(each)
    at: datetime | None = first.local(request.requested_at or datetime.now(first.zone))
    if at and not request.requested_at and at.date() > policies[-1].day:
        at = None
    wanted = max(request.wanted_from, at.date()) if at else request.wanted_from
    dates = [
        DateSlots(
            policy,
            request,
            at,
            wanted,
            by_date[policy.calendar, policy.day],
            open_hours(policy),
            watcher(policy, at) if watcher and at and _is_running(policy, at) else None,
        )
        for policy in policies
    ]
    owner = np.arange(len(dates)).repeat([len(each.slots) for each in dates])
    position = np.concatenate([np.arange(len(each.slots)) for each in dates])
    gains = np.concatenate([each.gains for each in dates])
    recommended = np.concatenate([each.recommended for each in dates])
    order = np.lexsort([-gains, ~recommended])[:limit]
    chosen = list(zip(owner[order].tolist(), position[order].tolist(), strict=True))
    in_time = [each for each in dates if each.policy.slots_begun(at) < len(each.policy.starts)]
    narrowed = bool(request.hours or request.between)
    why = {n: _why_that_day(in_time, dates[n], narrowed) for n in {n for n, _ in chosen}}
    slots = [dates[number].option(place, why[number]) for number, place in chosen]
    best, book = dates[chosen[0][0] if chosen else -1], bool(recommended.any())
    any_free = any(each.has_free_slot for each in dates)
    note = reasons.note(book, bool(slots), any_free, bool(in_time))
    if best.policy.is_new(request.complaint):
        note += " The visit type is rare or new, so it is treated as a typical visit."
    watched = [each for each in dates if each.watch]
    today = max(watched, key=lambda each: each.best_gain, default=None)
    if today and today.watch:
        name = today.watch.display_name or f"calendar {today.policy.calendar}"
        whose = name if watched[1:] else None
        note += reasons.today_note(today.behind_minutes, today.watch.state.trouble, whose)
    complaint, channel, *_ = best.asked
    live = today is not None and today.behind_minutes is not None
    return Recommendation(book, complaint, channel, note, slots, int(recommended.sum()), live)


def _is_running(policy: PublishedDay, at: datetime) -> bool:
    return 0 < policy.slots_begun(at) < len(policy.starts)


class DateSlots:
    """The slots of one date that suit the patient."""

    def __init__(
        self,
        policy: PublishedDay,
        request: Request,
        at: datetime | None,
        wanted: date,
        bookings: list[Booking],
        open_hours: Spans | None,
        watch: Watch | None = None,
    ) -> None:
        delay = max((policy.day - wanted).days, 0)
        channel = request.channel or ("call_in" if at and at.date() == policy.day else "advance")
        if delay:  # Whoever is sent to a later day comes by appointment.
            channel = "advance"
        load = policy.load(bookings)
        self.policy, self.booked_share, self._running = policy, load.booked_share, load.running
        self.asked = Asked(policy.complaint_class(request.complaint), channel, at, delay)
        self.visit = policy.visits[self.asked.complaint]
        self.watch, left = watch, None
        if watch and watch.state.live:
            left = watch.remainder(policy.starts[policy.slots_begun(at)])
            self._running = policy.new_load(left.bookings).running
        slots, gains, waits = policy.weigh(self.asked, load, left)
        layout, suits = policy.layout, policy.exists
        if open_hours is not None:
            spans = tuple((opens, closes - layout.slot_minutes + 1) for opens, closes in open_hours)
            suits = suits & _within(layout.slot_starts, spans)
        self.has_free_slot = bool(len(slots))
        if request.hours:
            spans = tuple(_minutes(*span) for span in request.hours)
            suits = suits & _within(layout.slot_starts, spans)
        self._length = layout.slots_taken(self.visit.minutes)
        if request.between:
            midnight = datetime.combine(policy.day, time(), policy.zone)
            first, end = ((each - midnight) / timedelta(minutes=1) for each in request.between)
            starts = np.array(layout.slot_starts)
            suits = suits & (first <= starts) & (starts + self._length * layout.slot_minutes <= end)
        suits = suits[slots - 1]
        self.slots, self.gains, self._waits = slots[suits], gains[suits], waits[suits]
        self._prospects: list[Prospect] = []
        self.behind_minutes: int | None = None
        if watch and left:
            times = [policy.starts[slot - 1] for slot in self.slots]
            self._prospects, self.behind_minutes = watch.prospects(times, *self.asked[:2])
        self.recommended = self.gains > 0
        self.best_gain = float(self.gains.max(initial=-np.inf))
        if self.visit.always_accept and len(self.slots):
            self.recommended[self.gains.argmax()] = True

    @cached_property
    def _plain_day(self) -> str:
        return reasons.day_reason(self.asked.delay, self.visit.target_days, self.booked_share, None)

    def is_free(self, place: int) -> bool:
        return bool(self._running[self.slots.item(place)] < self.policy.layout.providers)

    @cached_property
    def any_free(self) -> bool:
        return any(map(self.is_free, range(len(self.slots))))

    def wait_minutes(self, place: int) -> float:
        if self._prospects:
            return round(self._prospects[place].wait_minutes, 1)
        return float(round(self._waits.item(place) * self.policy.layout.tick_minutes, 1))

    def _overruns(self, slot: int) -> str | None:
        """What a visit of the usual length would run into."""
        layout = self.policy.layout
        for later in range(slot + 1, slot + self._length):
            if later > len(layout.slot_starts):
                return "past closing"
            if later in layout.closed_slots:
                return "into the break"
            if self._running[later] >= layout.providers:
                return "into the next booking"
        return None

    def option(self, place: int, why_that_day: str) -> SlotOption:
        layout, slot, gain = self.policy.layout, self.slots.item(place), self.gains.item(place)
        start, recommended = self.policy.starts[slot - 1], self.recommended.item(place)
        wait, delay = self.wait_minutes(place), self.asked.delay
        reason = reasons.slot_reason(
            gain,
            wait,
            overbooks=not self.is_free(place),
            always_accept=recommended,
            overruns=self._overruns(slot),
            too_late=gain + self.visit.cost_of_delay(delay) > 0,
        )
        seen_at = self._prospects[place].expected_start if self._prospects else None
        if seen_at:
            is_there = self.asked.channel == "walk_in"
            reason += reasons.likely_start(seen_at, self.asked.at if is_there else None)
        if not recommended:  # Why the day is good is no reason for a slot that is not.
            why_that_day = self._plain_day
        return SlotOption(
            start=start,
            end=start + timedelta(minutes=layout.slot_minutes),
            slot=slot,
            gain=round(gain, 2),
            expected_wait_minutes=wait,
            recommended=recommended,
            reason=f"{why_that_day} {reason}",
            calendar=self.policy.calendar,
            expected_minutes=self.visit.minutes,
            policy_date=self.policy.planned_for,
            expected_start=seen_at,
        )


def _why_that_day(dates: Sequence[DateSlots], one: DateSlots, narrowed: bool) -> str:
    before = [each for each in dates if each.policy.day < one.policy.day]
    earlier = None
    if not before and one.asked.delay:
        return reasons.first_open_day(one.booked_share)
    if before:
        best = max(before, key=lambda each: each.best_gain)
        earlier = reasons.EarlierDays(
            has_room=best.any_free or any(each.any_free for each in before),
            is_better=best.best_gain > 0 and best.best_gain >= one.best_gain,
            booked_share=best.booked_share,
            narrowed=narrowed,
        )
    return reasons.day_reason(one.asked.delay, one.visit.target_days, one.booked_share, earlier)


def _minutes(first: time, end: time) -> tuple[int, int]:
    return 60 * first.hour + first.minute, 60 * end.hour + end.minute or MINUTES_PER_DAY


@lru_cache(maxsize=1024)
def _within(starts: tuple[int, ...], spans: Spans) -> NDArray[np.bool_]:
    return np.array([any(first <= start < end for first, end in spans) for start in starts])
