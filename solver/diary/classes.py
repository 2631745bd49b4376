"""Each class of request's probabilities and costs, as the kernels read them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solver.compiled import Flags, Floats, Ints, routine
from solver.diary.forecast import place_ticks
from solver.diary.problem import MAX_DAYS, Patients
from solver.simulation.requests import Demand


class ClassParameters(NamedTuple):
    """Arrays with a row for each class of request. Money is in the chain's unit."""

    show_probability: Floats  # (classes, leads) the chance of coming, if not cancelled
    not_cancelled: Floats  # (classes, leads) the chance of not cancelling from so many days ahead
    ticks: Floats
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

    kept = 1 - by_days([each.cancel for each in patients])
    return ClassParameters(
        show_probability=1 - by_days([each.no_show for each in patients]),
        not_cancelled=np.hstack([np.ones((len(kept), 1)), kept.cumprod(axis=1)[:, :-1]]),
        ticks=demand.work,
        least_ticks=place_ticks(demand.problem),
        earliest=demand.earliest,
        latest=demand.latest,
        can_make=np.array([each.can_make for each in patients]),
        must_accept=demand.must_accept,
        decline_cost=demand.decline_cost / unit,
        delay_cost=np.array([each.delay_cost for each in patients]) / unit,
        target_days=np.array([each.target_days for each in patients]),
    )


@routine
def net_gain(
    by_class: ClassParameters,
    visit_class: int,
    lead: int,
    delay: int,
    worth: float,
    day_price: float,
) -> float:
    """A slot's gain over declining: it is `lead` days off, `delay` after the first one wanted."""
    comes = by_class.show_probability[visit_class, lead] * by_class.not_cancelled[visit_class, lead]
    work = max(comes * by_class.ticks[visit_class], by_class.least_ticks)
    lateness = by_class.delay_cost[visit_class] * max(delay - by_class.target_days[visit_class], 0)
    return float(comes * worth - work * day_price - lateness + by_class.decline_cost[visit_class])
