"""Living the half year in this process while others score each day that has passed."""

import multiprocessing
import os
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from datetime import date

import pandas as pd

from benchmarks.half_year.history import History, NightOutcome, new_history
from benchmarks.half_year.plan import (
    AFTER,
    BEFORE,
    DAY,
    DAYS,
    OUTAGE,
    OUTAGE_NIGHTS,
    SHIFT,
    WEEK,
    is_recovering,
)
from benchmarks.half_year.scoring import BAILEY_WELCH, FROZEN, REFITTED, TRUE, Arm, day_profits
from benchmarks.half_year.truth import true_policies
from clinicloop.simulation.rules import PolicyRule
from clinicloop.warehouse.day_results import DayResult
from estimation import CalendarEstimate

LAST_GOOD_NIGHT = OUTAGE[0] - DAY
# Any week before the shift would do for trying the outage's policies.
TRIAL_DAYS = BEFORE.open_days(SHIFT - WEEK, SHIFT - DAY)


@dataclass(frozen=True)
class Outcome:
    estimates: dict[date, CalendarEstimate]
    held: dict[date, list[str]]
    earned: pd.DataFrame
    """A column for each arm; a row for each day and draw."""
    earned_after_outage: pd.DataFrame
    """The same for TRIAL_DAYS, with a column for what was live after each night of the outage."""
    lived: dict[date, float]
    """The profit of the days that the clinic's data came from."""
    tracked: list[DayResult]


def run_experiment(
    seed: int, effort: float, draws: int, nights: Collection[date], note: Callable[[str], None]
) -> Outcome:
    spawn = multiprocessing.get_context("spawn")
    # The history cannot be split, so it comes first for a core.
    pool = ProcessPoolExecutor(min(os.cpu_count() or 1, 4), spawn, os.nice, (5,))
    with pool, new_history(seed, effort) as history:
        note("The weeks before, and the first night")
        first = history.begin()
        note("Solving on the true parameters")
        settings = history.clinic.settings
        before, after = (true_policies(each, settings, first.estimate) for each in (BEFORE, AFTER))
        scored = []
        for day in DAYS:
            true = (before if day < SHIFT else after)[day.weekday()]
            scored.append(pool.submit(day_profits, day, _arms(history, day, true, draws), seed))
            history.live_day(day)
            if day in nights:
                note(_in_a_line(history.run_night(day)))
        note("Scoring")
        trials = [
            pool.submit(day_profits, day, _outage_arms(history, day, before, draws), seed)
            for day in TRIAL_DAYS
        ]
        return Outcome(
            {night.through: night.estimate for night in history.nights},
            {night.through: night.held for night in history.nights if night.held},
            pd.concat([future.result() for future in scored]),
            pd.concat([future.result() for future in trials]),
            {day.day: day.profit for day in history.days},
            history.tracked(),
        )


def _arms(history: History, day: date, true: PolicyRule, draws: int) -> dict[str, Arm]:
    """Most draws go where a target needs them: a single week decides the recovery."""
    draws *= 3 if is_recovering(day) else 1
    return {
        TRUE: Arm(true, draws),
        REFITTED: Arm(history.rule_for(day), draws),
        FROZEN: Arm(history.nights[0].by_weekday()[day.weekday()], max(draws // 2, 2)),
        BAILEY_WELCH: Arm(true.baseline("bailey_welch"), max(draws // 2, 2)),
    }


def _outage_arms(
    history: History, day: date, true: Mapping[int, PolicyRule], draws: int
) -> dict[str, Arm]:
    return {TRUE: Arm(true[day.weekday()], 2 * draws)} | {
        str(night.through): Arm(night.by_weekday()[day.weekday()], 2 * draws)
        for night in history.nights
        if night.through in (LAST_GOOD_NIGHT, *OUTAGE_NIGHTS)
    }


def _in_a_line(night: NightOutcome) -> str:
    state = f"held: {night.held[0]}" if night.held else "published"
    return f"{night.through:%a %Y-%m-%d} {state}"
