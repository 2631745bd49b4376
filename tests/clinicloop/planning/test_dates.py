from datetime import datetime, time

import pytest

from clinicloop.booking.bookings import Booking
from clinicloop.booking.diaries import Diaries
from clinicloop.booking.ranking import rank_slots
from clinicloop.booking.recorded import recorded_settings
from clinicloop.booking.requests import Request
from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.policies.catalog import horizon_versions, load_policy
from clinicloop.settings.file import parse_settings
from solver.diary.date_file import decode_date
from solver.diary.dates import weigh_window
from tests.clinicloop.conftest import FIRST, THROUGH, days_later, night
from tests.clinicloop.histories import QUICK_CLINIC, store_history

MONDAY, WEDNESDAY, FRIDAY = days_later(3), days_later(5), days_later(7)
HALF_DAY, TWO_DOCTORS, LEAVE, SATURDAY = (
    days_later(10),
    days_later(12),
    days_later(17),
    days_later(8),
)
DATES = f"""
[calendars.main.dates]
"{HALF_DAY}" = {{ hours = ["08:00-09:00"] }}
"{TWO_DOCTORS}" = {{ providers = 2 }}
"{LEAVE}" = {{ providers = 0 }}
"{SATURDAY}" = {{ hours = "09:00-10:00" }}

[complaints.injury]
within_days = 24
target_days = 2
"""
ASKED = datetime.combine(THROUGH, time(10))


@pytest.fixture(scope="module")
def policies(tmp_path_factory):
    home = tmp_path_factory.mktemp("dates")
    (home / "clinic.toml").write_text(QUICK_CLINIC.replace("horizon_days = 7", "") + DATES)
    with Clinic.open(home) as clinic:
        store_history(clinic, FIRST, THROUGH)
        assert night(clinic, THROUGH).held == []
        return {each.day: load_policy(clinic, each) for each in horizon_versions(clinic, "main")}


def ranked(policies, days, complaint="cough", bookings=(), **asked):
    request = Request(complaint, days[0], **{"requested_at": ASKED} | asked)
    diaries = Diaries(recorded_settings(policies.values()), {"main": bookings})
    return rank_slots([policies[day] for day in days], request, diaries)


def test_the_default_horizon_covers_the_usual_windows(policies):
    assert max(policies) == days_later(24)


def test_each_date_has_its_own_hours_and_providers(policies):
    assert (len(policies[MONDAY].starts), len(policies[HALF_DAY].starts)) == (16, 4)
    assert [policies[day].layout.providers for day in (WEDNESDAY, TWO_DOCTORS)] == [1, 2]
    assert policies[SATURDAY].starts[0].hour == 9
    assert LEAVE not in policies


def test_the_day_after_leave_keeps_more_room(policies):
    def best_gain(day):
        asked = datetime.combine(day, time(10)) - (WEDNESDAY - THROUGH)
        return policies[day].recommend("cough", requested_at=asked).slots[0].gain

    assert best_gain(days_later(19)) < best_gain(WEDNESDAY)


def test_a_later_date_costs_its_delay_after_the_target(policies):
    def loss(complaint):
        policy = policies[FRIDAY]
        wanted, late = (
            policy.recommend(complaint, requested_at=ASKED, wanted_from=day).slots[0].gain
            for day in (FRIDAY, MONDAY)
        )
        return wanted - late

    haste = policies[FRIDAY].visits["injury"].haste
    assert 0 < haste < 2
    assert (loss("cough"), loss("injury")) == pytest.approx((4 * 2, 2 * haste + 2 * 2), abs=0.02)


@pytest.mark.parametrize("first_day", [3, 17])
def test_every_day_of_a_window_has_the_gains_that_the_solver_gives_it(policies, first_day):
    """The solver prices a window that opens far ahead differently from a near one's late days."""
    days = [day for day in policies if day >= days_later(first_day)]
    slots = ranked(policies, days).slots
    delays = [(day - days[0]).days for day in days]
    appraisals = [
        decode_date(policies[day].document["diary"]["policy"]).appraise(
            "advance/cough", [], lead=(day - THROUGH).days, delay=delay
        )
        for day, delay in zip(days, delays, strict=True)
    ]
    weighed = weigh_window(appraisals, delays, [0] * len(days))
    for day, (_, gains, _) in zip(days, weighed, strict=True):
        served = [slot.gain for slot in slots if slot.start.date() == day]
        assert sorted(served) == pytest.approx(sorted(gains), abs=0.01)


def test_a_full_day_sends_the_patient_to_the_next_and_says_why(policies):
    full = [Booking(start, "injury") for start in policies[MONDAY].starts] * 2
    answer = ranked(policies, [MONDAY, WEDNESDAY], bookings=full)
    assert answer.book
    assert answer.slots[0].start.date() == WEDNESDAY
    assert answer.slots[0].reason.startswith("2 days later, 0% booked; earlier days have no room")
    assert answer.slots[0].expected_minutes == pytest.approx(11, rel=0.1)


def test_a_slot_on_top_of_a_long_visit_quotes_its_wait_and_loses_to_a_free_one(policies):
    opening = policies[WEDNESDAY].starts[0]
    answer = ranked(policies, [WEDNESDAY], bookings=[Booking(opening, "injury")])
    on_top = next(slot for slot in answer.slots if slot.start == opening)
    assert on_top.expected_wait_minutes == pytest.approx(0.88 * 21, rel=0.15)
    assert "Double booking" in on_top.reason
    assert "Free slot" in answer.slots[0].reason


def test_a_long_visit_is_not_put_before_the_break(policies):
    gains = {f"{s.start:%H:%M}": s.gain for s in ranked(policies, [MONDAY], "injury").slots}
    assert gains["09:45"] < gains["09:00"] - 20


def test_the_order_of_the_bookings_changes_no_answer(policies):
    starts = policies[WEDNESDAY].starts
    held = [Booking(starts[n // 2], name) for n, name in enumerate(["cough", "injury"] * 3)]
    assert ranked(policies, [WEDNESDAY], bookings=held) == ranked(
        policies, [WEDNESDAY], bookings=held[::-1]
    )


def test_a_range_of_dates_changes_only_days_that_are_usually_open():
    changed = f'[calendars.main.dates]\n"{MONDAY}..{FRIDAY}" = {{ hours = ["08:00-09:00"] }}'
    settings = parse_settings(QUICK_CLINIC + changed)
    assert settings.sessions("main", MONDAY) == [(480, 540)]
    assert settings.open_days("main", MONDAY, FRIDAY) == [MONDAY, WEDNESDAY, FRIDAY]


@pytest.mark.parametrize(
    ("entry", "named"),
    [
        ('"2026-03-07..2026-03-08" = { hours = ["08:00-09:00"] }', "name each date"),
        ('"2026-03-09" = { hours = ["08:00-08:05"] }', "dates.2026-03-09.hours has a span shorter"),
        ('"Monday" = { providers = 2 }', "'Monday' is not a date"),
    ],
)
def test_a_wrong_date_is_named(entry, named):
    with pytest.raises(ClinicError, match=named):
        parse_settings(f"{QUICK_CLINIC}[calendars.main.dates]\n{entry}")
