import json
import sqlite3
from contextlib import closing, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clinicloop.clinic import WAREHOUSE_FILE, Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.comparing.what_if.answer import what_if
from clinicloop.comparing.what_if.change import read_change
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.planning.groups import Group
from clinicloop.policies.catalog import live_week
from clinicloop.settings.calendars import CalendarSettings
from clinicloop.settings.policy import GoalSettings
from tests.clinicloop.conftest import publish_one_night
from tests.clinicloop.histories import QUICK_CLINIC
from tests.conftest import run_clinicloop

CALENDAR = CalendarSettings(providers=2, booking_limit=3, hours={"mon": ["08:00-12:00"]})


@pytest.fixture(scope="module")
def ask(warehouse_copy, tmp_path_factory):
    home = tmp_path_factory.mktemp("what-if")
    (home / "clinic.toml").write_text(QUICK_CLINIC)
    with Clinic.open(home, warehouse_copy(publish_one_night, "sqlite", home)) as clinic:
        usual, estimate = clinic.settings, latest_estimate(clinic, "main")
        live = live_week(clinic, "main")

    def ask(goals=None, assumed=(), **typed):
        settings = usual.model_copy(update={"goals": GoalSettings(**goals or {})})
        change = read_change(settings.calendars["main"], **typed)
        known = estimate.model_copy(update={"assumed": list(assumed)})
        return what_if(settings, "main", Group.alone("main", known), live, change)

    return ask


def figures(answer):
    return answer.comparison.outcomes[1].figures


def test_no_change_makes_no_difference(ask):
    answer = ask(providers="1", hours=["wed=8:00-11:00"], demand="0%", hourly_cost="90")
    assert answer.change == []
    assert {(each.change, each.low, each.high) for each in figures(answer).values()} == {(0, 0, 0)}


@pytest.mark.parametrize(
    ("typed", "rise", "fall"),
    [
        ({"providers": "+1"}, ["seen", "profit"], ["wait_minutes", "declined", "days_to_visit"]),
        ({"hours": ["tue,thu=08:00-11:00"]}, ["seen", "profit"], ["wait_minutes", "declined"]),
        ({"hours": ["fri=closed"]}, ["declined"], ["seen", "profit"]),
        ({"demand": "+40%"}, ["seen", "declined"], []),
        ({"no_shows": "-100%"}, ["profit"], ["no_shows"]),
    ],
)
def test_a_change_moves_the_figures_as_it_must(ask, typed, rise, fall):
    found = figures(ask(**typed))
    assert [name for name in rise if found[name].low <= 0] == []
    assert [name for name in fall if found[name].high >= 0] == []
    # Everybody who asks is accounted for, whatever the hours.
    fates = [found[name] for name in ("seen", "declined", "turned_away", "no_shows")]
    growth = sum(each.value for each in fates) / sum(each.value - each.change for each in fates)
    assert growth == pytest.approx(1 + float(typed.get("demand", "0").rstrip("%")) / 100, rel=0.04)


def test_without_double_booking_nobody_is_seen_beyond_the_slots(ask):
    slots = 14 + 12 + 12
    with_it, without = (
        figures(ask(demand="100", no_shows="200", double_booking=each)) for each in (True, False)
    )
    booked = [each["seen"].value + each["no_shows"].value for each in (with_it, without)]
    assert booked[1] <= slots < booked[0]


def test_the_cost_of_hours_is_counted_only_when_it_is_given(ask):
    free, paid = (ask(hours=["sat=08:00-12:00"], hourly_cost=cost) for cost in ("", "50"))
    gain = figures(free)["profit"].change
    assert figures(paid)["profit"].change == pytest.approx(gain - 200)
    assert "The score does not count the cost of 4 more provider hours a week." in free.notes
    earned = figures(free)["revenue"].change
    assert figures(paid)["revenue"].change == earned
    assert f"costs less than about {earned / 4:.0f} " in " ".join(free.notes)
    assert "The cost of 4 more provider hours a week is 200." in " ".join(paid.notes)


def test_under_a_goal_forbidding_something_is_no_gain(ask):
    answer = ask({"mean_wait_minutes": 4}, double_booking=False)
    assert answer.comparison.outcomes[1].verdict("profit") != "better"
    assert "surcharges" in answer.comparison.score_note


def test_goals_are_kept_and_assumptions_marked(ask):
    answer = ask({"mean_wait_minutes": 6, "overtime_minutes": 0.1}, ["lengths"], demand="20")
    assert figures(answer)["wait_minutes"].value < 6
    notes = " ".join(answer.notes)
    assert '"average wait under 6 min" is met' in notes
    assert '"overtime a day under 0.1 min" is out of reach' in notes
    assert "do not say how long visits take" in notes
    assert answer.comparison.assumed == [
        "overtime_minutes",
        "wait_minutes",
        "turned_away",
        "profit",
    ]
    assert answer.comparison.defaults == ["revenue", "profit"]


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ({"providers": "-1"}, "1 to 16 providers; this would give it 0"),
        ({"providers": "1.5"}, "whole number"),
        ({"demand": "1e9"}, "from -90% to 300%"),
        ({"demand": "nan"}, "not 'nan'"),
        ({"no_shows": "-101%"}, "from -100% to 300%"),
        ({"hourly_cost": "-5"}, "from 0 to"),
        ({"hours": ["08:00-12:00"]}, "do not say which days"),
        ({"hours": ["funday=closed"]}, "not a weekday"),
        ({"hours": ["mon-sun=closed"]}, "no day open"),
        ({"hours": ["sat=12:00-08:00"]}, "Saturday's hours: .* must end after"),
        ({"hours": ["sat=6-8"]}, "does '6-8' mean 06:00-08:00 or 18:00-20:00"),
        ({"hours": ["sat=08:00-12:00,11:00-13:00"]}, "overlap"),
        ({"hours": ["mon-fri=08:00-08:15"]}, "over 3 times as many"),
    ],
)
def test_absurd_changes_are_refused_before_any_solve(ask, monkeypatch, typed, cause):
    monkeypatch.setattr("clinicloop.comparing.what_if.simulating.simulate_change", None)
    with pytest.raises(ClinicError, match=cause):
        ask(**typed)


def test_a_change_is_read_as_people_type_it():
    hours = [" Tuesday-WED = 9:00\N{EN DASH}12:00, 13:00-15:00,", "mon=Closed"]
    change = read_change(CALENDAR, providers="+2", hours=hours, no_shows="\N{MINUS SIGN}12.5 %")
    assert change.in_words() == [
        "4 providers instead of 2",
        "closed on Monday",
        "open 09:00-12:00, 13:00-15:00 on Tuesday, Wednesday",
        "12.5% fewer no-shows",
    ]
    assert (change.after.booking_limit, change.added_hours) == (6, 32)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("8-12", "08:00-12:00"),
        ("1:00-5:00", "13:00-17:00"),
        ("8-12, 1-5", "08:00-12:00 13:00-17:00"),
        ("08:00-12:00, 01:00-05:00", "08:00-12:00 13:00-17:00"),
        ("8.30 to noon and 2-6pm", "08:30-12:00 14:00-18:00"),
        ("8-12; 6-8", "08:00-12:00 18:00-20:00"),
        ("9 a.m. - 5 P.M.", "09:00-17:00"),
        ("12-4", "12:00-16:00"),
        ("830-1230", "08:30-12:30"),
        ("8pm-12am", "20:00-24:00"),
        ("01:00-05:00", "01:00-05:00"),
        ("00:00-24:00", "00:00-24:00"),
    ],
)
def test_hours_are_read_as_people_mean_them(typed, meant):
    assert read_change(CALENDAR, hours=[f"sat={typed}"]).after.hours["sat"] == tuple(meant.split())


TYPED = st.text("0123456789:+-=,.% monsate", max_size=16) | st.text(max_size=6)


@given(TYPED, st.sampled_from(["providers", "demand", "no_shows", "hourly_cost", "hours", "sat"]))
def test_any_text_is_read_or_refused(text, field):
    typed = {"hours": {"hours": [text]}, "sat": {"hours": [f"sat={text}"]}}.get(
        field, {field: text}
    )
    with suppress(ClinicError):
        change = read_change(CALENDAR, **typed)
        assert change.after.providers >= 1
        assert min(change.demand, change.no_shows) >= 0


def test_the_command_shows_progress_and_stores_nothing(served):
    def stored():
        with closing(sqlite3.connect(served.home / WAREHOUSE_FILE)) as database:
            return list(database.iterdump()), (served.home / "clinic.toml").read_text()

    before = stored()
    told = run_clinicloop(served.home, "what-if", "--providers", "2", "--no-shows", "-50%")
    assert told.stdout.startswith("main: 2 providers instead of 1; 50% fewer no-shows")
    assert "Revenue a week, default" in told.stdout
    assert "Both sides book as the clinic's desk does now" in told.stdout
    assert "with the change" in told.stderr
    advised = run_clinicloop(served.home, "what-if", "--demand", "-30", "--with-advice", "--json")
    answer = json.loads(advised.stdout)
    assert answer["baseline"] == "advice"
    assert answer["comparison"]["outcomes"][1]["figures"]["seen"]["high"] < 0
    assert stored() == before


def test_the_command_needs_a_night(home):
    told = run_clinicloop(home, "what-if", "--demand", "10")
    assert (told.returncode, "run `clinicloop nightly` first" in told.stderr) == (1, True)
