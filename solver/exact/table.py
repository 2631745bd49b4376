"""Runs a plan's backward induction on all cores, and looks gains up in the result."""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np

from solver.exact.numbering import INVALID, Layer
from solver.exact.plan import Booked, InductionPlan
from solver.exact.sweep import Cursor, list_bookings, new_cursor, number_options, sweep
from solver.problem import Problem
from solver.profit import NO_BOOKING, Floats, Integers

Scorer = Callable[[Problem, Integers], Floats]

CHUNK = 32_768


class ValueTable:
    """The best expected profit from every state of a plan, before decline costs."""

    def __init__(self, plan: InductionPlan, score: Scorer) -> None:
        self.plan = plan
        self.values = [np.zeros(layer.states()) for layer in plan.layers]
        if not plan.separable:
            _in_chunks(partial(self._score_day_end, score), self.values[-1])
        for position in reversed(range(len(plan.layers) - 1)):
            _in_chunks(partial(self._sweep, position), self.values[position])

    def _score_day_end(self, score: Scorer, start: int, values: Floats) -> None:
        plan = self.plan
        classes, last = len(plan.problem.classes), plan.layers[-1]
        rows = np.full((len(values), plan.most_bookings + len(plan.booked)), NO_BOOKING)
        word = new_cursor(plan.room)
        list_bookings(plan.alphabet, last, plan.kind_classes, classes, word, start, rows)
        if plan.booked:
            rows[:, plan.most_bookings :] = [slot * classes + index for slot, index in plan.booked]
            rows.sort(axis=1)
        values[:] = score(plan.problem, rows)

    def _sweep(self, position: int, start: int, values: Floats) -> None:
        plan = self.plan
        sweep(
            plan.alphabet,
            plan.moves,
            plan.requests,
            plan.room,
            position,
            plan.layers[position],
            plan.layers[position + 1],
            self.values[position + 1],
            new_cursor(plan.room),
            start,
            values,
        )

    def gains(self, step: int, booked: Booked, index: int, slots: list[int]) -> list[float] | None:
        """The gain of each slot for class `index`, or None if the plan lacks one of the states."""
        plan = self.plan
        move = plan.requests.move[index]
        if step < plan.step or move == INVALID:
            return None
        position = step + 1 - plan.step
        layer = plan.layers[position]
        word = self._spell(layer, booked)
        if word is None or not all(self._spans(layer, slot, index) for slot in slots):
            return None
        numbers = np.array([0, *slots])
        kind, marks = plan.moves.kind[move], plan.moves.marks[move]
        number_options(plan.alphabet, layer, word, kind, marks, numbers)
        if numbers.min() == INVALID:
            return None
        stay, *options = self.values[position][numbers].tolist()
        reward = float(plan.requests.reward[index])
        return [reward + (option - stay) for option in options]

    def _spans(self, layer: Layer, slot: int, index: int) -> bool:
        """Whether the layer's words either show a booking or may forget it."""
        reaches = slot + self.plan.problem.classes[index].blocks <= layer.end
        return reaches and (self.plan.separable or slot >= layer.first)

    def _spell(self, layer: Layer, booked: Booked) -> Cursor | None:
        """The word for what `booked` adds to the plan's own bookings, if there is one."""
        plan = self.plan
        if plan.booked:
            if Counter(plan.booked) - Counter(booked):
                return None
            booked = list((Counter(booked) - Counter(plan.booked)).elements())
        word = new_cursor(plan.room)
        for slot, index in booked:
            if plan.separable and slot + plan.problem.classes[index].blocks <= layer.first:
                continue
            move = plan.requests.move[index]
            if move == INVALID or not self._spans(layer, slot, index):
                return None
            for marked in range(slot, slot + plan.moves.marks[move]):
                letter = plan.alphabet.with_kind[word.letter[marked], plan.moves.kind[move]]
                if letter == INVALID:
                    return None
                word.letter[marked] = letter
        return word


def _in_chunks(fill: Callable[[int, Floats], None], values: Floats) -> None:
    """Fill `values` in chunks on plain threads, since Numba's own pool does not survive a fork."""
    if len(values) <= CHUNK:
        fill(0, values)
        return
    starts = range(0, len(values), CHUNK)
    cores = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(fill, starts, (values[start : start + CHUNK] for start in starts)))
