"""The ordinary desk: the first free slot, with some held for the day and some double booked."""

from itertools import product

import numpy as np

from solver.compiled import Ints, on_all_cores
from solver.diary.booking import FirstFit
from solver.diary.simulation import Simulator
from solver.simulation.chance import stream
from solver.simulation.counting_rules import nominal_slots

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
    return FirstFit(room, nominal_slots(simulator.terms.ticks / problem.ticks_per_slot))


def _spread(slots: int, rate: float, head_start: float) -> Ints:
    return np.diff(np.floor(head_start + rate * np.arange(slots + 1))).astype(np.int64)


def tuned_first_available(simulator: Simulator, requests: float) -> FirstFit:
    """With the shares that earn most on simulated weeks of their own, with so many requests."""
    desks = [first_available(simulator, *each) for each in product(_HELD_SHARES, _DOUBLED_SHARES)]
    run = simulator.draw(stream("first available"), requests)
    return desks[int(np.argmax(on_all_cores(lambda desk: simulator.profit(run, desk), desks)))]
