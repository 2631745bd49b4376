"""A static template: the nearest that a scheduler without an API can come to a policy.

The rule for using one: give a request the earliest feasible slot that lists its class and has
a place left for it. A slot takes `capacity` bookings; once only `held` places are left, they go
to the classes in `held_for`.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from solver.compiled import Flags, Ints
from solver.problem import Problem
from solver.simulation.chance import stream
from solver.simulation.counting_rules import best_spacing
from solver.simulation.day import Rehearsal, fresh_value
from solver.simulation.quotas import Quotas
from solver.simulation.requests import DECLINED, Booker, Demand

_MOVES = 400
_PATTERN_DAYS = 12
_RARE = 0.02


@dataclass(frozen=True)
class TemplateSlot:
    slot: int
    capacity: int  # bookings that may start here; 0 leaves the slot to earlier visits
    classes: tuple[str, ...]
    held: int
    held_for: tuple[str, ...]

    @classmethod
    def listing(cls, slot: int, places: Mapping[str, int]) -> "TemplateSlot":
        """The slot with these `places_for`, of which there may be two different numbers."""
        most = max(places.values(), default=0)
        held = most - min(places.values(), default=0)
        held_for = tuple(name for name, own in places.items() if held and own == most)
        return cls(slot, most, tuple(places), held, held_for)

    def places_for(self, name: str) -> int:
        """The number of bookings at which the slot stops accepting this class."""
        if name not in self.classes:
            return 0
        return self.capacity - (0 if name in self.held_for else self.held)


@dataclass(frozen=True)
class Template:
    """A rule for every slot of the day, and the simulated daily profit of following the rules."""

    slots: tuple[TemplateSlot, ...]
    profit: float
    standard_error: float

    def to_dict(self) -> dict[str, Any]:
        slots = [
            asdict(each) | {"classes": list(each.classes), "held_for": list(each.held_for)}
            for each in self.slots
        ]
        return {"profit": self.profit, "standard_error": self.standard_error, "slots": slots}


def template_quotas(problem: Problem, slots: tuple[TemplateSlot, ...]) -> Quotas:
    """The booker that follows a template's slots."""
    quota = np.zeros((len(problem.classes), problem.slots), dtype=np.int64)
    for each in slots:
        for name in each.classes:
            quota[problem.class_index(name), each.slot - 1] = each.places_for(name)
    return Quotas(quota, span=np.ones(len(quota), dtype=np.int64))


def design_template(demand: Demand, policy: Booker, seed: int, effort: float) -> Template:
    """Start from even spacing or a day that the policy booked, and climb by simulation."""
    designer = _Designer(demand)
    layouts = designer.first_layouts(policy, seed, effort)
    size = float(np.clip(effort, 0.3, 4.0))
    screen = Rehearsal(demand, stream(seed, "template screen"), 4000 * size)
    judge = Rehearsal(demand, stream(seed, "template judge"), 24_000 * size)
    spaced = layouts[0]
    layouts.sort(key=lambda layout: -screen.profit(designer.quotas(layout)))
    best = max([spaced, *layouts[:4]], key=lambda layout: judge.profit(designer.quotas(layout)))
    quotas = designer.quotas(best)
    screened, judged = screen.profit(quotas), judge.profit(quotas)
    random = np.random.default_rng(stream(seed, "template moves"))
    for _ in range(round(_MOVES * min(effort, 4.0))):
        layout = designer.neighbour(best, random)
        quotas = designer.quotas(layout)
        if (quick := screen.profit(quotas)) > screened and (sure := judge.profit(quotas)) > judged:
            best, screened, judged = layout, quick, sure
    slots = designer.describe(best)
    profit, error = fresh_value(demand, template_quotas(demand.problem, slots), seed, effort)
    return Template(slots, profit, error)


class _Layout(NamedTuple):
    """A draft template: each slot's places, those held, and the band of lengths that it suits."""

    capacity: Ints
    held: Ints
    shortest: Ints
    longest: Ints
    welcome: Flags  # by class


class _Designer:
    """Makes and alters layouts for one problem."""

    def __init__(self, demand: Demand) -> None:
        problem = demand.problem
        self._demand = demand
        # Lengths within about a tenth of each other share a rank.
        self._rank = np.unique(np.rint(10 * np.log(demand.length)), return_inverse=True)[1]
        during_day = problem.step_demand[problem.step_now > 0].sum(axis=0)
        self._same_day = during_day > 0.5 * demand.expected
        self._in_reach = self._reach()
        # A rare class moves profit too little for simulation to show that refusing it pays.
        self._always_welcome = demand.must_accept | (demand.mix < _RARE)

    def _reach(self) -> Flags:
        """Whether any request of a class can be given a slot, so that no idle entry is listed."""
        demand, problem = self._demand, self._demand.problem
        starts = np.arange(1, problem.slots + 1)
        soonest = problem.step_now.min(initial=problem.slots) + demand.earliest
        return np.asarray(
            (soonest[:, None] <= starts) & (starts + demand.blocks[:, None] <= problem.slots + 1)
        )

    def quotas(self, layout: _Layout) -> Quotas:
        rank = self._rank[:, None]
        suits = (layout.shortest <= rank) & (rank <= layout.longest) & layout.welcome[:, None]
        places = layout.capacity - layout.held * ~self._same_day[:, None]
        return Quotas(places * (suits & self._in_reach), span=np.ones_like(self._rank))

    def describe(self, layout: _Layout) -> tuple[TemplateSlot, ...]:
        names = np.array([each.name for each in self._demand.problem.classes], dtype=object)
        slots = []
        for slot, quota in enumerate(self.quotas(layout).quota.T):
            capacity = int(quota.max())
            favoured = (quota > 0) & self._same_day
            held = int(layout.held[slot]) if favoured.any() else 0
            held_for = tuple(names[favoured]) if held else ()
            slots.append(TemplateSlot(slot + 1, capacity, tuple(names[quota > 0]), held, held_for))
        return tuple(slots)

    def first_layouts(self, policy: Booker, seed: int, effort: float) -> list[_Layout]:
        """The layouts to climb from: the best even spacing, its variants, and the policy's days."""
        demand, rank = self._demand, self._rank
        none = np.zeros_like(demand.places)
        everyone = np.ones(len(rank), dtype=bool)
        spaced = _Layout(best_spacing(demand, effort), none, none, none + rank.max(), everyone)
        requests = demand.draw(stream(seed, "template days"), np.arange(_PATTERN_DAYS))
        given = policy.book(requests)
        day = np.arange(_PATTERN_DAYS).repeat(np.diff(requests.day_start))
        declined = np.bincount(requests.visit_class, given == DECLINED, len(rank))
        welcome = declined <= 0.6 * np.bincount(requests.visit_class, minlength=len(rank))
        welcome |= self._always_welcome
        layouts = [spaced, spaced._replace(welcome=welcome)]
        for number in range(_PATTERN_DAYS):
            booked = (day == number) & (given != DECLINED)
            slots, classes = given[booked], requests.visit_class[booked]
            capacity = np.bincount(slots, minlength=len(none))
            held = np.bincount(slots[self._same_day[classes]], minlength=len(none))
            longest = none + (capacity == 0) * rank.max()
            np.maximum.at(longest, slots, np.minimum(rank[classes] + 1, rank.max()))
            layouts += [
                _Layout(capacity, none, none, longest, welcome),
                _Layout(capacity, held, none, longest, welcome),
                _Layout(capacity, held // 2, none, spaced.longest, welcome),
            ]
        return layouts

    def neighbour(self, layout: _Layout, random: Generator) -> _Layout:
        """The layout with one thing changed, in one slot or in a regular run of slots."""
        capacity, held, welcome = layout.capacity.copy(), layout.held.copy(), layout.welcome.copy()
        shortest, longest = layout.shortest.copy(), layout.longest.copy()
        slots, ranks, sign = len(capacity), self._rank.max() + 1, random.choice([-1, 1])
        slot = int(random.integers(slots))
        reach = 1 if random.random() < 0.6 else random.integers(2, slots + 2)
        run = slice(slot, slot + reach, random.integers(1, 5))
        change = random.choice(["places", "move", "hold", "shortest", "longest", "welcome"])
        if change == "places":
            capacity[run] += sign
        elif change == "move" and capacity.any():
            slot = random.choice(np.flatnonzero(capacity))
            capacity[slot] -= 1
            capacity[(slot + sign) % slots] += 1
        elif change == "hold":
            held[run] += sign
        elif change == "shortest":
            shortest[run] = random.integers(ranks) * (sign > 0)
        elif change == "longest":
            longest[run] = random.integers(ranks) if sign > 0 else ranks - 1
        else:
            welcome[random.integers(len(welcome))] ^= True
        capacity = np.clip(capacity, 0, self._demand.places)
        welcome |= self._always_welcome
        return _Layout(capacity, np.clip(held, 0, capacity), shortest, longest, welcome)
