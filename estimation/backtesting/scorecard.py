"""What a backtest returns, and the pooling of its rounds into that."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from pydantic import BaseModel

OURS = "clinicloop"


@dataclass(frozen=True)
class Round:
    """One origin's forecasts of one quantity. Both tables have a row for each case."""

    losses: pd.DataFrame
    """A column for each estimator."""
    cases: pd.DataFrame
    """`weight`, and whatever calibration needs."""


class Score(BaseModel):
    loss: float
    standard_error: float | None
    """The error of the difference from clinicloop's loss; None with under three origins."""


class Calibration(BaseModel):
    """What clinicloop forecast for a group of cases, and what happened."""

    group: str
    cases: int
    forecast: float
    observed: float


class Comparison(BaseModel):
    cases: int
    scores: dict[str, Score]
    """Each estimator's score, clinicloop's first. Lower is better."""
    calibration: list[Calibration]


class Backtest(BaseModel):
    """The scores of past forecasts. One is None if no origin had both earlier and later data."""

    origins: list[date]
    days_scored: int
    """The days scored from each origin on, itself included."""
    no_shows: Comparison | None
    lengths: Comparison | None
    demand: Comparison | None


def compare(rounds: Sequence[Round], calibration: list[Calibration]) -> Comparison:
    totals = pd.DataFrame([each.losses.T @ each.cases["weight"].to_numpy() for each in rounds])
    weights = np.array([each.cases["weight"].sum() for each in rounds])
    scores = {}
    for name in totals:
        gaps = (totals[name] - totals[OURS]).to_numpy()
        # Cases of one origin share a fit and a season, so origins are the independent units.
        residuals = gaps - weights * gaps.sum() / weights.sum()
        error = None
        if len(rounds) >= 3 and name != OURS:
            error = np.sqrt(len(rounds) * residuals.var(ddof=1)) / weights.sum()
        scores[str(name)] = Score(loss=totals[name].sum() / weights.sum(), standard_error=error)
    return Comparison(
        cases=sum(len(each.cases) for each in rounds), scores=scores, calibration=calibration
    )


def calibrate(group: str, cases: pd.DataFrame) -> Calibration:
    return Calibration(
        group=group,
        cases=len(cases),
        forecast=np.average(cases["forecast"], weights=cases["weight"]),
        observed=np.average(cases["observed"], weights=cases["weight"]),
    )


def calibrate_quantiles(cases: pd.DataFrame, unit: str) -> list[Calibration]:
    """Compare the mean, and the share of cases under forecast quantiles.

    An outcome in whole units spans the forecast's levels from `level_below` to `level_at`, and
    counts for the part of that span which lies under the quantile.
    """
    rows = [calibrate(f"mean {unit}", cases)]
    span = (cases["level_at"] - cases["level_below"]).clip(lower=1e-12)
    for level in (0.05, 0.5, 0.95):
        under = ((level - cases["level_below"]) / span).clip(0, 1)
        group = f"share under the {level:.0%} quantile"
        rows.append(calibrate(group, cases.assign(forecast=level, observed=under)))
    return rows
