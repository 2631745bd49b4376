"""One visit type's slots on one calendar's date, weighed for a patient who has not yet called."""

from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from clinicloop.booking.date_slots import DateSlots
from clinicloop.booking.load import Flags, Load
from clinicloop.booking.requests import Request
from clinicloop.booking.rules import MIDDAY, Placement
from clinicloop.booking.watch import Watch
from solver.compiled import Floats
from solver.diary.prices import less_ordering_costs


class DateOpenings:
    """The slots that keep the rules, in order of time. Gains are before the price and the delay.

    The best `turns` slots are taken to be booked one after another, and a slot's gain in its turn
    is what it would gain by the time that it is the best one left.
    """

    def __init__(self, slots: DateSlots, complaint: str, turns: int) -> None:
        self.load, self.appraisal, self.visit = slots.load, slots.appraisal, slots.visit
        self.complaint, self.starts = complaint, slots.starts
        self.pays_price: Flags = ~slots.is_session
        self._has_sessions = bool(slots.sessions)
        self.minutes = np.full(len(self.starts), slots.minutes)
        times = self.load.kept("times", lambda: np.array(slots.policy.starts, dtype=object))
        self.times = times[slots.slots - 1]
        for start, session in slots.sessions.items():
            place = self.starts.searchsorted(start)
            self.minutes[place] = session.placement.minutes
            self.times[place] = slots.policy.moment(start)
        self.is_counted = self.load.rules(complaint).counts_visits
        self._is_offered = ~slots.is_set_aside
        delay_cost = self.visit.cost_of_delay(slots.asked.delay)
        self._gains = slots.gains + delay_cost
        self._offered_gains = np.where(self._is_offered, self._gains, -np.inf)
        self._gains_in_turn = self._in_turn(slots, turns) + delay_cost

    def _in_turn(self, slots: DateSlots, turns: int) -> Floats:
        left = self._is_offered & self.pays_price
        gains, taken = slots.gains - slots.split_costs(slots.slots[left]), list[int]()
        while len(taken) < turns and left.any():
            best = int(np.where(left, gains, -np.inf).argmax())
            taken.append(self.starts.item(best))
            left &= np.abs(self.starts - taken[-1]) >= slots.minutes
            if left.any():
                after = slots.gains_after(taken) - slots.split_costs(slots.slots[left])
                gains[left] = np.minimum(after[left], gains[best])
        return gains

    def whole_gains(self, price: float, delay: int, *, is_ranked: bool) -> Floats:
        """Each slot's gain, so many days after the first one wanted.

        In a ranked list, that is in its turn and with haste. Others start from the earliest.
        """
        gains = self._gains_in_turn if is_ranked else self._gains
        gains = gains - (self._charge(price) + self.visit.cost_of_delay(delay))
        haste = is_ranked and self.visit.cost_of_haste(delay)
        return less_ordering_costs(gains, haste) if haste else gains

    def worthwhile(self, price: float, delay_cost: float) -> Flags:
        """Which slots gain anything. A type that is always accepted has at least its best."""
        found: Flags = self._offered_gains > self._charge(price) + delay_cost
        if self.visit.always_accept and not found.any() and self._is_offered.any():
            found[(self._offered_gains - self._charge(price)).argmax()] = True
        return found

    def _charge(self, price: float) -> Floats | float:
        return np.where(self.pays_price, price, 0.0) if self._has_sessions else price

    def placement(self, place: int) -> Placement:
        start, minutes = self.starts.item(place), self.minutes.item(place)
        return Placement(self.load.policy.calendar, self.complaint, start, minutes)

    @cached_property
    def half_days(self) -> list[range]:
        """The places of the morning, and those of the afternoon."""
        noon = int(self.starts.searchsorted(MIDDAY))
        return [range(noon), range(noon, len(self.starts))]


def date_openings(
    load: Load,
    complaint: str,
    at: datetime,
    wanted_days: int,
    turns: int,
    shared: tuple[Placement, ...],
    watch: Watch | None,
) -> DateOpenings:
    """The slots for a window that opens `wanted_days` after `at`. They are kept, unless watched.

    Today's are weighed as a walk-in's, who needs no notice.
    """
    policy, wanted = load.policy, at.date() + timedelta(wanted_days)
    is_today = policy.day == at.date()

    def weigh() -> DateOpenings:
        request = Request(complaint, wanted, "walk_in" if is_today else "advance")
        return DateOpenings(DateSlots(load, request, at, wanted, shared, watch), complaint, turns)

    if watch:
        return weigh()
    now = policy.layout.slots_passed(policy.clock_minute(at)) if is_today else None
    return load.kept((DateOpenings, complaint, at.date(), now, wanted, turns, shared), weigh)
