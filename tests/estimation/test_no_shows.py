from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from estimation import estimate
from tests.estimation.clinics import Clinic, Complaint, estimate_after
from tests.estimation.public_data import VITORIA

CLINIC = Clinic()


def test_rates_are_found_by_complaint_and_channel():
    clinic = replace(CLINIC, no_show_factors=(2.0, 1.0, 0.2), requests=(60, 30, 30))
    found = estimate_after(clinic.visits(365), 365)
    for name in clinic.complaints:
        each = found.complaints[name]
        assert each.no_show == pytest.approx(clinic.no_show(name), abs=0.015)
        for channel, rate in each.no_show_by_channel.items():
            assert rate.value == pytest.approx(clinic.no_show(name, channel), abs=0.025)


def test_rates_are_found_by_lead_time():
    visits = CLINIC.visits(365)
    chance = np.select([visits["lead_days"] == 0, visits["lead_days"] <= 7], [0.03, 0.12], 0.3)
    missed = np.random.default_rng(1).random(len(visits)) < chance
    found = estimate_after(visits.assign(outcome=np.where(missed, "noshow", "fulfilled")), 365)
    for rates in (found.no_shows.by_lead_time, found.complaints["procedure"].no_show_by_lead_time):
        values = {name: rate.value for name, rate in rates.items()}
        assert values == pytest.approx({"same_day": 0.03, "1-7": 0.12, "8-28": 0.3}, abs=0.03)


@pytest.mark.parametrize("outcome", ["cancelled", "declined", "unknown"])
def test_only_kept_and_missed_appointments_count(outcome):
    visits = CLINIC.visits(56)
    others = visits.assign(outcome=outcome, minutes=np.nan, cancel_notice_hours=0.5)
    found = estimate_after(pd.concat([visits, others]), 56)
    assert found.no_shows == estimate_after(visits, 56).no_shows


def test_late_cancellations_are_reported_apart():
    visits = CLINIC.visits(56)
    late, early = (visits.assign(outcome="cancelled", cancel_notice_hours=h) for h in (2, 72))
    demand = estimate_after(pd.concat([visits, visits, late, early]), 56).demand
    assert demand.late_cancelled_share == pytest.approx(0.25, abs=0.01)
    assert demand.cancelled_share["advance"] == pytest.approx(0.5, abs=0.01)


def test_a_thin_complaint_borrows_from_the_rest():
    visits = CLINIC.visits(180)
    rare = visits.tail(3).assign(complaint="rare", outcome=["noshow", "noshow", "fulfilled"])
    found = estimate_after(pd.concat([visits, rare]), 180)
    thin, thick = found.complaints["rare"], found.complaints["cough"]
    assert found.no_shows.overall.value < thin.no_show < 0.25
    assert np.ptp(thin.no_show_interval) > 3 * np.ptp(thick.no_show_interval)
    assert thin.no_show_sample_size == pytest.approx(3, abs=0.5)


def test_shrinkage_is_stronger_where_complaints_prove_alike():
    def prior_weight(rates):
        clinic = Clinic({f"c{n}": Complaint(1, rate, 12) for n, rate in enumerate(rates)})
        return estimate_after(clinic.visits(180), 180).tuning["no_show"].prior_weight

    assert prior_weight([0.15] * 8) > 10 * prior_weight(np.linspace(0.02, 0.4, 8))


def test_no_miss_in_thousands_is_a_narrow_interval_above_zero():
    visits = CLINIC.visits(180).assign(outcome="fulfilled")
    assert "no_show" in estimate_after(visits, 180).assumed  # a log of those who were seen
    visits.loc[visits.index[0], "outcome"] = "cancelled"
    found = estimate_after(visits, 180)
    cough = found.complaints["cough"]
    assert 0.5 < cough.no_show_interval[1] * cough.no_show_sample_size < 4
    assert any("Check that no-shows are recorded" in note for note in found.notes)


@pytest.mark.parametrize("sign", ["a declined request", "bookings to come"])
def test_a_diary_in_which_everyone_comes_is_believed(sign):
    visits = CLINIC.visits(70).assign(outcome="fulfilled")
    visits["requested_on"] = visits["day"] - pd.Timedelta(days=14)
    if sign == "a declined request":
        visits.loc[visits.index[0], "outcome"] = "declined"
    found = estimate_after(visits, 70 if sign == "a declined request" else 60)
    assert "no_show" not in found.assumed
    assert max(found.complaints["cough"].no_show_by_days) < 0.01


def test_vitorias_lead_time_effect_is_recovered(reference):
    export = pd.read_csv(reference / "data" / VITORIA.file)
    day, asked = (pd.to_datetime(export[c].str[:10]) for c in ("AppointmentDay", "ScheduledDay"))
    visits = pd.DataFrame({"day": day, "lead_days": (day - asked).dt.days.clip(0)}).assign(
        complaint=None,
        channel="advance",
        outcome=export["No-show"].map({"Yes": "noshow", "No": "fulfilled"}),
    )
    found = estimate(visits, through=day.max().date(), open_days=set(day.dt.date), slot_minutes=15)
    same_day, week, month, later = (rate.value for rate in found.no_shows.by_lead_time.values())
    # The file's rates fell in its last fortnight, which the estimate follows.
    assert (same_day, week, month, later) == pytest.approx((0.046, 0.241, 0.321, 0.321), rel=0.15)
    assert same_day < week < month < later


def test_where_no_shows_come_in_spikes_the_latest_spike_is_not_the_level():
    visits = replace(CLINIC, requests=(60, 0, 0)).visits(280)
    random = np.random.default_rng(0)
    day = (visits["day"] - visits["day"].min()).dt.days.to_numpy()
    chance = np.where(day < 266, random.gamma(2, 0.04, 280)[day], 0.4)
    missed = random.random(len(visits)) < chance
    found = estimate_after(visits.assign(outcome=np.where(missed, "noshow", "fulfilled")), 280)
    assert 0.15 < found.no_shows.overall.value < 0.3
