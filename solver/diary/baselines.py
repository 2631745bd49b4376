"""Desks that give the first free slot: with shares held and double booked, or by a template."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from solver.compiled import Ints, on_all_cores
from solver.diary.booking import FirstFit
from solver.diary.simulation import Simulator
from solver.simulation.chance import stream
from solver.simulation.counting_rules import nominal_slots
from solver.template import TemplateSlot

_HELD_SHARES = (0, 0.08, 0.16, 0.25, 0.35)
_DOUBLED_SHARES = (0, 0.1, 0.2, 0.3, 0.45)


def first_available(simulator: Simulator, held: float, doubled: float) -> FirstFit:
    """Those shares of each day's places, evenly spread. A visit takes its length in whole slots."""
    hours, problem = simulator.days.hours, simulator.diary.any_problem
    room = np.zeros((len(hours.places), 2, hours.places.shape[1]), dtype=np.int64)
    for day, (places, providers) in enumerate(zip(hours.places, hours.providers, strict=True)):
        slots = np.flatnonzero(places)
        today = np.minimum(
            providers + _spread(len(slots), providers * doubled, 0.99), places[slots]
        )
        room[day, 0, slots] = today
        room[day, 1, slots] = today - _spread(len(slots), providers * held, 0.1)
    return FirstFit(room, nominal_slots(simulator.by_class.ticks / problem.ticks_per_slot))


def _spread(slots: int, rate: float, head_start: float) -> Ints:
    return np.diff(np.floor(head_start + rate * np.arange(slots + 1))).astype(np.int64)


def tuned_first_available(simulator: Simulator, requests: float) -> FirstFit:
    """With the shares that earn most on simulated weeks of their own, with so many requests."""
    desks = [first_available(simulator, *each) for each in product(_HELD_SHARES, _DOUBLED_SHARES)]
    run = simulator.draw(stream("first available"), requests)
    return desks[int(np.argmax(on_all_cores(lambda desk: simulator.profit(run, desk), desks)))]


class Templates(NamedTuple):
    """A static template for each of a diary's days; an empty one where it is closed."""

    days: Sequence[Sequence[TemplateSlot]]
    same_day: Mapping[str, str]
    """The name that the templates have for a class when it asks on the day, if it is another."""

    def desk(self, simulator: Simulator) -> FirstFit:
        """Gives the first slot, on the first day, that lists the class and has a place for it."""
        places = simulator.days.hours.places
        names = [each.name for each in simulator.diary.any_problem.classes]
        rows = [listed for name in names for listed in (self.same_day.get(name, name), name)]
        room = np.zeros((len(places), len(rows), places.shape[1]), dtype=np.int64)
        for day, slots in zip(room, self.days, strict=True):
            for each in slots:
                day[:, each.slot - 1] = [each.places_for(name) for name in rows]
        return FirstFit(np.minimum(room, places[:, None]), np.ones(len(names), dtype=np.int64))
