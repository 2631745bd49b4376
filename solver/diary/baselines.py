"""Desks that give the first free slot: with shares held and double booked, or evenly spaced."""

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np

from solver.compiled import Ints, on_all_cores
from solver.diary.booking import FirstFit
from solver.diary.simulation import Simulator
from solver.simulation.chance import stream
from solver.simulation.counting_rules import nominal_slots

_HELD_SHARES = (0, 0.08, 0.16, 0.25, 0.35)
_DOUBLED_SHARES = (0, 0.1, 0.2, 0.3, 0.45)
USUAL_PROVIDER_DAYS = (3, 0, 7, 21)
_SPACING_LOADS, _SPACING_REQUESTS = (0.8, 0.95, 1.1), 1500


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
    return FirstFit(room, np.array(spans), USUAL_PROVIDER_DAYS[0])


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
    return best_of([desk._replace(usual_provider_days=days) for days in USUAL_PROVIDER_DAYS])


def counting_desks(simulator: Simulator) -> dict[str, FirstFit]:
    """The single day's baselines that book by counts, as desks of a diary."""
    first_fit, hours = first_available(simulator, 0, 0), simulator.days.hours
    doubled, rows = first_fit.room.copy(), np.arange(len(hours.places))
    doubled[rows, :, (hours.places > 0).argmax(axis=1)] *= 2
    run = simulator.draw(stream("spacing"), _SPACING_REQUESTS)
    spaced = [_evenly_spaced(simulator, first_fit, load) for load in _SPACING_LOADS]
    return {
        "first_fit": first_fit,
        "bailey_welch": first_fit._replace(room=np.minimum(doubled, hours.places[:, None])),
        "spaced_template": max(spaced, key=partial(simulator.profit, run)),
    }


def _evenly_spaced(simulator: Simulator, desk: FirstFit, load: float) -> FirstFit:
    """Places for any visit, which when full bring `load` times the work that fits."""
    hours, room = simulator.days.hours, np.zeros_like(desk.room)
    for row, places in enumerate(hours.places):
        if len(slots := np.flatnonzero(places)):
            rate = load * hours.providers[row] * hours.ticks_per_slot[row] / hours.visit_ticks[row]
            room[row][:, slots] = np.minimum(_spread(len(slots), rate, 0.99), places[slots])
    return desk._replace(room=room, span=np.ones_like(desk.span))
