"""Each class of request's probabilities and costs, as the kernels read them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solver.backlog.chain import Chain
from solver.compiled import Flags, Floats, Ints, routine
from solver.diary.forecast import place_ticks
from solver.diary.prices import Asking
from solver.diary.problem import MAX_DAYS, Patients
from solver.problem import MAX_SLOTS
from solver.simulation.requests import Demand


class ClassParameters(NamedTuple):
    """Arrays with a row for each class of request. Money is in the chain's unit."""

    show_probability: Floats  # (classes, leads) the chance of coming, if not cancelled
    not_cancelled: Floats  # (classes, leads) the chance of not cancelling from so many days ahead
    ticks: Floats
    revenue: Floats
    least_ticks: float
    earliest: Ints  # slots from now, on the day of asking
    latest: Ints
    can_make: Floats
    must_accept: Flags
    decline_cost: Floats
    delay_cost: Floats
    target_days: Ints


def class_parameters(demand: Demand, patients: Sequence[Patients], unit: float) -> ClassParameters:
    def by_days(lists: Sequence[Sequence[float]]) -> Floats:
        return np.array([np.pad(each, (0, MAX_DAYS - len(each)), mode="edge") for each in lists])

    classes = demand.problem.classes
    kept = 1 - by_days([each.cancel for each in patients])
    return ClassParameters(
        show_probability=1 - by_days([each.no_show for each in patients]),
        not_cancelled=np.hstack([np.ones((len(kept), 1)), kept.cumprod(axis=1)[:, :-1]]),
        ticks=demand.work,
        revenue=demand.revenue / unit,
        least_ticks=place_ticks(demand.problem),
        earliest=demand.earliest,
        latest=np.array(
            [MAX_SLOTS * 2 if each.latest is None else each.latest for each in classes]
        ),
        can_make=np.array([each.can_make for each in patients]),
        must_accept=demand.must_accept,
        decline_cost=demand.decline_cost / unit,
        delay_cost=np.array([each.delay_cost for each in patients]) / unit,
        target_days=np.array([each.target_days for each in patients]),
    )


@routine
def asking_for(
    by_class: ClassParameters, chain: Chain, visit_class: int, played_as: int, scale: float,
    lead: int, now: int, slots: int,
) -> Asking:  # fmt: skip
    """A request as one date sees it. An unusually long one is taken to be worth its time."""
    first, last, extra_revenue = 0, slots - 1, 0.0
    if lead == 0:
        first, last = (
            now + by_class.earliest[visit_class] - 1,
            now + by_class.latest[visit_class] - 1,
        )
    if played_as != visit_class:
        extra_revenue = scale * by_class.revenue[visit_class] - chain.reward[played_as, 0]
    ticks = scale * by_class.ticks[visit_class]
    return Asking(played_as, ticks, extra_revenue, lead, max(now, 0), first, last)


@routine
def gain_before_price(
    by_class: ClassParameters, visit_class: int, lead: int, delay: int, worth: float
) -> float:
    """A slot's gain over declining, before the day's price. It is `lead` days off, and `delay`
    days after the first one wanted.
    """
    comes = by_class.show_probability[visit_class, lead] * by_class.not_cancelled[visit_class, lead]
    lateness = by_class.delay_cost[visit_class] * max(delay - by_class.target_days[visit_class], 0)
    return float(comes * worth - lateness + by_class.decline_cost[visit_class])


@routine
def priced_ticks(by_class: ClassParameters, visit_class: int, lead: int, scale: float) -> float:
    """The expected work of a booking `scale` times its class's length, which pays the price."""
    comes = by_class.show_probability[visit_class, lead] * by_class.not_cancelled[visit_class, lead]
    return float(max(comes * scale * by_class.ticks[visit_class], by_class.least_ticks))
