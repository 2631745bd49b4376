from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.estimation.clinics import Clinic, day_of, estimate_after
from tests.estimation.studies import after_a_shift

CLINIC = Clinic()
CHANGE, END = 175, 217


def after(changed):
    visits = pd.concat([CLINIC.visits(CHANGE), changed.visits(END - CHANGE, start=CHANGE)])
    return estimate_after(visits, END)


@pytest.mark.parametrize(
    ("changed", "words", "level"),
    [
        (replace(CLINIC, no_show_factors=(2.5,) * 3), "No-shows rose from", 0.253),
        (CLINIC.changed("cough", no_show=0.35), "No-shows for cough rose from", 0.35),
        (CLINIC.changed("cough", mean_minutes=14.3), "The mean visit length for cough rose", 14.3),
        (CLINIC.changed("rash", share=0.7), "The share of requests for rash rose", 0.46),
        (replace(CLINIC, requests=(9, 3, 3)), "Requests fell from", 15),
        (replace(CLINIC, requests=(18, 6, 14)), "Walk-in requests rose from", 14),
        (replace(CLINIC, weekday_factors=(1.25, 1, 0.9, 1, 0.2)), "Requests for Fridays fell", 6),
    ],
)
def test_a_shift_is_told_in_plain_words_with_its_date_and_size(changed, words, level):
    shifts = after(changed).shifts
    (shift,) = [shift for shift in shifts if shift.message.startswith(words)]
    assert abs((shift.since - day_of(CHANGE)).days) <= 7
    assert shift.after == pytest.approx(level, rel=0.2)
    assert str(shift.since) in shift.message


def test_one_complaints_shift_leaves_the_others_their_history():
    found = after(CLINIC.changed("cough", mean_minutes=14.3))
    cough, rash = found.complaints["cough"], found.complaints["rash"]
    assert (cough.mean_minutes, rash.mean_minutes) == pytest.approx((14.3, 9), rel=0.05)
    assert cough.length_sample_size < 450 < rash.length_sample_size


def test_a_change_of_mix_is_not_a_change_of_lengths_or_no_shows():
    assert {shift.kind for shift in after(CLINIC.changed("procedure", share=0.6)).shifts} == {
        "share"
    }


def test_steady_clinics_are_seldom_told_of_a_shift():
    assert after_a_shift(clinics=12, weeks_after=0)["any shift told"].sum() <= 1


def test_four_weeks_after_a_shift_most_of_the_plain_error_is_gone():
    found = after_a_shift(clinics=8, weeks_after=4).mean()
    assert found["no-show error"] < found["plain no-show error"] / 2
    assert found["length error"] < found["plain length error"] / 4


def test_the_history_chooses_how_fast_to_forget():
    visits = CLINIC.visits(728)
    day = (visits["day"] - visits["day"].min()).dt.days
    missed = np.random.default_rng(0).random(len(visits)) < 0.15 + 0.06 * np.sin(day / 15)
    wandering = visits.assign(outcome=np.where(missed, "noshow", "fulfilled"))
    steady, moving = (estimate_after(table, 728) for table in (visits, wandering))
    assert steady.tuning["no_show"].half_life_days is None
    assert moving.no_shows.overall.sample_size < steady.no_shows.overall.sample_size / 4


def test_a_rare_complaint_keeps_its_character_when_all_visits_lengthen():
    visits = CLINIC.changed("procedure", share=0.01).visits(END)
    visits.loc[visits["day"].dt.date >= day_of(END - 14), "minutes"] *= 1.3
    found = estimate_after(visits, END)
    assert [(shift.kind, shift.subject) for shift in found.shifts] == [("length", None)]
    assert found.complaints["procedure"].mean_minutes == pytest.approx(34 * 1.3, rel=0.12)
