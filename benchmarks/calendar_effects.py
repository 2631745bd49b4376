"""Whether the hour, the weekday or the month would improve a forecast, by rolling origin."""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from clinicloop.clinic import Clinic, sqlite_url
from clinicloop.pipeline.estimates import calendar_history
from estimation import CalendarEstimate, estimate
from estimation.backtesting.lengths import score_lengths
from estimation.backtesting.scorecard import OURS
from estimation.families import CHANCE

_HALF_LIFE_DAYS = 365
_PRIOR_NO_SHOWS = 200
_SCORED = timedelta(days=28)

Change = tuple[float, float]
"""Of the mean loss, with its standard error over origins."""


def _origins(
    home: Path, through: str
) -> Iterator[tuple[CalendarEstimate, pd.DataFrame, pd.DataFrame]]:
    with Clinic.open(home, sqlite_url(home)) as clinic:
        visits, open_days = calendar_history(clinic, "main", date.fromisoformat(through))
    for origin in pd.date_range(visits["day"].min() + _SCORED, through, freq="MS"):
        past = visits[visits["day"] < origin]
        future = visits[(visits["day"] >= origin) & (visits["day"] < origin + _SCORED)]
        if len(future):
            eve = origin.date() - timedelta(days=1)
            yield estimate(past, through=eve, open_days=open_days, slot_minutes=15), past, future


def _change(differences: list[np.ndarray]) -> Change:
    sums, cases = np.array([(each.sum(), len(each)) for each in differences]).T
    mean = sums.sum() / cases.sum()
    return mean, np.std(sums - mean * cases, ddof=1) * len(sums) ** 0.5 / cases.sum()


def on_no_shows(home: Path, since: str, through: str) -> dict[str, Change]:
    """Each forecast is scaled by how earlier ones of that hour, weekday or month turned out."""
    table = pd.concat(
        known.assign(
            origin=pd.Timestamp(found.through),
            forecast=known["complaint"].map(
                lambda name, found=found: found.complaint(name).no_show
            ),
            missed=1.0 * (known["outcome"] == "noshow"),
            hour=known["start_minute"] // 60,
            weekday=known["day"].dt.day_of_week,
            month=known["day"].dt.month,
        )
        for found, _, future in _origins(home, through)
        for known in [future[future["outcome"].isin(("fulfilled", "noshow"))]]
    )

    def differences(future: pd.DataFrame, kind: str) -> np.ndarray:
        past = table[table["origin"] < future["origin"].iloc[0]]
        weights = 0.5 ** ((past["day"].max() - past["day"]).dt.days / _HALF_LIFE_DAYS)
        sums = past[["missed", "forecast"]].mul(weights, axis=0).groupby(past[kind]).sum()
        expected = sums["forecast"] * sums["missed"].sum() / sums["forecast"].sum()
        factors = (sums["missed"] + _PRIOR_NO_SHOWS) / (expected + _PRIOR_NO_SHOWS)
        plain, missed = future["forecast"].to_numpy(), future["missed"].to_numpy()
        scaled = plain * future[kind].map(factors).fillna(1).to_numpy()
        return CHANCE.loss(missed, 1, scaled) - CHANCE.loss(missed, 1, plain)

    scored = [future for _, future in table[table["day"] >= since].groupby("origin")]
    return {
        kind: _change([differences(future, kind) for future in scored])
        for kind in ("hour", "weekday", "month")
    }


def on_lengths(home: Path, through: str) -> dict[str, Change]:
    """The estimate's pace, against the same estimate without that part of it."""
    differences = {"hour": [], "weekday": []}
    for found, past, future in _origins(home, through):
        ours = score_lengths(found, past, future).losses[OURS]
        for kind, none in (("hour", []), ("weekday", {})):
            blind = found.model_copy(update={f"pace_by_{kind}": none})
            differences[kind].append(ours - score_lengths(blind, past, future).losses[OURS])
    return {kind: _change(each) for kind, each in differences.items()}
