"""What is known before any booking: the problem's scales, and the demand left after each step.

Everything is a ratio to the problem's own money and visit length, so that weights learned on
one problem mean the same on another. Work is measured in slots of all providers' time.
"""

from typing import NamedTuple

import numpy as np

from solver.compiled import Floats, Ints
from solver.simulation.day import patience_of
from solver.simulation.requests import Demand, run_lengths


class Setting(NamedTuple):
    """Features of the whole problem."""

    wait_cost: float
    overtime_cost: float
    turn_away_cost: float
    patience: float
    per_provider: float
    slot_length: float
    overbooking: float
    typical_show: float
    typical_spread: float


class ComingDemand(NamedTuple):
    setting: Setting
    visit_ticks: float  # the mean length of a visit
    visit_slots: float
    # By class:
    work: Floats
    length: Floats  # in slots, given a show
    show: Floats
    spread: Floats  # coefficient of variation of the length
    worth: Floats  # expected revenue, in the unit
    decline_cost: Floats
    density: Floats  # worth and decline cost, for each slot of work
    by_density: Ints  # classes, densest first
    # By step, of the requests after it:
    requests_left: Floats  # (steps, classes)
    forced_work: Floats  # (steps,) work that must be accepted
    claimed_before: Floats  # (steps, slots + 1) work before a slot, if spread over its windows
    urgent_before: Floats  # (steps, slots + 1) the part of it that has few slots to choose from
    # By slot:
    since_break: Floats  # open slots in a row before it
    until_break: Floats  # and from it on


def coming_demand(demand: Demand, unit: float) -> ComingDemand:
    problem = demand.problem
    visit_ticks = demand.mean(demand.length)
    visit_slots = visit_ticks / problem.ticks_per_slot
    work = np.maximum(demand.work, 0.05 * visit_ticks) / problem.ticks_per_slot / problem.providers
    worth = demand.revenue * demand.show / unit
    density = np.maximum(worth + demand.decline_cost / unit, 0) / work
    deviation = np.arange(1, problem.length_table.shape[1]) - demand.length[:, None]
    variance = (problem.length_table[:, 1:] * deviation**2).sum(axis=1)
    spread = np.sqrt(variance / np.maximum(demand.show, 1e-12)) / demand.length
    bookable, claimed, urgent = _claims(demand, work, visit_slots)
    requests_left = _after_each_step(bookable)
    setting = Setting(
        wait_cost=_squash(problem.wait_cost * visit_ticks / unit, 0.3),
        overtime_cost=_squash(problem.overtime_cost * visit_ticks / unit, 1.0),
        turn_away_cost=_squash(problem.turn_away_cost / unit, 1.0),
        patience=_squash(patience_of(problem) / visit_ticks, 2.0),
        per_provider=1 / problem.providers,
        slot_length=_squash(1 / visit_slots, 1.0),
        overbooking=_squash(problem.booking_limit * demand.mean(work / demand.blocks), 2.0),
        typical_show=2 * (1 - demand.mean(demand.show)),
        typical_spread=min(demand.mean(spread), 2.0),
    )
    is_open = (demand.places > 0).astype(np.float64)
    return ComingDemand(
        setting=setting,
        visit_ticks=visit_ticks,
        visit_slots=visit_slots,
        work=work,
        length=demand.length / problem.ticks_per_slot,
        show=demand.show,
        spread=np.minimum(spread, 2.0),
        worth=worth,
        decline_cost=demand.decline_cost / unit,
        density=density,
        by_density=np.argsort(-density, kind="stable"),
        requests_left=requests_left,
        forced_work=(requests_left * work * demand.must_accept).sum(axis=1),
        claimed_before=_before_each_slot(_after_each_step(claimed)),
        urgent_before=_before_each_slot(_after_each_step(urgent)),
        since_break=run_lengths(is_open) - is_open,
        until_break=run_lengths(is_open[::-1])[::-1].copy(),
    )


def _squash(value: float, middle: float) -> float:
    return 2 * value / (value + middle) - 1


def _claims(demand: Demand, work: Floats, visit_slots: float) -> tuple[Floats, Floats, Floats]:
    """By step: demand that has an open slot, its work by slot, and the urgent part of that."""
    problem = demand.problem
    classes, slots = np.arange(len(work)), np.arange(problem.slots)
    bookable = problem.step_demand.copy()
    claimed, urgent = np.zeros((2, problem.steps, problem.slots))
    for now in np.unique(problem.step_now):
        steps = slice(*np.searchsorted(problem.step_now, [now, now + 1]))
        first, last = demand.window(np.full_like(classes, now), classes)
        usable = (first[:, None] <= slots) & (slots <= last[:, None]) & (demand.places > 0)
        choices = usable.sum(axis=1)
        bookable[steps] *= choices > 0
        spread = usable * (work / np.maximum(choices, 1))[:, None]
        urgency = 1 / (1 + (choices / (4 * max(visit_slots, 1))) ** 2)
        claimed[steps] = np.einsum("tk,kd->td", bookable[steps], spread)
        urgent[steps] = np.einsum("tk,kd->td", bookable[steps] * urgency, spread)
    return bookable, claimed, urgent


def _after_each_step(by_step: Floats) -> Floats:
    """Row t sums the rows after t. There is a row 0 even where there are no steps."""
    totals = np.zeros((max(len(by_step), 1), by_step.shape[1]))
    totals[:-1] = by_step[:0:-1].cumsum(axis=0)[::-1]
    return totals


def _before_each_slot(by_slot: Floats) -> Floats:
    return np.pad(by_slot.cumsum(axis=1), ((0, 0), (1, 0)))
