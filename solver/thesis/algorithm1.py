"""Algorithm 1 (section 3.3): a node for each outcome and each decision that it allows."""

from dataclasses import dataclass

from solver.thesis.schedule import Decision, Outcome, Room


@dataclass(slots=True)
class Node:
    outcome: Outcome
    decision: Decision | None
    children: list["Node"]


def build(steps: list[list[Outcome]], room: Room, step: int) -> list[Node]:
    """The children of a node that leaves the schedule as `room` before `step`."""
    if step == len(steps):
        return []
    children = []
    for outcome in steps[step]:
        children.append(Node(outcome, None, build(steps, room, step + 1)))
        for decision in outcome.feasible(room):
            after = decision.applied_to(room)
            children.append(Node(outcome, decision, build(steps, after, step + 1)))
    return children


def trim(steps: list[list[Outcome]], children: list[Node], step: int) -> float:
    """Keep the best child for each outcome (equation 3.7), and return the expected value."""
    if step == len(steps):
        return 0.0
    expected, kept = 0.0, []
    for outcome in steps[step]:
        options = [
            (outcome.reward(child.decision) + trim(steps, child.children, step + 1), child)
            for child in children
            if child.outcome is outcome
        ]
        if outcome.always_accept:
            options = options[1:] or options
        value, best = max(options, key=lambda option: option[0])
        expected += outcome.chance * value
        kept.append(best)
    children[:] = kept
    return expected
