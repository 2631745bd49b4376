"""Run every estimator over one calendar's history."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

from estimation.amounts import Amounts, estimate_revenue
from estimation.case_mix import CaseMix, estimate_case_mix
from estimation.counted_days import CountedDays, count_days
from estimation.day_weights import Memory
from estimation.defaults import Defaults
from estimation.demand import DailyRequests, estimate_demand
from estimation.diagnoses import Diagnoses, estimate_diagnoses
from estimation.history import History
from estimation.lengths import Lengths, estimate_lengths
from estimation.no_shows import NoShows, estimate_no_shows


@dataclass(frozen=True)
class Fit:
    """The estimators' arrays, indexed by the history's codes. None is: no data for it."""

    history: History
    days: CountedDays
    no_shows: NoShows
    lengths: Lengths
    case_mix: CaseMix
    demand: DailyRequests | None
    diagnoses: Diagnoses | None
    revenue: Amounts | None
    revenue_memory: Memory | None


def fit(
    history: History, open_days: Collection[date], slot_minutes: int, defaults: Defaults
) -> Fit:
    days = count_days(history, open_days)
    diagnoses = estimate_diagnoses(history)
    revenue, revenue_memory = estimate_revenue(history, diagnoses) or (None, None)
    return Fit(
        history=history,
        days=days,
        no_shows=estimate_no_shows(history, defaults.no_show),
        lengths=estimate_lengths(
            history, diagnoses, defaults.mean_minutes or slot_minutes, defaults.length_variation
        ),
        case_mix=estimate_case_mix(history),
        demand=estimate_demand(history, days.counted) if days.counted.any() else None,
        diagnoses=diagnoses,
        revenue=revenue,
        revenue_memory=revenue_memory,
    )
