"""Chapter 3's model, which its three algorithms share: outcomes, feasible sets and revenue."""

from dataclasses import dataclass
from typing import NamedTuple

from solver.exact.plan import revenue_alone, visits_fit_their_blocks
from solver.problem import Problem

# The thesis's x, turned round: how many more bookings each slot can take. Entry 0 is unused.
Room = tuple[int, ...]
NO_REQUEST = -1


class Decision(NamedTuple):
    """A booking's slot and length: the thesis's d. Its null decision, eta, is None."""

    slot: int
    blocks: int

    def applied_to(self, room: Room) -> Room:
        end = self.slot + self.blocks
        return (*room[: self.slot], *(left - 1 for left in room[self.slot : end]), *room[end:])

    def fits(self, room: Room) -> bool:
        return all(room[self.slot : self.slot + self.blocks])


@dataclass(frozen=True, eq=False)
class Outcome:
    """The thesis's w: a request of one class at one step, or no request."""

    index: int
    chance: float
    window: tuple[Decision, ...] = ()
    revenue: float = 0.0
    decline_cost: float = 0.0
    always_accept: bool = False

    def feasible(self, room: Room) -> list[Decision]:
        """The decisions that fit `room`, without the null decision (equations 3.3 to 3.5)."""
        return [decision for decision in self.window if decision.fits(room)]

    def reward(self, decision: Decision | None) -> float:
        """What a decision earns for this outcome (equation 3.6)."""
        return -self.decline_cost if decision is None else self.revenue


def outcomes_by_step(problem: Problem) -> list[list[Outcome]]:
    """Each step's outcomes (equation 3.1); a ValueError if the problem is not chapter 3's kind."""
    if not visits_fit_their_blocks(problem):
        raise ValueError(
            "method: the thesis's trees need lengths that fit within each class's blocks and a "
            'booking_limit of at most providers; use "thesis-4", "exact" or "auto"'
        )
    revenue = revenue_alone(problem).tolist()
    windows: dict[tuple[range, int], tuple[Decision, ...]] = {}

    def request(now: int, index: int, chance: float) -> Outcome:
        visit = problem.classes[index]
        slots, blocks = key = problem.window(now, index), visit.blocks
        if key not in windows:
            windows[key] = tuple(Decision(slot, blocks) for slot in slots)
        return Outcome(
            index, chance, windows[key], revenue[index], visit.decline_cost, visit.always_accept
        )

    return [
        [Outcome(NO_REQUEST, max(1 - sum(demand), 0.0))]
        + [request(now, index, chance) for index, chance in enumerate(demand) if chance]
        for now, demand in zip(problem.step_now.tolist(), problem.step_demand.tolist(), strict=True)
    ]


def outcomes_by_decision(outcomes: list[Outcome], room: Room) -> dict[Decision, list[Outcome]]:
    """Each feasible decision once, with the outcomes for which it is valid."""
    valid_for: dict[Decision, list[Outcome]] = {}
    for outcome in outcomes:
        for decision in outcome.feasible(room):
            valid_for.setdefault(decision, []).append(outcome)
    return valid_for
