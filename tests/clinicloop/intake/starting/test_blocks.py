"""Blocked time is found however an export marks it, and cuts no false gap into the hours."""

from datetime import datetime, time, timedelta

import pytest

from tests.clinicloop.intake.starting.exports import MONDAY
from tests.clinicloop.intake.starting.test_layouts import local
from tests.clinicloop.intake.starting.usual import VISITS, name_of

BLOCK = 3  # as a visit's kind
BLOCKS = [
    VISITS[0]._replace(
        start=datetime.combine(day, time(19)), provider=name, kind=BLOCK, status="booked"
    )
    for day, name in sorted({(each.start.date(), each.provider) for each in VISITS})
]


def marked(block, otherwise):
    return lambda v: (
        block if v.kind == BLOCK else otherwise(v) if callable(otherwise) else otherwise
    )


def kind(visit):
    return ["Follow-up", "Sick", "Physical"][visit.kind]


def status(visit):
    return visit.status


PATIENT = {"Patient": marked("", name_of)}


def blocked(settings, records):
    return sorted(
        local(each.start)
        for each in records
        if each.status == "blocked" or settings.blocks(each.complaint)
    )


@pytest.mark.parametrize(
    "columns",
    [
        {"Type": marked("Lounas", kind)},  # no outcome, and recurs
        {"Type": marked("Lounas", kind), "Status": marked("fulfilled", status), **PATIENT},
        {"Type": marked("LUNCH", kind), "Patient": marked("LUNCH, LUNCH", name_of)},
        {"Type": marked("", kind), **PATIENT},
        {"Status": marked("Not available", status)},
        {"Status": marked("Varattu", status), **PATIENT},
        {"Qq": marked(1, 0), **PATIENT},
        {"Qq": marked(1, 0), "Status": None, **PATIENT},
        {"Is break": marked("Y", "N")},
        {"Entry": marked("Block", "Appointment"), "Visit type": marked("", kind)},
    ],
)
def test_blocks_are_found_by_a_type_a_status_or_a_flag(start, columns):
    text, settings, records = start(columns, sorted(VISITS + BLOCKS, key=lambda v: v.start))
    assert blocked(settings, records) == sorted(each.start for each in BLOCKS)
    lacking = {header: None for header, cell in columns.items() if cell is None}
    assert settings.calendars == start(lacking)[1].calendars
    assert "block" in text.partition("QUESTION:")[2]


@pytest.mark.parametrize(
    "columns",
    [
        {"Type": marked("Nerve block", kind), "Patient": lambda v: f"Zq{v.start:%j%H%M}"},
        {"Type": marked("Available", kind), **PATIENT},
        {"Signed off": lambda v: "NY"[v.status == "fulfilled" and v.kind == 0]},
        {"Room": lambda v: ["Training", "North", "South"][v.kind % 3]},
    ],
)
def test_patients_and_free_slots_are_no_blocks_whatever_their_name(start, columns):
    _, settings, records = start(columns, VISITS + BLOCKS)
    assert blocked(settings, records) == []


def test_a_lone_day_of_leave_is_found_among_free_text_that_is_kept_out(start):
    leave = BLOCKS[-1]._replace(minutes=480)

    def reason(visit):
        return kind(visit) if visit.number % 7 else f"meeting with {name_of(visit)}"

    columns = {"Type": marked("PTO", reason), "Minutes": lambda v: v.minutes, **PATIENT}
    _, settings, records = start(columns, [*VISITS, leave])
    assert blocked(settings, records) == [leave.start]


@pytest.mark.parametrize(
    ("gap", "booked_every", "is_blocked", "is_break"),
    [
        ((600, 630), 10, False, False),  # held, and seldom needed
        ((600, 690), 10, True, False),  # a meeting on most days
        ((720, 780), 10, False, True),  # lunch, with the odd patient squeezed in
        ((720, 780), 1000, True, True),
        ((720, 750), 1000, True, True),  # a short lunch, with its row on every day
    ],
)
def test_only_a_real_break_parts_the_hours(start, gap, booked_every, is_blocked, is_break):
    first, visits = VISITS[0]._replace(status="fulfilled", minutes=30, kind=0), []
    for week in range(30):
        midnight = datetime.combine(MONDAY + timedelta(weeks=week), time())
        for minute in range(540, 960, 30):
            visit = first._replace(start=midnight + timedelta(minutes=minute))
            if not gap[0] <= minute < gap[1] or week % booked_every == 9:
                visits.append(visit)
            elif is_blocked and minute == gap[0]:
                visits.append(visit._replace(kind=BLOCK, status="booked", minutes=gap[1] - gap[0]))
    _, settings, _ = start({"Type": marked("Tauko", kind), "Minutes": lambda v: v.minutes}, visits)
    (calendar,) = settings.calendars.values()
    assert calendar.sessions("mon") == (
        [(540, gap[0]), (gap[1], 960)] if is_break else [(540, 960)]
    )


def test_an_empty_status_is_no_block_where_the_type_names_the_blocks(start):
    odd = VISITS[-1]._replace(status="")
    columns = {"Type": marked("LUNCH", kind), "Status": marked("", status), **PATIENT}
    columns["Patient"] = lambda v: "" if v.kind == BLOCK or v is odd else name_of(v)
    _, settings, records = start(columns, [*VISITS[:-1], odd, *BLOCKS])
    assert blocked(settings, records) == sorted(each.start for each in BLOCKS)


@pytest.mark.parametrize("has_lunch", [True, False])
def test_a_coming_day_with_its_usual_lunch_is_not_closed(start, has_lunch):
    days = [MONDAY + timedelta(weeks=week) for week in range(14)]
    empty, visits = days[10], []
    for day in days:
        state = "fulfilled" if day < days[8] else "booked"
        for hour in range(7, 18):
            at = datetime.combine(day, time(hour))
            visit = VISITS[0]._replace(start=at, status=state, kind=0)
            if hour == 12 and (has_lunch or day != empty):
                visits.append(visit._replace(kind=BLOCK, status="booked"))
            elif day != empty:
                visits.append(visit)
    _, settings, _ = start({"Type": marked("LUNCH", kind)}, visits)
    (name,) = settings.calendars
    assert bool(settings.sessions(name, empty)) == has_lunch
