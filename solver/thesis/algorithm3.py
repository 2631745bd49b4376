"""Algorithm 3 (section 3.5): no nodes for the null decision, so children span many steps."""

from dataclasses import dataclass

from solver.thesis.schedule import Decision, Outcome, Room, outcomes_by_decision


@dataclass(slots=True)
class Node:
    step: int
    outcomes: list[Outcome]
    decision: Decision
    children: list["Node"]


def build(steps: list[list[Outcome]], room: Room, step: int) -> list[Node]:
    """The children of a node that leaves `room`: each next booking, at `step` or any later."""
    return [
        Node(later, outcomes, decision, build(steps, decision.applied_to(room), later + 1))
        for later in range(step, len(steps))
        for decision, outcomes in outcomes_by_decision(steps[later], room).items()
    ]


def trim(steps: list[list[Outcome]], children: list[Node], step: int) -> float:
    """Leave each child only the outcomes that it is best for, and return the expected value.

    The null decision is worth the children of later steps, each weighted by the chance that
    nothing is booked before it (equations 3.10 and 3.11). Going backward builds that sum.
    """
    after_null = 0.0
    kept: list[Node] = []
    for later in reversed(range(step, len(steps))):
        rivals = [child for child in children if child.step == later]
        futures = [trim(steps, child.children, later + 1) for child in rivals]
        best_for: list[list[Outcome]] = [[] for _ in rivals]
        expected = 0.0
        for outcome in steps[later]:
            value = outcome.reward(None) + after_null
            valid = [at for at, child in enumerate(rivals) if outcome in child.outcomes]
            if valid:
                best = max(valid, key=futures.__getitem__)
                booking = outcome.reward(rivals[best].decision) + futures[best]
                if booking > value or outcome.always_accept:
                    value = booking
                    best_for[best].append(outcome)
            expected += outcome.chance * value
        for child, outcomes in zip(rivals, best_for, strict=True):
            child.outcomes = outcomes
        kept[:0] = [child for child in rivals if child.outcomes]
        after_null = expected
    children[:] = kept
    return after_null
