"""Desks that give the first free slot: with shares held and double booked, or by a template."""

from collections.abc import Mapping, Sequence
from functools import partial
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
_USUAL_PROVIDER_DAYS = (3, 0, 7, 21)


def first_available(simulator: Simulator, held: float, doubled: float) -> FirstFit:
    """Hold and double those shares of each day's places, evenly spread."""
    hours, calendars = simulator.days.hours, simulator.practice.calendars.values()
    room = np.zeros((len(hours.places), 2, hours.places.shape[1]), dtype=np.int64)
    for row, (places, providers) in enumerate(zip(hours.places, hours.providers, strict=True)):
        slots = np.flatnonzero(places)
        today = np.minimum(
            providers + _spread(len(slots), providers * doubled, 0.99), places[slots]
        )
        room[row, 0, slots] = today
        room[row, 1, slots] = today - _spread(len(slots), providers * held, 0.1)
    spans = [nominal_slots(each.class_minutes / each.slot_minutes) for each in calendars]
    return FirstFit(room, np.array(spans), _USUAL_PROVIDER_DAYS[0])


def _spread(slots: int, rate: float, head_start: float) -> Ints:
    return np.diff(np.floor(head_start + rate * np.arange(slots + 1))).astype(np.int64)


def tuned_first_available(simulator: Simulator, requests: float) -> FirstFit:
    """The desk whose shares, and wait for the usual provider, earn most on weeks of their own."""
    run = simulator.draw(stream("first available"), requests)

    def best_of(desks: Sequence[FirstFit]) -> FirstFit:
        return desks[int(np.argmax(on_all_cores(partial(simulator.profit, run), desks)))]

    shares = product(_HELD_SHARES, _DOUBLED_SHARES)
    desk = best_of([first_available(simulator, *each) for each in shares])
    if simulator.days.calendars == 1:
        return desk
    return best_of([desk._replace(usual_provider_days=days) for days in _USUAL_PROVIDER_DAYS])


class Templates(NamedTuple):
    """Each calendar's static template for each of its days; an empty one where it is closed."""

    calendars: Sequence[Sequence[Sequence[TemplateSlot]]]
    same_day: Mapping[str, str]
    """The name that the templates have for a class when it asks on the day, if it is another."""

    def desk(self, simulator: Simulator) -> FirstFit:
        """The desk that gives the first slot which lists the class and has a place for it."""
        places, names = simulator.days.hours.places, simulator.practice.class_names
        listed = [each for name in names for each in (self.same_day.get(name, name), name)]
        room = np.zeros((len(places), len(listed), places.shape[1]), dtype=np.int64)
        templates = (slots for day in zip(*self.calendars, strict=True) for slots in day)
        for row, slots in zip(room, templates, strict=True):
            for each in slots:
                row[:, each.slot - 1] = [each.places_for(name) for name in listed]
        spans = np.ones_like(simulator.rules.minutes)
        return FirstFit(np.minimum(room, places[:, None]), spans, _USUAL_PROVIDER_DAYS[0])
