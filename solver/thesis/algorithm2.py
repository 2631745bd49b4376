"""Algorithm 2 (section 3.4): outcomes that allow the same decision share its node."""

from dataclasses import dataclass

from solver.thesis.schedule import Decision, Outcome, Room, outcomes_by_decision


@dataclass(slots=True)
class Node:
    outcomes: list[Outcome]
    decision: Decision | None
    children: list["Node"]


def build(steps: list[list[Outcome]], room: Room, step: int) -> list[Node]:
    """The children of a node that leaves `room` before `step`; the null decision comes first."""
    if step == len(steps):
        return []
    children = [Node(steps[step], None, build(steps, room, step + 1))]
    for decision, outcomes in outcomes_by_decision(steps[step], room).items():
        after = decision.applied_to(room)
        children.append(Node(outcomes, decision, build(steps, after, step + 1)))
    return children


def trim(steps: list[list[Outcome]], children: list[Node], step: int) -> float:
    """Leave each child only the outcomes that it is best for, and return the expected value."""
    if step == len(steps):
        return 0.0
    futures = [trim(steps, child.children, step + 1) for child in children]
    expected = 0.0
    best_for: list[list[Outcome]] = [[] for _ in children]
    for outcome in steps[step]:
        options = {
            position: outcome.reward(child.decision) + futures[position]
            for position, child in enumerate(children)
            if outcome in child.outcomes
        }
        if outcome.always_accept and len(options) > 1:
            del options[0]
        best = max(options, key=options.__getitem__)
        expected += outcome.chance * options[best]
        best_for[best].append(outcome)
    for child, outcomes in zip(children, best_for, strict=True):
        child.outcomes = outcomes
    children[:] = [child for child in children if child.outcomes]
    return expected
