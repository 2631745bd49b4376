"""The terms on which each class is booked, as the kernels read them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solver.compiled import Flags, Floats, Ints, routine
from solver.diary.forecast import place_ticks
from solver.diary.problem import MAX_DAYS, Patients
from solver.simulation.requests import Demand


class Terms(NamedTuple):
    """By class. Money is in the chain's unit."""

    shows: Floats  # (classes, leads) the chance of coming, if not cancelled
    stands: Floats  # (classes, leads) the chance of not cancelling from so many days ahead
    ticks: Floats
    least_ticks: float
    earliest: Ints  # slots from now, on the day of asking
    latest: Ints
    can_make: Floats
    must_accept: Flags
    decline_cost: Floats
    delay_cost: Floats
    target_days: Ints


def terms_of(demand: Demand, patients: Sequence[Patients], unit: float) -> Terms:
    def by_days(lists: Sequence[Sequence[float]]) -> Floats:
        return np.array([np.pad(each, (0, MAX_DAYS - len(each)), mode="edge") for each in lists])

    kept = 1 - by_days([each.cancel for each in patients])
    return Terms(
        shows=1 - by_days([each.no_show for each in patients]),
        stands=np.hstack([np.ones((len(kept), 1)), kept.cumprod(axis=1)[:, :-1]]),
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
    terms: Terms, visit_class: int, lead: int, delay: int, worth: float, day_price: float
) -> float:
    """Over declining, of a slot `lead` days off and `delay` days after the first one wanted."""
    comes = terms.shows[visit_class, lead] * terms.stands[visit_class, lead]
    work = max(comes * terms.ticks[visit_class], terms.least_ticks)
    lateness = terms.delay_cost[visit_class] * max(delay - terms.target_days[visit_class], 0)
    return float(comes * worth - work * day_price - lateness + terms.decline_cost[visit_class])
