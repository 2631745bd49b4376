import pandas as pd
import pytest

from tests.estimation.clinics import Clinic, estimate_after

CLINIC = Clinic().changed("cough", serious=0.1).changed("check-up", serious=0.6)


def test_the_table_is_found_and_adds_up_to_each_complaints_length_and_revenue():
    found = estimate_after(CLINIC.visits(364), 364)
    for name, true in CLINIC.complaints.items():
        each = found.complaints[name]
        serious, mild = each.diagnoses["serious"], each.diagnoses["mild"]
        assert serious.probability.value == pytest.approx(true.serious, abs=0.04)
        assert serious.mean_minutes / mild.mean_minutes == pytest.approx(1.5, rel=0.12)
        assert each.expected_revenue == pytest.approx(true.revenue, rel=0.03)
        rows = [(row.probability.value, row) for row in each.diagnoses.values()]
        assert sum(p for p, _ in rows) == pytest.approx(1, abs=1e-4)
        minutes = sum(p * row.mean_minutes for p, row in rows)
        assert minutes == pytest.approx(each.mean_minutes, rel=0.01)
        revenue = sum(p * row.revenue for p, row in rows)
        assert revenue == pytest.approx(each.expected_revenue, rel=0.01)


def test_a_complaint_never_timed_takes_the_length_and_revenue_of_its_diagnoses():
    visits = CLINIC.visits(182)
    seen = visits[visits["outcome"] == "fulfilled"]
    fractures = seen[::20].assign(complaint="fall", diagnosis="fracture", minutes=50, revenue=500)
    untimed = seen[5::40].assign(complaint="wrist", diagnosis="fracture")
    untimed = untimed.drop(columns=["minutes", "revenue"])
    wrist = estimate_after(pd.concat([visits, fractures, untimed]), 182).complaints["wrist"]
    assert (wrist.mean_minutes, wrist.expected_revenue) == pytest.approx((50, 500), rel=0.08)
    assert wrist.length_sample_size == 0


def test_with_no_diagnoses_or_revenue_there_is_no_table():
    found = estimate_after(CLINIC.visits(28).drop(columns=["diagnosis", "revenue"]), 28)
    assert [(each.diagnoses, each.revenue) for each in found.complaints.values()] == [
        ({}, None)
    ] * 5
