"""Which calendars form a group, and the practice that is made of it."""

from datetime import date, timedelta

import pandas as pd
import pytest

from clinicloop.booking.requests import RequestClass
from clinicloop.planning.groups import Group, find_groups
from clinicloop.planning.practices import dated_practice, usual_practice
from clinicloop.settings.file import parse_settings
from estimation import estimate
from estimation.groups import in_group
from estimation.results import GroupEstimate, Window
from solver.diary.forecast import Forecast

THROUGH, MONDAY, DAY = date(2026, 3, 6), date(2026, 3, 9), timedelta(days=1)
DAYS = pd.bdate_range("2026-01-05", THROUGH)
HOURS = ", ".join(f'{day} = ["08:00-12:00"]' for day in ("mon", "tue", "wed", "thu", "fri"))
ROOM = "resources.room.count = 1\ncomplaints.wart.needs.room = 30\n"


def settings_with(text="", names="abcd"):
    calendars = "".join(f"calendars.{name}.hours = {{ {HOURS} }}\n" for name in names)
    return parse_settings(f'timezone = "UTC"\n{calendars}{text}')


@pytest.mark.parametrize(
    ("text", "shared", "expected"),
    [
        ("", {}, "a b c d"),
        ("", {("a", "c"): 4, ("b", "d"): 15}, "a b c d"),
        ("", {("a", "c"): 30, ("d", "c"): 30}, "acd b"),
        ('complaints.wart.calendars = ["b", "d"]', {}, "a bd c"),
        ('complaints.wart.calendars = ["b"]', {}, "a b c d"),
        ("money.other_provider_cost = 0", {}, "abcd"),
        ("money.other_provider_cost = 20", {("a", "b"): 50, ("c", "d"): 50}, "ab cd"),
        (ROOM, {}, "abc d"),
    ],
)
def test_calendars_are_grouped_by_what_they_share(text, shared, expected):
    own = {(name, name): 1000 for name in "abcd"}
    groups = find_groups(settings_with(text), own | shared, {"d": ["wart"]})
    assert " ".join("".join(each.calendars) for each in groups) == expected
    assert all(
        each.shares_patients == (text != ROOM and len(each.calendars) > 1) for each in groups
    )


@pytest.fixture(scope="module")
def fitted():
    day = DAYS.repeat(10)
    visits = pd.DataFrame({"day": day, "requested_on": day - pd.Timedelta(days=7)}).assign(
        complaint="wart", channel="advance", outcome="fulfilled"
    )
    visits["booked_minutes"] = [15, 15, 15, 15, 30] * len(DAYS) * 2
    return estimate(visits, through=THROUGH, open_days=list(DAYS.date), slot_minutes=15)


def test_the_usual_weeks_have_a_turn_of_the_rota_and_lunch_but_no_leave(fitted):
    rota = '[{ rule = "FREQ=WEEKLY;INTERVAL=2;BYDAY=FR", from = 2026-01-09, hours = [] }]'
    settings = settings_with(f'calendars.a.repeats = {rota}\nclosed = ["2026-03-10"]', "a")
    lunches = {day: {"a": [(660, 690) if day.day % 2 else (690, 720)]} for day in DAYS.date[1:]}
    leave = {MONDAY + n * DAY: {"a": [(0, 1440)]} for n in range(28)}
    (own,) = usual_practice(
        settings, Group({"a": fitted}, None, lunches | leave)
    ).calendars.values()
    assert [day for day, starts in enumerate(own.starts) if starts] == [0, 1, 2, 3, 4, 7, 8, 9, 10]
    assert [len(own.blocked[day]) for day in range(5)] == [2] * 5


def test_long_bookings_bring_their_work_once(fitted):
    settings, group = settings_with(names="a"), Group.alone("a", fitted)
    usual = usual_practice(settings, group)
    _, dated = dated_practice(settings, group, MONDAY, MONDAY + 6 * DAY, margin_days=0)
    wart = usual.class_names.index(RequestClass("advance", "wart").name)
    assert dated.desk.demand.length[wart] == pytest.approx(3, rel=0.02)
    assert usual.desk.demand.length[wart] == pytest.approx(3.6, rel=0.02)
    assert Forecast(dated).load == pytest.approx(Forecast(usual).load, rel=0.01)


def wanting(fitted, first, last):
    """A calendar whose patients all want these days."""
    windows = [Window(first=first, last=last, walk_in=False, share=1.0)]
    changes = {"windows": windows, "windows_assumed": False}
    complaints = fitted.complaints | {"wart": fitted.complaints["wart"].model_copy(update=changes)}
    return Group.alone("a", fitted.model_copy(update={"complaints": complaints}))


def test_real_dates_keep_the_far_windows_that_the_usual_weeks_move_closer(fitted):
    settings, group = settings_with(names="a"), wanting(fitted, 70, 84)
    practices = usual_practice(settings, group), dated_practice(settings, group, MONDAY, MONDAY)[1]
    windows = [each.desk.diary.patients["advance/wart"].windows[0] for each in practices]
    assert [(each.first, each.last) for each in windows] == [(28, 42), (70, 84)]


@pytest.mark.parametrize(("stated", "first"), [("", 7), ("complaints.wart.within_days = 30", 3)])
def test_a_type_that_is_only_not_due_sooner_may_be_wanted_when_booked(fitted, stated, first):
    settings = settings_with(f"complaints.wart.not_before_days = 3\n{stated}", "a")
    week = usual_practice(settings, wanting(fitted, 3, 30))
    assert [each.first for each in week.desk.diary.patients["advance/wart"].windows] == [first]


def test_a_partners_closed_or_blocked_day_has_all_its_requests(fitted):
    shared = GroupEstimate(calendars=["a", "b"], pooled=fitted, usual={}, shares_patients=True)
    estimates = dict.fromkeys("ab", in_group(fitted, shared))

    def requests(text, blocked):
        group = Group(estimates, shared, blocked)
        _, practice = dated_practice(settings_with(text, "ab"), group, MONDAY, MONDAY + 9 * DAY, 0)
        return practice, [day.requests for day in practice.desk.diary.days]

    away, asked = requests(
        'calendars.a.closed = ["2026-03-09"]', {MONDAY + DAY: {"b": [(0, 1440)]}}
    )
    assert asked == requests("", {})[1]
    assert Forecast(away).open_minutes[:3].tolist() == [[0, 240], [240, 0], [240, 240]]
