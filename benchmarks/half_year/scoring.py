"""What each way of booking earns, on common random numbers."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.half_year.plan import scenario_on
from clinicloop.simulation.booking import BookingRule
from clinicloop.simulation.day import run_day
from clinicloop.simulation.requests import draw_patients

TRUE, REFITTED, FROZEN, BAILEY_WELCH = "true parameters", "refitted", "frozen", "Bailey-Welch"

_FIRST_SEED = 1_000_000  # clear of the seeds that histories are lived with


class Arm(NamedTuple):
    rule: BookingRule
    draws: int


class Share(NamedTuple):
    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.1%} ({100 * self.error:.1f})"


def day_profits(day: date, arms: Mapping[str, Arm], seed: int) -> pd.DataFrame:
    """A column for each arm, and a row for each fresh draw of the day's patients."""
    scenario = scenario_on(day)
    rows = []
    for draw in range(max(arm.draws for arm in arms.values())):
        patients = draw_patients(scenario, day, _FIRST_SEED * (1 + seed) + draw)
        rules = {name: arm.rule for name, arm in arms.items() if draw < arm.draws}
        rows.append({name: run_day(scenario, day, patients, rules[name]).profit for name in rules})
    return pd.DataFrame(rows, index=pd.Index([day] * len(rows), name="day"))


def share(earned: pd.DataFrame, arm: str, days: Sequence[date], of: str = TRUE) -> Share:
    """One arm's profit over another's, with the paired standard error. Days count alike."""
    rows = earned.loc[list(days), [arm, of]].dropna()
    means = rows.groupby("day").mean().sum()
    value = means[arm] / means[of]
    residuals = (rows[arm] - value * rows[of]).groupby("day")
    return Share(value, np.sqrt((residuals.var() / residuals.count()).sum()) / means[of])
