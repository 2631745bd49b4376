"""The gate's eye for odd days, on tables of visits: luck and case mix are no fault."""

import numpy as np
import pandas as pd
import pytest

from clinicloop.pipeline.gate import data_checks
from clinicloop.pipeline.gate.broken_spells import without_broken_spells
from clinicloop.pipeline.gate.odd_days import daily_figures
from clinicloop.settings.policy import GateSettings

DAYS = pd.bdate_range("2026-01-05", periods=150)
NIGHTS = range(10, len(DAYS))


def visits_of(per_day, *, spread=0.4, no_show=0.1, procedure_days=()):
    random = np.random.default_rng(per_day)
    day = DAYS.repeat(random.poisson(per_day, len(DAYS)))
    is_procedure = day.day_of_week.isin(procedure_days)
    came = random.random(len(day)) > no_show
    minutes = np.where(is_procedure, 35, 11) * random.lognormal(0, spread, len(day))
    return pd.DataFrame(
        {
            "day": day,
            "complaint": np.where(is_procedure, "procedure", "review"),
            "outcome": np.where(came, "fulfilled", "noshow"),
            "minutes": np.where(came, minutes, np.nan),
            "censored": False,
        }
    )


def holds(visits, nights=NIGHTS):
    daily, limits = daily_figures(visits, list(DAYS.date)), GateSettings()
    return [
        found.check
        for night in nights
        for found in (
            *data_checks._no_shows(daily[: night + 1], limits),
            *data_checks._lengths(daily[: night + 1], limits, False),
        )
    ]


ORDINARY = {
    "few patients": visits_of(3, no_show=0.15),
    "very varied lengths": visits_of(5, spread=0.9),
    "two days of procedures a week": visits_of(12, procedure_days=(3, 4)),
}


@pytest.mark.parametrize("visits", ORDINARY.values(), ids=ORDINARY)
def test_an_ordinary_clinic_is_never_held_and_loses_no_days(visits):
    kept, notes = without_broken_spells(visits, GateSettings())
    assert (holds(visits), notes) == ([], [])
    assert kept.equals(visits)


@pytest.mark.parametrize("visits", ORDINARY.values(), ids=ORDINARY)
@pytest.mark.parametrize("factor", [0, 1 / 60, 60])
def test_a_fault_in_lengths_is_still_caught(visits, factor):
    broken = visits["day"].between(DAYS[100], DAYS[107])
    visits = visits.assign(minutes=visits["minutes"] * np.where(broken, factor, 1))
    kept, (note,) = without_broken_spells(visits, GateSettings())
    assert kept["minutes"].isna().equals(broken | visits["minutes"].isna())
    assert "the lengths of" in note
    assert "lengths" in holds(visits, range(101, 108)) or len(visits) < 4 * len(DAYS)


def test_unrecorded_arrivals_are_still_caught_in_a_small_clinic():
    visits = visits_of(4)
    visits.loc[visits["day"].between(DAYS[100], DAYS[104]), "outcome"] = "noshow"
    assert "no_shows" in holds(visits, range(101, 105))
    assert "the outcomes of" in without_broken_spells(visits, GateSettings())[1][0]
