"""The slots of one calendar's date that a request may be given, with their gains."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime, time
from functools import cached_property

import numpy as np

from clinicloop.booking.bookings import Booking
from clinicloop.booking.load import NEXT_BOOKING, WHOLE_DAY, BookedVisit, Flags, Load
from clinicloop.booking.published import Asked, PublishedDay
from clinicloop.booking.requests import Request
from clinicloop.booking.rules import Placement
from clinicloop.booking.watch import Prospect, Watch
from clinicloop.common.complaints import complaint_name
from clinicloop.common.dates import MINUTES_PER_DAY
from clinicloop.settings.hours import Spans
from solver.compiled import Floats, Ints
from solver.diary.dates import Appraisal, window_prices
from solver.diary.prices import less_ordering_costs

_NEXT_SLOTS = 3  # that a walk-in is shown beyond the limit
_NO_LIMIT = float("inf")


class DateSlots:
    """One date's slots that keep the rules and suit the patient, in order of time.

    A place is an index into its arrays. Gains are whole once `price_together` has had the date.
    `wanted` is the first day wanted, and `shared` is as `Diaries.shared` gives it.
    """

    def __init__(
        self,
        load: Load,
        request: Request,
        at: datetime | None,
        wanted: date,
        shared: tuple[Placement, ...] = (),
        watch: Watch | None = None,
    ) -> None:
        self.load, self.watch, self.request = load, watch, request
        self.policy = policy = load.policy
        delay = max((policy.day - wanted).days, 0)
        is_today = at is not None and at.date() == policy.day
        # In real time since midnight, which is not the clock's on the nights when that changes.
        self._asked_minute = (
            policy.elapsed_at(at.replace(microsecond=0)) if at and is_today else None
        )
        channel = request.channel or ("call_in" if is_today else "advance")
        if delay:  # Whoever is sent to a later day comes by appointment.
            channel = "advance"
        self._complaint = name = complaint_name(
            request.complaint, load.settings.complaint_spellings
        )
        known, self.minutes = policy.complaint_class(name), policy.minutes_of(name, request.minutes)
        self.asked = Asked(known, channel, at, delay, policy.scale(known, self.minutes))
        self.visit = policy.visits[known]
        self._in_view, left = load, None  # The bookings that a clerk sees as still standing.
        if watch and watch.state.live:
            left = watch.remainder(policy.starts[policy.slots_begun(at)])
            self._in_view = load.beside(left.bookings + [b for b in load.bookings if b.is_hold])
        self._left, self._weighed = left, self._in_view if policy.diary else load
        self.appraisal = self._weighed.appraise(self.asked, left)
        self.slots, self.gains, self._waits = self.appraisal.before_price
        self.starts: Ints = policy.start_minutes[self.slots - 1]
        lead = (policy.day - at.date()).days if at else load.lead(self.asked)
        allowed, self._broken = load.broken_by_slot(name, self.minutes, lead, shared)
        self._allowed, self._suiting = (
            allowed[self.slots - 1],
            self._suits(self.starts, self.minutes),
        )
        self.keep(self._allowed & self._suiting)
        self.sessions: dict[int, BookedVisit] = {}
        """The group sessions that the patient could join, by start."""
        self.group_size = load.settings.complaint(name).group_size
        if self.group_size > 1:
            self._add_sessions(lead, shared)
        self.repeats: list[DateSlots] = []
        self._price = self.provider_cost = 0.0
        self._last_in_limit = _NO_LIMIT

    @cached_property
    def _outlook(self) -> tuple[dict[int, Prospect], int | None]:
        """On a live day, the patient's prospect at each start, and how far behind the day is."""
        if not (self.watch and self._left):
            return {}, None
        starts = self.starts.tolist()
        times = [self.policy.moment(start) for start in starts]
        prospects, behind = self.watch.prospects(times, self.asked.complaint, self.asked.channel)
        return dict(zip(starts, prospects, strict=True)), behind

    @property
    def prospects(self) -> dict[int, Prospect]:
        return self._outlook[0]

    @property
    def behind_minutes(self) -> int | None:
        return self._outlook[1]

    def gains_after(self, starts: Sequence[int]) -> Floats:
        """Each place's gain before the price, had other such requests been given these starts."""
        policy, (_, channel, at, *_) = self.policy, self.asked
        visits = [
            BookedVisit(
                Booking(policy.moment(start), self._complaint, channel, at),
                Placement(policy.calendar, self._complaint, start, self.minutes),
            )
            for start in starts
        ]
        load = self._weighed.with_visits([*self._weighed.visits, *visits])
        slots, gains, _ = load.appraise(self.asked, self._left).before_price
        by_slot = np.full(len(policy.starts) + 1, -np.inf)
        by_slot[slots] = gains
        return by_slot[self.slots]

    def why_not(self, minute: float) -> str:
        """Why no place starts at this minute, as a clause."""
        starts = self.policy.layout.slot_starts
        if minute not in starts:
            return "no slot starts then"
        rule = self._broken[starts.index(minute)]
        return rule.reason if rule else "the slot is full"

    @property
    def has_free_slot(self) -> bool:
        """Whether any slot keeps the rules, whatever the patient's hours."""
        return bool(self._allowed.any())

    @property
    def blocks_in_the_way(self) -> Spans | None:
        """The blocked time on the slots that suit the patient; None if any of them is open."""
        layout, starts = self.policy.layout, self.policy.start_minutes
        suiting = np.flatnonzero(self._suits(starts, self.minutes) & self.policy.exists) + 1
        wanted = {*suiting.tolist()}.difference(layout.closed_slots)
        if not wanted <= self.load.shut:
            return None
        blocks = self.load.blocked
        return tuple(each for each in blocks if wanted & layout.slots_shut(WHOLE_DAY, (each,)))

    def _suits(self, starts: Ints, minutes: int) -> Flags | bool:
        """Which starts the patient can make, or True for all."""
        request, policy = self.request, self.policy
        suits: Flags | bool = True
        if self._asked_minute is not None:
            notice = self.load.settings.booking.call_in_notice_minutes
            notice *= self.asked.channel == "call_in"
            suits &= policy.elapsed(starts) >= self._asked_minute + notice
        if request.hours:
            spans = (_minutes(*span) for span in request.hours)
            suits &= np.any([(first <= starts) & (starts < end) for first, end in spans], axis=0)
        if request.between:
            (first, end), begins = map(policy.elapsed_at, request.between), policy.elapsed(starts)
            suits &= (first <= begins) & (begins + minutes <= end)
        return suits

    def keep(self, places: Flags | Ints) -> None:
        self.slots, self.starts = self.slots[places], self.starts[places]
        self.gains, self._waits = self.gains[places], self._waits[places]

    def _add_sessions(self, lead: int, shared: tuple[Placement, ...]) -> None:
        """A patient who joins a session takes no more of the provider's time, and pays no price."""
        load, settings, name = self.load, self.load.settings, self._complaint
        held = [each for each in load.visits if each.placement.complaint == name]
        self.keep(~np.isin(self.starts, [each.placement.start for each in held]))
        self.sessions = {
            own.start: each
            for each in held
            if (own := each.placement).leads
            and each.booking.patients < self.group_size
            and lead >= 0
            if np.all(self._suits(np.array([own.start]), own.minutes))
            if load.may_join(each, lead, shared)
        }
        revenue = settings.complaint(name).revenue
        revenue = settings.money.revenue_per_visit if revenue is None else revenue
        gain = self.appraisal.show_probability * revenue
        gain += settings.complaint_cost(name, "decline_cost")
        gain -= self.visit.cost_of_delay(self.asked.delay)
        starts = np.array(list(self.sessions), dtype=np.int64)
        self.starts = np.append(self.starts, starts)
        self.slots = np.append(self.slots, np.take(self.policy.slot_at, starts))
        self.gains = np.append(self.gains, np.full(len(starts), gain))
        self._waits = np.append(self._waits, np.zeros(len(starts)))
        self.keep(self.starts.argsort())

    @property
    def is_session(self) -> Flags:
        if self.sessions:
            return np.isin(self.starts, list(self.sessions))
        return np.zeros(len(self.starts), dtype=bool)

    @property
    def is_set_aside(self) -> Flags:
        """Whoever booked a visit for longer than usual meant to keep that time for it."""
        found = self._in_view.is_set_aside[self.slots - 1]
        return found & ~self.is_session if self.sessions else found

    def split_costs(self, free: Ints) -> Floats | float:
        """What each place pays for cutting a stretch of the `free` slots in two."""
        if not self._has_no_overlap_rule:
            return 0.0
        return self.appraisal.split_costs(self.slots, free) * ~self.is_session

    @property
    def _has_no_overlap_rule(self) -> bool:
        return self.load.rules(self._complaint).has_no_overlap_rule

    def prefer_sooner(self) -> None:
        """Takes the cost of haste off the gains, where the patient has a choice of dates."""
        if cost := self.visit.cost_of_haste(self.asked.delay):
            self.gains = less_ordering_costs(self.gains, cost)

    def charge(self, price: float) -> None:
        """Takes the day's price and the patient's own costs off the gains."""
        settings, shows = self.load.settings, self.appraisal.show_probability
        if self.request.usual_calendar not in (None, self.policy.calendar):
            cost = settings.complaint_cost(self._complaint, "other_provider_cost")
            self.provider_cost = shows * cost
        self._price, self.gains = price, self.gains - (price + self.provider_cost)
        if self.sessions:
            self.gains += price * self.is_session
        if self._has_no_overlap_rule:  # Some patients can make only the middle of a stretch.
            free = self.appraisal.before_price.slots[self._allowed]
            self.gains = less_ordering_costs(self.gains, self.split_costs(free))
        if self.asked.scale > 1 and self.request.minutes:
            # Time that was asked for must be there to give.
            self.keep(
                self._ends_by(self.policy.layout.sessions) & self._ends_by(self.load.open_hours)
            )
        if self.asked.channel == "walk_in" and self._asked_minute is not None:
            limit = max(settings.booking.walk_in_within_minutes, self.policy.layout.slot_minutes)
            self._last_in_limit = self._asked_minute + limit
            beyond = self.beyond_limit
            worthwhile = beyond & (self.gains > 0)
            self.keep(~beyond | (worthwhile & (worthwhile.cumsum() <= _NEXT_SLOTS)))
            self.gains = self.gains - self.waiting_costs
        self.recommend()

    def _ends_by(self, spans: Spans) -> Flags:
        ends = self.starts + self.minutes
        within = [(first <= self.starts) & (ends <= end) for first, end in spans]
        return np.asarray(np.any(within, axis=0))

    @property
    def minutes_until_start(self) -> Floats:
        return np.asarray(self.policy.elapsed(self.starts) - (self._asked_minute or 0.0))

    @property
    def waiting_costs(self) -> Floats:
        """The cost of a walk-in's wait from arrival until each place starts."""
        cost = self.load.settings.money.wait_cost_per_minute * self.appraisal.show_probability
        return cost * self.minutes_until_start

    def recommend(self, sound: Flags | bool = True) -> None:
        """Decides which of the `sound` places are worth offering."""
        if self.has_limit:
            sound = sound & ~self.beyond_limit
        may_be_given = ~self.is_set_aside & sound
        self.recommended: Flags = (self.gains > 0) & may_be_given
        if self.visit.always_accept and may_be_given.any():
            self.recommended[np.where(may_be_given, self.gains, -np.inf).argmax()] = True

    @cached_property
    def best_gain(self) -> float:
        """The highest gain. It is cached, so ask only once the gains are whole."""
        return max(self.gains.tolist(), default=-np.inf)

    @property
    def has_limit(self) -> bool:
        """Whether the patient is a walk-in who is waiting, and so should be seen soon."""
        return self._last_in_limit < _NO_LIMIT

    @property
    def beyond_limit(self) -> Flags:
        """Which places start later than a walk-in may be made to wait."""
        return self.policy.elapsed(self.starts) >= self._last_in_limit

    def drop_beyond_limit(self) -> None:
        self.keep(~self.beyond_limit)
        self.recommend()

    def rules_in_the_way(self, *, of_good_slots: bool) -> Counter[tuple[str, str]]:
        """How many of the slots that suit the patient each rule forbids, by its reason and key."""
        slots, gains, _ = self.appraisal.before_price
        ruled_out = (
            ~self._allowed & self._suiting & (gains > (self._price if of_good_slots else -np.inf))
        )
        broken = [rule for slot in slots[ruled_out].tolist() if (rule := self._broken[slot - 1])]
        if not of_good_slots and any(rule.is_providers_time for rule in broken):  # It is just full.
            broken = [
                each
                for each in broken
                if not (each.is_providers_time or each.is_blocked_time or each.is_opening_hours)
            ]
        settings = self.load.settings
        return Counter((rule.reason, rule.key_for(self._complaint, settings)) for rule in broken)

    @cached_property
    def overruns(self) -> list[str | None]:
        """By slot from 0, what the visit would run into."""
        return self._in_view.overruns(self.minutes)

    @cached_property
    def _is_taken(self) -> list[bool]:
        """By slot from 0. A length that is only a mean may run over; a booked one may not."""
        taken: list[bool] = self._in_view.is_taken.tolist()
        if self.request.minutes or self._complaint in self.policy.plan.booked_minutes:
            return [a or b == NEXT_BOOKING for a, b in zip(taken, self.overruns, strict=True)]
        return taken

    def is_free(self, place: int) -> bool:
        is_taken = self._is_taken[self.slots.item(place) - 1]
        return not is_taken or self.starts.item(place) in self.sessions

    @cached_property
    def any_free(self) -> bool:
        return any(map(self.is_free, range(len(self.slots))))

    def wait_minutes(self, place: int) -> float:
        if self.prospects:
            return round(self.prospects[self.starts.item(place)].wait_minutes, 1)
        return float(round(self._waits.item(place) * self.policy.layout.tick_minutes, 1))


def price_together(dates: Sequence[DateSlots]) -> None:
    """Charges each of a window's dates its price."""
    prices = day_prices([(each.policy, each.appraisal) for each in dates])
    for each, price in zip(dates, prices, strict=True):
        each.charge(price)


def day_prices(dates: Sequence[tuple[PublishedDay, Appraisal]]) -> list[float]:
    """The price of each of a window's dates, which depends on the room in all the others."""
    # Format 1 prices a date alone.
    priced = [number for number, (_, each) in enumerate(dates) if len(each.load)]
    prices = np.zeros(len(dates))
    if priced:
        policies, appraisals = zip(*(dates[number] for number in priced), strict=True)
        first = min(each.day for each in policies)
        numbers: dict[str, int] = {}
        prices[priced] = window_prices(
            appraisals,
            [(each.day - first).days for each in policies],
            [numbers.setdefault(each.calendar, len(numbers)) for each in policies],
        )
    return list(prices.tolist())


def _minutes(first: time, end: time) -> tuple[int, int]:
    return 60 * first.hour + first.minute, 60 * end.hour + end.minute or MINUTES_PER_DAY
