"""Nights of an untidy group: part-timers, two slot lengths, lunch rows, leave and a newcomer."""

import csv
import io
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime, time, timedelta
from random import Random
from zoneinfo import ZoneInfo

import pytest
from fastapi.testclient import TestClient

from clinicloop.advice.templates import current_template
from clinicloop.api.app import create_app
from clinicloop.booking.requests import RequestClass
from clinicloop.clinic import Clinic
from clinicloop.pipeline import steps
from clinicloop.pipeline.estimates import estimate_calendar, latest_estimate
from clinicloop.pipeline.groups import group_of
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import live_version, load_policy
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment
from tests.clinicloop.conftest import sqlite_only
from tests.conftest import run_clinicloop

DAY, WEEK, ZONE = timedelta(days=1), timedelta(weeks=1), ZoneInfo("UTC")
FIRST, THROUGH, MONDAY = date(2026, 1, 19), date(2026, 3, 6), date(2026, 3, 9)
SETTINGS = """
timezone = "UTC"
horizon_days = 7
solver = { effort = 0.02 }
money = { other_provider_cost = 20 }
resources.room = { count = 1 }
complaints.lunch = { blocks = true }
complaints.wart = { hours = ["08:00-09:00"], needs = { room = "measured" } }
[calendars.aster]
hours = { mon = ["08:00-12:00"], thu = ["08:00-12:00"], fri = ["08:00-12:00"] }
[calendars.birch]
slot_minutes = 20
hours = { thu = ["08:00-12:00"], fri = ["08:00-12:00"] }
"""
NEWCOMER = '[calendars.cedar]\nhours = { tue = ["08:00-10:00"] }\n'
WEEKDAYS = {"aster": (0, 3, 4), "birch": (3, 4)}


def at(day, minute):
    return datetime.combine(day, time(), ZONE) + timedelta(minutes=minute)


def visits(calendar, day, count, minutes=12):
    """Three in four patients are aster's, whoever sees them. Only aster sees warts."""
    random = Random(f"{calendar}{day}")
    for number in range(count):
        is_wart = calendar == "aster" and number < 3
        start, length = at(day, 480 + 15 * (number % 16)), minutes * random.uniform(0.7, 1.3)
        asked = day - random.choice([WEEK, 2 * WEEK])
        yield Appointment(
            f"{calendar}-{day}-{number}",
            start,
            "fulfilled" if day <= THROUGH else "booked",
            calendar,
            "wart" if is_wart else "cough",
            requested_at=at(asked, 490 + 10 * number),
            usual_calendar="aster" if number % 4 else "birch",
            booked_minutes=15 if calendar == "aster" else 20,
            consult_start=start if day <= THROUGH else None,
            consult_end=start + timedelta(minutes=length) if day <= THROUGH else None,
        )


def block(calendar, day, minute=0, minutes=None):
    name = f"off-{calendar}-{day}-{minute}"
    return Appointment(name, at(day, minute), "blocked", calendar, booked_minutes=minutes)


def records(last_two=None):
    """`last_two` gives a calendar's arguments of `visits` on the last Thursday and Friday."""
    for day in (FIRST + n * DAY for n in range(63)):
        for calendar in (name for name, own in WEEKDAYS.items() if day.weekday() in own):
            usual = (12,)
            odd = (last_two or {}).get(calendar, usual)
            own = visits(calendar, day, *(odd if THROUGH - DAY <= day <= THROUGH else usual))
            yield from (each for each in own if each.requested_at.date() <= THROUGH)
            if calendar == "aster":
                lunch = f"lunch-{day}", at(day, 690), "booked", calendar, "lunch"
                yield Appointment(*lunch, booked_minutes=30)


def loaded(clinic, rows):
    store_records(clinic.warehouse, list(rows))
    steps.update_visits(clinic, THROUGH)
    return clinic


@pytest.fixture(scope="module")
def first_night(tmp_path_factory):
    home = tmp_path_factory.mktemp("group")
    (home / "clinic.toml").write_text(SETTINGS + NEWCOMER)
    with Clinic.open(home, f"sqlite:///{home}/warehouse.sqlite") as clinic:
        loaded(clinic, [*records(), block("aster", MONDAY, 540, 60)])
        nights = {each.calendar: each for each in run_night(clinic, THROUGH)}
    return home, nights


@pytest.fixture
def group(first_night, tmp_path):
    home = shutil.copytree(first_night[0], tmp_path / "copy")
    with Clinic.open(home, f"sqlite:///{home}/warehouse.sqlite") as clinic:
        yield clinic


def plan_of(clinic, calendar, day):
    return load_policy(clinic, live_version(clinic, calendar, day)).plan


def test_a_group_is_solved_once_and_each_calendar_has_its_own_figures(first_night, group):
    nights = first_night[1]
    assert [(each.error, each.held) for each in nights.values()] == [(None, [])] * 3
    assert [each.figures["solves"] for each in nights.values()] == [
        {"cold": 1},
        {"reused": 1},
        {"reused": 1},
    ]
    aster, birch = (plan_of(group, name, MONDAY + 3 * DAY) for name in WEEKDAYS)
    assert (aster.partners, aster.week["weights"]) == (("birch", "cedar"), birch.week["weights"])
    whole = aster.evaluation["group"]["policy"]
    own = [each.evaluation["policy"]["continuity"] for each in (aster, birch)]
    assert own[1] < own[0]  # Most patients are aster's, so birch sees more of another's.
    assert whole["continuity"] < own[0]
    assert "wart" not in birch.evaluation["policy"]["by_complaint"]
    assert [nights[name].figures["continuity"] for name in WEEKDAYS] == [0.75, 0.25]


def test_a_plan_has_what_the_records_show_of_each_visit_type(group):
    aster, birch = (plan_of(group, name, MONDAY + 3 * DAY) for name in WEEKDAYS)
    assert (aster.booked_minutes["cough"], birch.booked_minutes["cough"]) == (15, 20)
    assert (aster.never_sees, birch.never_sees) == ((), ("wart",))


def test_a_newcomer_with_no_records_borrows_from_its_partners(first_night, group):
    estimate = latest_estimate(group, "cedar")
    assert estimate.complaints["wart"].mean_minutes == pytest.approx(12, abs=1)
    assert "no records yet" in first_night[1]["cedar"].figures["notes"][0]
    assert plan_of(group, "cedar", MONDAY + DAY).evaluation["policy"]["seen"] > 0


def listed(policy):
    starts = policy.layout.slot_starts
    return {
        (starts[each.slot - 1], RequestClass.named(name).complaint)
        for each in policy.policy.template.slots
        for name in each.classes
    }


def test_a_template_keeps_the_rules_and_leaves_blocked_time_out(group):
    monday, thursday = (
        listed(load_policy(group, live_version(group, "aster", day)))
        for day in (MONDAY, MONDAY + 3 * DAY)
    )
    assert {start for start, name in thursday if name == "wart"} <= {480, 495, 510, 525}
    assert any(540 <= start < 600 for start, _ in thursday)
    assert monday
    assert not any(540 <= start < 600 or start >= 690 for start, _ in monday)

    store_records(group.warehouse, [block("aster", MONDAY, 480, 30)])
    table = current_template(group, live_version(group, "aster", MONDAY)).decode("utf-8-sig")
    starts = [row["start"] for row in csv.DictReader(io.StringIO(table))]
    assert starts == ["08:30", "08:45", "10:00", "10:15", "10:30", "10:45", "11:00", "11:15"]


@pytest.mark.slow
def test_status_and_the_pages_report_continuity(group):
    shown = run_clinicloop(group.home, "status").stdout
    assert "Usual provider" in shown
    assert "75%" in shown
    with TestClient(create_app(group), base_url="http://127.0.0.1") as client:
        overview = client.get("/", params={"calendar": "aster"}).text
        policy = client.get("/dashboard/policy", params={"calendar": "birch"}).text
    assert "With usual provider" in overview
    assert "The group as a whole" in policy


@sqlite_only
def test_demand_is_the_same_whoever_is_sent_the_patients(open_clinic):
    clinic, rows = open_clinic(SETTINGS), list(records())
    before = estimate_calendar(loaded(clinic, rows), "birch", THROUGH).group
    moved = [
        each._replace(calendar="aster")
        for each in rows
        if each.calendar == "birch" and each.start.weekday() == 4
    ]
    after = estimate_calendar(loaded(clinic, moved), "birch", THROUGH).group
    assert after.usual["cough"] == before.usual["cough"]
    assert after.usual["cough"]["aster"] == pytest.approx(0.76, abs=0.03)
    weekly = [sum(each.pooled.complaints["cough"].asked.values()) for each in (before, after)]
    assert weekly == pytest.approx([51, 51], rel=0.1)
    assert weekly[0] == pytest.approx(weekly[1])


@sqlite_only
@pytest.mark.parametrize(
    ("last_two", "blocks", "is_held"),
    [
        ({"birch": (1,)}, [], True),
        ({"birch": (1,), "aster": (23,)}, [], False),
        ({"birch": (0,)}, [(0, None)], False),
        ({"birch": (1,)}, [(510, 210)], False),
    ],
)
def test_few_visits_hold_a_night_unless_partners_or_blocks_explain_them(
    open_clinic, last_two, blocks, is_held
):
    off = [block("birch", day, *each) for day in (THROUGH - DAY, THROUGH) for each in blocks]
    clinic = loaded(open_clinic(SETTINGS), [*records(last_two), *off])
    assert bool(steps.check_data(clinic, "birch", THROUGH)["findings"]) == is_held


@pytest.mark.slow
def test_a_partner_whose_data_is_held_is_planned_with_its_last_good_estimates(group):
    good = latest_estimate(group, "birch")
    days = [MONDAY + n * DAY for n in (0, 3, 4)]
    late = [
        each._replace(status="fulfilled", consult_start=each.start, consult_end=each.start + took)
        for calendar, took in (("aster", timedelta(minutes=12)), ("birch", timedelta(minutes=55)))
        for day in days[calendar == "birch" :]
        for each in visits(calendar, day, 12)
    ]
    store_records(group.warehouse, late)
    nights = {each.calendar: each for each in run_night(group, days[-1])}
    assert [bool(each.held) for each in nights.values()] == [False, True, False]
    planned = group_of(group, "aster", latest_estimate(group, "aster"))
    assert planned.estimates["birch"].complaints == good.complaints


def test_partners_that_run_at_once_solve_once(open_clinic):
    clinic = loaded(open_clinic(SETTINGS), records())
    for name in WEEKDAYS:
        steps.fit_estimates(clinic, name, THROUGH)
    handles = [clinic, open_clinic()]
    with ThreadPoolExecutor() as pool:
        found = pool.map(steps.solve_policies, handles, WEEKDAYS, [THROUGH] * 2)
    assert sorted(kind for each in found for kind in each["solves"]) == ["cold", "reused"]


@pytest.mark.slow
@sqlite_only
def test_a_goal_is_judged_by_its_own_calendars_figures(open_clinic):
    clinic = loaded(open_clinic(SETTINGS + "goals = { mean_wait_minutes = 30 }\n"), records())
    aster, birch = (each.figures["goals"] for each in run_night(clinic, THROUGH))
    own = plan_of(clinic, "birch", MONDAY + 3 * DAY).evaluation["policy"]["mean_wait_minutes"]
    assert aster == []
    assert [(each["met"], each["expected"]) for each in birch] == [(True, own)]
