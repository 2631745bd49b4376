from datetime import datetime, time

import numpy as np
import pytest

from clinicloop.advice.usual_windows import UsualWindows
from clinicloop.booking.bookings import Booking
from clinicloop.common import complaints
from clinicloop.pipeline.estimates import estimate_calendar
from clinicloop.planning.groups import Group
from clinicloop.planning.practices import usual_practice
from clinicloop.planning.problems import day_problem
from clinicloop.policies.catalog import live_version, load_policy
from clinicloop.visits.refresh import refresh_visits
from estimation import OTHER
from solver import Problem
from tests.clinicloop.conftest import FIRST, THROUGH, days_later, night, sqlite_only
from tests.clinicloop.histories import QUICK_CLINIC, store_history

pytestmark = sqlite_only


def test_a_problem_keeps_the_estimated_demand_no_shows_and_lengths(open_clinic):
    clinic = open_clinic(QUICK_CLINIC)
    store_history(clinic, FIRST, THROUGH)
    refresh_visits(clinic)
    estimate = estimate_calendar(clinic, "main", THROUGH)
    opening = clinic.settings.opening("main", days_later(3))
    day = day_problem(clinic.settings, "main", "mon", opening, estimate)
    problem = Problem.from_dict(day.spec)
    assert (problem.slots, day.spec["closed_slots"]) == (16, [9, 10])
    assert problem.step_demand.sum() == pytest.approx(14, rel=0.1)
    classes = {visit["name"]: np.array(visit["lengths"]) for visit in day.spec["classes"]}
    assert f"walk_in/{complaints.OTHER}" == f"walk_in/{OTHER}" in classes
    for name, minutes in (("advance/cough", 11), ("advance/injury", 21)):
        lengths = classes[name]
        mean = lengths @ np.arange(len(lengths)) / (1 - lengths[0]) * day.layout.tick_minutes
        assert mean == pytest.approx(minutes, rel=0.08)
        assert lengths[0] == pytest.approx(0.12, abs=0.05)


@pytest.mark.parametrize("always", [True, False])
@pytest.mark.slow
def test_an_always_accepted_complaint_is_offered_even_at_a_loss(open_clinic, always):
    rule = f"[complaints.injury]\nrevenue = 1\nalways_accept = {str(always).lower()}"
    clinic = open_clinic(f"{QUICK_CLINIC}\n{rule}\ndecline_cost = 0")
    store_history(clinic, FIRST, THROUGH)
    assert night(clinic, THROUGH).held == []
    wednesday = days_later(5)
    policy = load_policy(clinic, live_version(clinic, "main", wednesday))
    starts = [time(hour, minute) for hour in (8, 9, 10) for minute in (0, 15, 30, 45)]
    bookings = [Booking(datetime.combine(wednesday, start), "cough") for start in starts]
    answer = policy.recommend("injury", bookings=bookings)
    assert answer.slots[0].gain < 0
    assert answer.book is always
    assert ("always accepted" in answer.slots[0].reason) is always
    # Only a day with every place taken has no feasible slot.
    assert not policy.recommend("injury", bookings=bookings * 2).slots


def test_guessed_windows_are_simulated_as_far_ahead_as_patients_book(open_clinic):
    clinic = open_clinic(
        f"{QUICK_CLINIC}\n[complaints.injury]\nnot_before_days = 1\nwithin_days = 5"
    )
    store_history(clinic, FIRST, THROUGH)
    refresh_visits(clinic)
    group = Group.alone("main", estimate_calendar(clinic, "main", THROUGH))
    week = usual_practice(clinic.settings, group).desk.diary
    guessed, stated = (week.patients[f"advance/{name}"].windows for name in ("cough", "injury"))
    assert max(window.first for window in guessed) == 7  # History books 1 to 7 days ahead.
    assert [(window.first, window.last) for window in stated] == [(1, 5)]


def test_within_days_alone_opens_on_the_day_of_asking(open_clinic):
    clinic = open_clinic(f"{QUICK_CLINIC}\n[complaints.injury]\nwithin_days = 5")
    store_history(clinic, FIRST, THROUGH)
    refresh_visits(clinic)
    windows = estimate_calendar(clinic, "main", THROUGH).complaints["injury"].windows
    assert {(each.first, each.last) for each in windows if not each.walk_in} == {(0, 5)}
    assert UsualWindows(clinic, "main").of_request("injury") == (0, 5)
