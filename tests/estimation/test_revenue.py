import numpy as np
import pandas as pd
import pytest

from tests.estimation.clinics import Clinic, estimate_after

DAYS = 42
VISITS = Clinic().visits(DAYS).drop(columns="diagnosis")
KEPT = VISITS[VISITS["outcome"] == "fulfilled"]


@pytest.mark.parametrize("complaint", ["cough", "procedure", "new"])
@pytest.mark.parametrize("amount", [9_000.0, 900_000.0])
def test_a_mistyped_amount_is_left_out_and_told(complaint, amount):
    found, clean = (
        estimate_after(
            pd.concat([VISITS, KEPT.tail(1).assign(complaint=complaint, revenue=revenue)]), DAYS
        )
        for revenue in (amount, np.nan)
    )
    assert found.complaints == clean.complaints
    assert any("the revenue of 1 visit" in note for note in found.notes)


def test_mistyped_amounts_do_not_hide_each_other():
    typos = KEPT.tail(3).assign(complaint="cough", revenue=[9e3, 9e3, 9e5])
    assert estimate_after(pd.concat([VISITS, typos]), DAYS).window.implausible_revenues == 3


@pytest.mark.parametrize(
    "draw",
    [
        lambda random, size: random.lognormal(4, 1.2, size),
        lambda random, size: random.choice([40, 800], size, p=[0.98, 0.02]),
        lambda random, size: random.choice([0, 300], size, p=[0.9, 0.1]),
    ],
    ids=["long tail", "rare dear procedure", "mostly free"],
)
def test_honest_skewed_revenue_keeps_its_mean(draw):
    ratios = []
    for seed in range(5):
        revenue = draw(np.random.default_rng(seed), len(KEPT))
        found = estimate_after(KEPT.assign(complaint="any", revenue=revenue), DAYS)
        assert found.window.implausible_revenues == 0
        ratios.append(found.complaints["any"].expected_revenue / revenue.mean())
    assert np.mean(ratios) == pytest.approx(1, abs=0.04)
