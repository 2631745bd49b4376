"""Decides which states of the book may be merged, and lays out a solve without running it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.exact.numbering import INVALID, Alphabet, Layer, make_alphabet, number_layers
from solver.problem import Problem
from solver.profit import Floats, Integers, chain_updates

Booked = Sequence[tuple[int, int]]

# CPU seconds, measured on one core; they only need to be right within a small factor.
SECONDS_PER_LAYER = 2e-5
SECONDS_PER_SLOT_TRIED = 8e-9
SECONDS_PER_CHAIN_UPDATE = 2e-9


class Moves(NamedTuple):
    """The different ways in which a booking changes a word."""

    kind: Integers  # [move]: what it adds to a letter
    blocks: Integers  # [move]: the slots that must be free
    marks: Integers  # [move]: the letters that it adds to, and so the budget that it uses


class RequestRules(NamedTuple):
    chance: Floats  # [step, class]
    first_slot: Integers  # [step, class]
    last_slot: Integers  # [step, class]
    move: Integers  # [class], INVALID for a class that the plan does not cover
    reward: Floats  # [class]: earned at booking, with the decline cost that is saved
    always_accept: NDArray[np.bool_]  # [class]


@dataclass(frozen=True)
class InductionPlan:
    """The states that can follow `booked` from `step` on; they hold only the added bookings."""

    problem: Problem
    step: int
    booked: Booked
    separable: bool
    room: Integers
    kind_classes: Integers
    alphabet: Alphabet
    moves: Moves
    requests: RequestRules
    layers: list[Layer]

    @property
    def most_bookings(self) -> int:
        """The most that one state adds to `booked`."""
        return self.layers[-1].budgets - 1

    @property
    def seconds(self) -> float:
        """An estimate of the CPU time of solving."""
        slots_tried = sum(
            layer.states() * (layer.end - layer.first + 1) for layer in self.layers[:-1]
        )
        passes = len(self.moves.kind) + len(self.problem.classes) / 4
        sweep = SECONDS_PER_LAYER * len(self.layers) + SECONDS_PER_SLOT_TRIED * slots_tried * passes
        if self.separable:
            return sweep
        bookings = max(len(self.booked) + self.most_bookings, 1)
        updates = chain_updates(self.problem, bookings, self.problem.length_table.shape[1] - 1)
        return sweep + self.layers[-1].states() * SECONDS_PER_CHAIN_UPDATE * updates / bookings


def visits_fit_their_blocks(problem: Problem) -> bool:
    """Whether nobody can wait, leave or run over, so that each booking earns by itself."""
    return problem.booking_limit <= problem.providers and not any(
        any(visit.lengths[visit.blocks * problem.ticks_per_slot + 1 :]) for visit in problem.classes
    )


def revenue_alone(problem: Problem) -> Floats:
    """What a booking of each class earns when nothing is in its way."""
    revenue = np.array([visit.revenue for visit in problem.classes])
    return np.asarray(revenue * (1 - problem.length_table[:, 0]))


def stand_ins(problem: Problem) -> list[int]:
    """For each class, the first class that is the same once booked.

    A slot's queue runs in class order, so where slots are shared only neighbours are the same.
    """
    seen: dict[object, int] = {}
    firsts = []
    for index, visit in enumerate(problem.classes):
        key = (visit.lengths, visit.revenue, visit.blocks)
        if problem.booking_limit > 1 and key not in seen:
            seen.clear()
        firsts.append(seen.setdefault(key, index))
    return firsts


def make_plan(
    problem: Problem,
    *,
    separable: bool,
    step: int = 0,
    booked: Booked = (),
    asking: int | None = None,
) -> InductionPlan:
    """Lay out the day from `step`; class `asking` may book then even if it has no demand.

    When profit is `separable`, past slots are forgotten and only what is held matters.
    """
    chance = problem.step_demand[step:]
    first_slot, last_slot, blocks = _windows(problem, step)
    may_book = chance > 0
    if asking is not None:
        may_book[0, asking] = True
    may_book &= first_slot <= last_slot
    covered = np.flatnonzero(may_book.any(axis=0)).tolist()
    move, moves, kind_classes = _moves(problem, covered, separable=separable)
    marks = moves.marks[move]
    per_step = zip(
        np.where(may_book, first_slot, problem.slots + 1).min(axis=1).tolist(),
        np.where(may_book, last_slot + blocks, 0).max(axis=1).tolist(),
        np.where(may_book, marks, 0).max(axis=1).tolist(),
        strict=True,
    )
    room = np.array(problem.room(booked))
    spans = _spans(list(per_step), room.tolist(), forget=separable)
    limit = max(1, min(problem.booking_limit, int(may_book.any(axis=1).sum())))
    kind_blocks = (1,) if moves.marks.max() > 1 else tuple(moves.blocks.tolist())
    alphabet = make_alphabet(kind_blocks, limit)
    room = np.minimum(room, limit)
    saved = np.array([visit.decline_cost for visit in problem.classes], dtype=np.float64)
    requests = RequestRules(
        chance=np.where(may_book, chance, 0.0),
        first_slot=first_slot,
        last_slot=last_slot,
        move=move,
        reward=saved + revenue_alone(problem) if separable else saved,
        always_accept=np.array([visit.always_accept for visit in problem.classes]),
    )
    layers = number_layers(alphabet, room, spans)
    return InductionPlan(
        problem, step, booked, separable, room, kind_classes, alphabet, moves, requests, layers
    )


def _windows(problem: Problem, step: int) -> tuple[Integers, Integers, Integers]:
    """`Problem.window` for every step and class at once, and the classes' blocks."""
    earliest, latest, blocks = np.array(
        [
            (visit.earliest, problem.slots if visit.latest is None else visit.latest, visit.blocks)
            for visit in problem.classes
        ]
    ).T
    now = problem.step_now[step:, None]
    last_start = problem.slots + 1 - blocks
    return np.maximum(now + earliest, 1), np.minimum(now + latest, last_start), blocks


def _moves(
    problem: Problem, covered: list[int], *, separable: bool
) -> tuple[Integers, Moves, Integers]:
    """Each class's move, the moves, and a class that stands for each move."""
    keys = [visit.blocks for visit in problem.classes] if separable else stand_ins(problem)
    used = sorted({keys[index] for index in covered or [0]})
    examples = [keys.index(key) for key in used]
    move = np.array([used.index(key) if key in used else INVALID for key in keys])
    blocks = np.array([problem.classes[index].blocks for index in examples])
    if separable and len(used) > 1:
        # Mixed lengths fill the same slots in many ways, so count holds instead of starts.
        return move, Moves(np.zeros_like(blocks), blocks, blocks), np.array(examples)
    return move, Moves(np.arange(len(used)), blocks, np.ones_like(blocks)), np.array(examples)


def _spans(
    per_step: list[tuple[int, int, int]], room: list[int], *, forget: bool
) -> list[tuple[int, int, int]]:
    """(first, end, budget) of each layer, from the (first, end, marks) that each step may book."""
    firsts = [*accumulate((first for first, _, _ in reversed(per_step)), min, initial=len(room))]
    firsts = firsts[::-1] if forget else [firsts[-1]] * len(firsts)
    ends = accumulate((end for _, end, _ in per_step), max, initial=0)
    budgets = accumulate((marks for _, _, marks in per_step), initial=0)
    return [
        (first, max(first, end), min(budget, sum(room[first:end])))
        for first, end, budget in zip(firsts, ends, budgets, strict=True)
    ]
