"""What if, from the clinic as it books now."""

import pytest

from clinicloop.comparing.replay.finding import Replays
from clinicloop.comparing.replay.report import AS_BOOKED
from clinicloop.comparing.what_if.answer import what_if_as_booked
from clinicloop.comparing.what_if.change import read_change
from clinicloop.pipeline.groups import latest_group
from tests.clinicloop.comparing.test_replay import (
    EASY_DAY,
    LAST,
    OVERLAPS,
    PACKED,
    clinic_with,  # noqa: F401
    mornings,
    with_estimates,
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def clinic(clinic_with):  # noqa: F811
    records = [
        *mornings(OVERLAPS, "doubling"),
        *mornings(PACKED, "full"),
        *mornings(EASY_DAY, "new", first=LAST.replace(day=1)),
    ]
    with_estimates(found := clinic_with(records, ("doubling", "full", "new")))
    return found


def ask(clinic, calendar, **typed):
    change = read_change(clinic.settings.calendars[calendar], **typed)
    return what_if_as_booked(clinic, calendar, latest_group(clinic, calendar), None, change)


def test_what_if_and_what_would_change_agree(clinic):
    gains = Replays(clinic, ["doubling"]).make(lambda *_: None).gains
    before, after = ask(clinic, "doubling", double_booking=False).comparison.outcomes
    assert before == gains.outcome(AS_BOOKED)
    assert gains.changes[0].action == "Stop double booking."
    assert after.changes == pytest.approx(gains.changes[0].effect.changes)


def test_a_change_too_small_to_touch_a_patient_moves_nobody(clinic):
    for calendar in ("doubling", "full"):
        changes = ask(clinic, calendar, demand="0.00001").comparison.outcomes[1].changes
        assert changes == pytest.approx(dict.fromkeys(changes, 0))


@pytest.mark.parametrize(
    ("calendar", "typed", "better", "worse"),
    [
        ("doubling", {"demand": "20"}, {"seen", "revenue"}, set()),
        ("full", {"demand": "30"}, set(), {"declined"}),
        ("full", {"providers": "2"}, {"wait_minutes", "days_to_visit"}, set()),
        ("full", {"hours": ["tue=8-12"]}, {"days_to_visit"}, set()),
        ("full", {"hours": ["fri=closed", "mon=7:30-11"]}, set(), {"seen", "revenue", "declined"}),
        ("full", {"no_shows": "-100"}, {"seen", "no_shows"}, {"wait_minutes"}),
    ],
)
def test_a_change_moves_the_real_bookings_as_it_must(clinic, calendar, typed, better, worse):
    answer = ask(clinic, calendar, **typed)
    before, after = answer.comparison.outcomes
    assert answer.baseline == "booked"
    assert [name for name in better if after.verdict(name) != "better"] == []
    assert [name for name in worse if after.verdict(name) != "worse"] == []
    fates = ("seen", "declined", "turned_away", "no_shows")
    asked = [sum(side.figures[name].value for name in fates) for side in (before, after)]
    assert asked[1] / asked[0] == pytest.approx(1 + int(typed.get("demand", 0)) / 100, rel=0.04)


def test_with_too_few_records_it_starts_from_the_advice_and_says_so(clinic):
    answer = ask(clinic, "new", demand="20")
    assert (answer.baseline, answer.comparison.outcomes[0].title) == ("advice", "Live advice")
    assert "too little history" in answer.basis
