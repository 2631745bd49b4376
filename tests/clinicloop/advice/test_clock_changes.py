"""A clinic that is open through the night, on the two nights when the clocks change."""

from datetime import date, datetime, timedelta

import pytest

from clinicloop.advice.recommending import advise
from clinicloop.clinic import Clinic
from tests.clinicloop.conftest import night
from tests.clinicloop.histories import store_history

ALL_NIGHT = """
timezone = "America/Denver"
horizon_days = 3
solver.effort = 0.02
booking = { call_in_notice_minutes = 30, walk_in_within_minutes = 60 }
calendars.main.hours = { sun = ["00:00-05:00", "08:00-11:00"] }
"""
SPRING, AUTUMN = date(2026, 3, 8), date(2026, 11, 1)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    home = tmp_path_factory.mktemp("all-night")
    (home / "clinic.toml").write_text(ALL_NIGHT)
    with Clinic.open(home) as clinic:
        for day in (SPRING, AUTUMN):
            store_history(clinic, day - timedelta(weeks=12), day - timedelta(days=2), per_day=8)
            assert night(clinic, day - timedelta(days=2)).held == []

        def slots(at, channel):
            """By the real minutes until each starts."""
            asked = {"complaint": "cough", "channel": channel, "requested_at": at}
            day, empty = at.date(), {"main": []}
            found = advise(clinic, "main", day, day, bookings=empty, **asked).answer.slots
            return {(each.start.timestamp() - at.timestamp()) / 60: each for each in found}

        yield slots


@pytest.mark.parametrize(
    ("asked", "walk_in", "call_in"),
    [
        ("2026-11-01T01:10-06:00", 5, 35),
        ("2026-11-01T01:50-06:00", 70, 70),
        ("2026-11-01T01:10-07:00", 50, 50),
        ("2026-11-01T01:50-07:00", 10, 40),
        ("2026-11-01T03:10-07:00", 5, 35),
        ("2026-03-08T01:50-07:00", 10, 40),
        ("2026-03-08T03:10-06:00", 5, 35),
    ],
)
def test_notice_and_waits_are_in_real_minutes(ask, asked, walk_in, call_in):
    at = datetime.fromisoformat(asked)
    for_a_call, for_a_walk_in = ask(at, "call_in"), ask(at, "walk_in")
    assert (min(for_a_walk_in), min(for_a_call)) == (walk_in, call_in)
    for wait, slot in for_a_walk_in.items():
        assert slot.beyond_limit == (wait >= 60)
        assert wait < 10 or f"It starts in {wait:.0f} min." in slot.reason
    for slot in for_a_call.values():
        assert slot.end.timestamp() - slot.start.timestamp() == 15 * 60
        assert slot.end - slot.start == timedelta(minutes=15)
