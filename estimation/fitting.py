"""Run every estimator over one calendar's history."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import tally
from estimation.case_mix import CaseMix, estimate_case_mix
from estimation.counted_days import CountedDays
from estimation.defaults import Defaults
from estimation.demand import DailyRequests, estimate_demand
from estimation.diagnoses import Diagnoses, estimate_diagnoses
from estimation.history import History
from estimation.lengths import Lengths, estimate_lengths
from estimation.no_shows import NoShows, estimate_no_shows
from estimation.results import CHANNELS
from estimation.revenue import Revenue, estimate_revenue


@dataclass(frozen=True)
class Fit:
    """Every estimator's result, indexed by the history's codes; None where it had no data."""

    history: History
    days: CountedDays
    no_shows: NoShows
    lengths: Lengths
    case_mix: CaseMix
    demand: DailyRequests | None
    diagnoses: Diagnoses | None
    revenue: Revenue | None


def fit(history: History, days: CountedDays, slot_minutes: int, defaults: Defaults) -> Fit:
    diagnoses = estimate_diagnoses(history)
    requests = tally(
        (history.day, history.complaint, history.channel),
        (*history.by_day_and_complaint, len(CHANNELS)),
    )
    demand, by_weekday = None, np.zeros((7, len(CHANNELS)))
    if days.counted.any():
        demand = estimate_demand(requests.sum(axis=1), history.weekday, days.counted)
        by_weekday = demand.requests.mean * (demand.requests.sample_size > 0)
    return Fit(
        history=history,
        days=days,
        no_shows=estimate_no_shows(history, defaults.no_show),
        lengths=estimate_lengths(history, diagnoses, defaults, slot_minutes),
        case_mix=estimate_case_mix(requests, history.weekday, by_weekday),
        demand=demand,
        diagnoses=diagnoses,
        revenue=estimate_revenue(history, diagnoses),
    )
