"""How many nodes a tree has before the trim, found without building it."""

from collections import Counter
from functools import cache
from typing import NamedTuple

from solver.problem import Problem
from solver.thesis.schedule import Outcome, Room, outcomes_by_decision, outcomes_by_step

# Counting stops after copying this many slots, once the tree is known to be over the limit.
MAX_WORK = 8_000_000
MAX_NODES = 3_000_000


class NodeCount(NamedTuple):
    nodes: int
    complete: bool  # if not, the tree has at least `nodes`


def recursion_nodes(slots: int) -> int:
    """Equation 3.12: N_T for m = C = 1 and kappa <= omega, which is the Bell number B(T+1)."""
    return 1 + sum(_nodes_at(slots, step) for step in range(slots))


@cache
def _nodes_at(slots: int, step: int) -> int:
    """The number of nodes at one step of the tree (equation 3.13)."""
    return (slots - step) * (1 + sum(_nodes_at(slots - 1, earlier) for earlier in range(step)))


def count_nodes(problem: Problem, algorithm: int) -> NodeCount:
    """Nodes, root included, of Algorithm 1, 2 or 3 on any problem of chapter 3's kind.

    A node is a sequence of decisions, and whether they fit together does not depend on their
    order. So sequences are counted from their last step back, merged by the room that they leave.
    """
    steps = outcomes_by_step(problem)
    empty = tuple(problem.room([]))
    sequences: Counter[Room] = Counter({empty: 1})
    work = 0
    for step in reversed(range(len(steps))):
        far = _first_far_slot(problem, step)
        earlier: Counter[Room] = Counter()
        nodes = 0
        for room, count in _merged(sequences, far).items():
            for after, ways in _choices(steps[step], room, far, algorithm).items():
                earlier[after] += count * ways
                nodes += count * ways
            work += len(room) * (1 + sum(len(outcome.window) for outcome in steps[step]))
            if work > MAX_WORK and max(nodes, count) > MAX_NODES:
                return NodeCount(max(nodes, sequences.total()), complete=False)
        if algorithm != 3:
            earlier[empty] += 1  # the nodes that end a step sooner; at last, the root
        sequences = earlier
    return NodeCount(sequences.total(), complete=True)


def _first_far_slot(problem: Problem, step: int) -> int:
    """The first slot from which requests up to `step` tell slots apart only by their room."""
    if any(visit.blocks > 1 for visit in problem.classes):
        return problem.slots + 1
    leads = (
        visit.earliest if visit.latest is None else visit.latest + 1 for visit in problem.classes
    )
    return max(int(problem.step_now[step]) + max(leads), 1)


def _merged(sequences: Counter[Room], far: int) -> Counter[Room]:
    merged: Counter[Room] = Counter()
    for room, count in sequences.items():
        merged[(*room[:far], *sorted(room[far:]))] += count
    return merged


def _choices(outcomes: list[Outcome], room: Room, far: int, algorithm: int) -> Counter[Room]:
    """How many children of one step leave each room, when far slots are kept sorted."""
    choices = Counter({room: len(outcomes) if algorithm == 1 else 1})
    for decision, valid_for in outcomes_by_decision(outcomes, room).items():
        slot = decision.slot if decision.slot < far else room.index(room[decision.slot], far)
        after = decision._replace(slot=slot).applied_to(room)
        choices[after] += len(valid_for) if algorithm == 1 else 1
    return choices
