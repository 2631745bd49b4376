"""The rules that a desk keeps are proposed from its export, and no others."""

import random
import re
from datetime import timedelta
from importlib.resources import files
from pathlib import Path

import pytest

from clinicloop.common.dates import days_between
from clinicloop.settings.file import parse_settings
from clinicloop.settings.hours import spans_on
from tests.clinicloop.intake.starting.exports import MONDAY, PATIENTS_MARKS
from tests.clinicloop.intake.starting.ruled import PROVIDERS, SESSIONS, TODAY, TYPES, Ruled
from tests.clinicloop.intake.starting.test_layouts import started
from tests.clinicloop.intake.starting.usual import VISITS


def stated(settings):
    return {
        (name, key): getattr(own, key)
        for name, own in settings.complaints.items()
        for key in own.model_fields_set - {"minutes", "may_overlap"}
    }


def check_days(ruled, settings):
    for provider in PROVIDERS:
        for day in days_between(MONDAY, TODAY + timedelta(weeks=8)):
            hours = list(SESSIONS) * ruled.works(provider, day)
            found = settings.sessions(f"dr-{provider}", day)
            if ruled.takes_first_free:  # such a desk may never reach the day's last slots
                hours, found = (
                    [edge for span in each for edge in span][:3] for each in (hours, found)
                )
            assert found == hours, (provider, day)


@pytest.mark.parametrize("seed", range(5))
def test_each_drawn_rule_is_proposed_and_no_other(seed, tmp_path):
    ruled = Ruled.drawn(seed)
    text, settings, _ = started(ruled.save(tmp_path))
    rules = stated(settings)

    assert spans_on(rules.pop((ruled.latest[0], "hours")), "mon") == ((0, ruled.latest[1]),)
    assert rules == {
        (ruled.barred[0], "calendars"): tuple(f"dr-{p}" for p in PROVIDERS if p != ruled.barred[1]),
        (ruled.cap[0], "max_per_session"): ruled.cap[1],
        ("Elm", "delay_cost_per_day"): 20,
        ("Quince", "blocks"): True,
        ("Rowan", "blocks"): True,
    }
    check_days(ruled, settings)
    assert settings.closed == tuple(map(str, ruled.holidays))
    for calendar in settings.calendars.values():
        (kept,) = calendar.reserved
        assert spans_on(kept.hours, "mon") == ((ruled.reserved, ruled.reserved + 30),)
        assert (kept.complaints, kept.release_days) == (("Elm",), 0)
    assert not [mark for mark in PATIENTS_MARKS if mark in text.lower()]


@pytest.mark.parametrize("takes_first_free", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_a_practice_with_no_rules_gets_none(seed, takes_first_free, tmp_path):
    ruled = Ruled(seed, takes_first_free)
    text, settings, _ = started(ruled.save(tmp_path))
    assert (set(settings.complaints), stated(settings)) == (
        set(TYPES),
        {("Elm", "delay_cost_per_day"): 20},
    )
    # It never double books, and that is all that it is asked about.
    longer = {name for name, (slots, _, _) in TYPES.items() if slots > 1}
    assert {name for name, own in settings.complaints.items() if not own.may_overlap} == longer
    assert {own.booking_limit for own in settings.calendars.values()} == {1}
    assert text.partition("[money]")[0].count("QUESTION:") == len(PROVIDERS) + len(longer) + 1
    check_days(ruled, settings)


@pytest.mark.parametrize(
    ("extra", "limit", "whole"),
    [(None, 1, True), ((660, 0), 1, True), ((660, 5), None, True), ((570, 5), None, False)],
    ids=["never", "once", "short visits", "inside the long visit"],
)
def test_double_booking_is_ruled_out_only_where_the_desk_does_none(start, extra, limit, whole):
    """Each day has an hour's procedure and eight short visits. `extra` is a minute and weekdays."""
    first = VISITS[0]._replace(status="fulfilled", kind=0)
    midnight = first.start.replace(hour=0, minute=0)

    def visit(day, minute):
        at = midnight + (MONDAY - midnight.date()) + timedelta(days=day, minutes=minute)
        return first._replace(start=at, kind=int(minute == 540))

    days = [n for n in range(28) if n % 7 < 5]
    visits = [visit(day, minute) for day in days for minute in (540, *range(600, 720, 15))]
    if extra:
        visits += [visit(day, extra[0]) for day in days if day % 7 < extra[1] or day == 0]
    columns = {
        "Type": lambda v: ("Review", "Procedure")[v.kind],
        "Duration": lambda v: (15, 60)[v.kind],
    }
    _, settings, _ = start(columns, [v._replace(number=n) for n, v in enumerate(visits)])
    assert settings.calendars[calendar_of(first)].booking_limit == limit
    overlapping = {name: own.may_overlap for name, own in settings.complaints.items()}
    assert overlapping == {"Review": True, "Procedure": not whole}


def test_a_weekday_that_a_types_usual_notice_seldom_reaches_is_no_rule():
    """The tutorial's desk keeps slots for sick visits, and has no other rule."""
    _, settings, _ = started(Path(__file__).parents[4] / "examples/appointments.csv")
    assert stated(settings) == {("Sick visit", "delay_cost_per_day"): 20}
    assert {kept.complaints for own in settings.calendars.values() for kept in own.reserved} == {
        ("Sick visit",)
    }


def calendar_of(visit):
    return visit.provider.lower().replace(" ", "-")


@pytest.mark.parametrize(
    "is_worked",
    [
        lambda day: day.toordinal() // 7 % 3 == 0,
        lambda day: day.day > 7,
        lambda day: (day + timedelta(7)).month != day.month,
    ],
)
@pytest.mark.parametrize("shut_from", [0, 780])
def test_rotas_of_three_weeks_of_a_month_and_of_half_a_day(start, is_worked, shut_from):
    days = [MONDAY + timedelta(n) for n in range(182) if n % 7 < 2]
    first = VISITS[0]._replace(status="fulfilled")
    midnight = first.start.replace(hour=0, minute=0)
    visits = [
        first._replace(start=midnight + (day - midnight.date()) + timedelta(minutes=minute))
        for day in days
        for opens, closes in SESSIONS
        for minute in range(opens, closes, 30)
        if day.weekday() == 0 or minute < shut_from or is_worked(day)
    ]
    _, settings, _ = start({}, visits)
    for day in (MONDAY + timedelta(weeks=n, days=1) for n in range(26, 52)):
        hours = [span for span in SESSIONS if span[0] < shut_from or is_worked(day)]
        assert settings.sessions(calendar_of(first), day) == hours


def test_a_quiet_session_follows_the_rota_of_its_whole_day(start):
    days = [MONDAY + timedelta(n) for n in range(91) if n % 7 == 0 or n % 14 == 1]
    first = VISITS[0]._replace(status="fulfilled")
    midnight = first.start.replace(hour=0, minute=0)
    visits = [
        first._replace(start=midnight + (day - midnight.date()) + timedelta(minutes=minute))
        for day in days
        for minute in (*range(540, 720, 15), 780, 900)
    ]
    _, settings, _ = start({}, visits)
    tuesdays = (MONDAY + timedelta(weeks=n, days=1) for n in (20, 21))
    assert [bool(settings.sessions(calendar_of(first), day)) for day in tuesdays] == [True, False]


def test_a_review_that_is_never_booked_soon_is_not_due_soon(monkeypatch, tmp_path):
    monkeypatch.setitem(TYPES, "Cedar", (1, 4, (15, 40)))
    _, settings, _ = started(Ruled(0).save(tmp_path))
    due = {name: own.not_before_days for name, own in settings.complaints.items()}
    assert due == dict.fromkeys(TYPES) | {"Cedar": 14}
    assert [name for name, own in settings.complaints.items() if not own.movable] == ["Cedar"]


def test_a_type_that_is_seen_outside_the_usual_week_gets_no_rule_that_leaves_it_no_slot(start):
    sunday = VISITS[0].start + timedelta(6 - VISITS[0].start.weekday())
    jabs = [VISITS[0]._replace(start=sunday + timedelta(minutes=5 * n), kind=3) for n in range(60)]
    _, settings, _ = start({"Type": lambda v: "abcd"[v.kind]}, VISITS + jabs)
    assert stated(settings) == {}
    assert "d" in settings.complaints


def test_the_usual_and_a_second_provider_are_told_from_a_referrer(start):
    def usual(visit):
        return ["AMES", "Boyd, Dr", "Dr Zqelsewhere"][visit.patient % 5 % 3]

    def second(visit):
        return "" if visit.number % 10 else {"Dr Ames": "Dr Boyd"}.get(visit.provider, "Dr Ames")

    columns = {"Referred by": lambda v: v.provider, "Provider 2": second, "PCP": usual}
    _, _, records = start(columns)
    names = {"AMES": "Dr Ames", "Boyd, Dr": "Dr Boyd"}
    assert [(r.calendar, r.usual_calendar, r.other_calendars) for r in records] == [
        (v.provider, names.get(usual(v)), (second(v),) if second(v) else None) for v in VISITS
    ]


@pytest.mark.parametrize("header", ["Series ID", "Patient series"])
def test_a_series_is_told_by_its_column_or_by_its_steps(start, header):
    rng = random.Random(0)
    firsts = rng.sample([each for each in VISITS if each.start.date() < MONDAY + timedelta(14)], 15)
    series = [
        each._replace(start=each.start + timedelta(weeks=n), kind=3, patient=number)
        for number, each in enumerate(firsts)
        for n in range(4)
    ]
    columns = {
        "MRN": lambda v: 77_000_000 + v.patient,
        "Type": lambda v: "abcd"[v.kind],
        header: lambda v: f"S{v.number}" * (v.kind == 3),
    }
    _, settings, records = start(columns, VISITS + series)
    assert stated(settings) == {("d", "movable"): False}
    assert len({each.series_id for each in records} - {None}) == 15 * (header == "Series ID")


def test_the_starters_examples_load_once_they_are_switched_on():
    starter = files("clinicloop.settings").joinpath("starter.toml").read_text("utf-8")
    settings = parse_settings(re.sub(r'(?m)^# (?=\[|[\w".-]+ = )', "", starter))
    assert settings.complaints["new patient"].max_per_session == 2
    assert settings.calendars["main"].repeats


def test_the_evidence_expects_no_more_bookings_than_the_type_has(start):
    def kind(visit):
        return "Procedure" if visit.provider == VISITS[0].provider and visit.kind else "Follow-up"

    text, _, _ = start({"Type": kind})
    evidence = re.search(r"'Procedure' never booked with .*?about (\d+)", text.replace("\n# ", " "))
    assert 0 < int(evidence[1]) < sum(kind(each) == "Procedure" for each in VISITS)
