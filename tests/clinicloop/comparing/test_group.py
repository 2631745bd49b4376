"""A group practice under rules, in What would change, What if and the Goals chart.

The rules are written out again here in plain terms, so that the check shares nothing with `Rules`.
"""

import tomllib
from collections import Counter, defaultdict
from datetime import UTC, date, datetime, time, timedelta
from itertools import chain, count
from typing import NamedTuple

import numpy as np
import pytest

from clinicloop.clinic import Clinic
from clinicloop.common.dates import days_between
from clinicloop.common.errors import ClinicError
from clinicloop.comparing.replay import verdicts
from clinicloop.comparing.replay.advice import advice_before
from clinicloop.comparing.replay.as_booked import as_booked, group_periods, together
from clinicloop.comparing.replay.candidates import candidates
from clinicloop.comparing.replay.changes import TriedChange, hold_room_for
from clinicloop.comparing.replay.desk import DeskRules, book_by_rules
from clinicloop.comparing.replay.finding import Replays
from clinicloop.comparing.replay.past import day_numbers
from clinicloop.comparing.replay.practices import Surroundings
from clinicloop.comparing.replay.report import ADVICE, AS_BOOKED
from clinicloop.comparing.trade import Point
from clinicloop.comparing.what_if import real_bookings
from clinicloop.comparing.what_if.answer import check_change, what_if, what_if_as_booked
from clinicloop.comparing.what_if.change import read_change
from clinicloop.dashboard.goals import toml_for
from clinicloop.pipeline.groups import latest_group
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment
from tests.clinicloop.comparing.test_replay import with_estimates

FIRST, LAST = date(2021, 1, 4), date(2021, 2, 19)
LEAVE = date(2021, 2, 10)  # Birch's, from 10:15
HOURS = "{ " + ", ".join(f'{day} = "08:00-12:00"' for day in ("mon", "tue", "wed", "fri")) + " }"
SETTINGS = f"""
timezone = "UTC"
exports_only = true
solver.effort = 0.01
resources.theatre.count = 1
calendars.birch.hours = {HOURS}
calendars.aster.hours = {HOURS}
calendars.aster.reserved = [{{ hours = ["11:30-12:00"], complaints = ["acute"], release_days = 0 }}]
[complaints]
coffee.blocks = true
acute.other_provider_cost = 0
new = {{ calendars = ["birch"], max_per_session = 1, within_days = 12 }}
physical.hours = {{ tue = ["08:00-10:00"], fri = ["08:00-10:00"] }}
procedure = {{ needs = {{ theatre = 75 }}, may_overlap = false }}
infusion.movable = false
class.group_size = 4
"""
MINUTES = {"review": 15, "acute": 15, "new": 30, "physical": 30, "procedure": 30, "infusion": 15}
COFFEE = 600, 615


def records():
    """A desk that keeps no rule but the coffee break, and gives some reviews twice the time."""
    random, ids = np.random.default_rng(0), map(str, count())
    for day in (each for each in days_between(FIRST, LAST) if each.weekday() in (0, 1, 2, 4)):

        def record(calendar, minute, kind, minutes, status="fulfilled", day=day, **more):
            start = datetime.combine(day, time(*divmod(minute, 60)), UTC)
            asked = start - timedelta(
                days=0 if kind == "acute" else int(random.integers(2, 9)), hours=1
            )
            more |= {"booked_minutes": minutes, "requested_at": asked}
            return Appointment(next(ids), start, status, calendar, kind, **more)

        yield record("aster", 480, "review", 15, series_id=f"weekly {day.weekday()}")
        yield record("aster", 495, "review", 15, other_calendars=("birch",))
        yield from (record("birch", 480, "class", 15) for _ in range(3))
        for name, other in (("aster", "birch"), ("birch", "aster")):
            yield record(name, COFFEE[0], "coffee", 15, "booked")
            is_away = (name, day) == ("birch", LEAVE)
            if is_away:
                yield record(name, 615, None, 105, "blocked")
            for minute, end in [(510, COFFEE[0]), *[(COFFEE[1], 720)] * (not is_away)]:
                while minute < end:
                    kind = str(random.choice(list(MINUTES), p=[0.4, 0.2, 0.1, 0.1, 0.15, 0.05]))
                    minutes = MINUTES[kind] * (
                        2 if kind == "review" and random.random() < 0.2 else 1
                    )
                    if minute + minutes <= end and random.random() < 0.9:
                        status = random.choice(
                            ["fulfilled", "noshow", "cancelled"], p=[0.8, 0.1, 0.1]
                        )
                        usual = other if random.random() < 0.15 else name
                        yield record(name, minute, kind, minutes, str(status), usual_calendar=usual)
                    minute += minutes if random.random() < 0.85 else 15


class Visit(NamedTuple):
    day: date
    calendar: str
    kind: str
    start: int
    end: int
    lead: int
    is_moved: bool


def visits_of(simulated, given, added_minutes=0):
    """The bookings that fall on the period's dates and are not cancelled."""
    past, period, real = simulated.past, simulated.period, simulated.past.given
    names, numbers = list(simulated.simulator.practice.calendars), day_numbers(period)
    is_moved = (np.array(given) != np.array(real)).any(axis=0)
    minutes = past.minutes + added_minutes * is_moved
    return [
        Visit(
            period.dates[day - numbers.start], names[given.calendar[n]], past.complaint[n],
            480 + 15 * given.slot[n], 480 + 15 * given.slot[n] + minutes[n], day - past.asked[n],
            is_moved[n],
        )
        for n, day in enumerate(given.day.tolist())
        if day in numbers and past.cancelled_on[n] > day
    ]  # fmt: skip


def rules_broken(visits, among=lambda visit: visit.is_moved):
    by_day, broken = defaultdict(list), Counter()
    for visit in visits:
        by_day[visit.day].append(visit)
    for visit in filter(among, visits):
        day, calendar, kind, start, end, lead, _ = visit
        others = [each for each in by_day[day] if each is not visit]
        own = [each for each in others if each.calendar == calendar]
        overlapped = [each.kind for each in own if each.start < end and start < each.end]
        faults = {
            "closed": day.weekday() not in (0, 1, 2, 4) or not 480 <= start < 720,
            "coffee": start < COFFEE[1] and COFFEE[0] < end,
            "leave": (calendar, day) == ("birch", LEAVE) and end > 615,
            "with aster": calendar == "birch" and start < 510 and end > 495,
            "reserved": calendar == "aster" and kind != "acute" and end > 690 and lead > 0,
            "who": kind == "new" and calendar != "birch",
            "cap": kind == "new" and any(each.kind == "new" for each in own),
            "when": kind == "physical" and (day.weekday() not in (1, 4) or start >= 600),
            "overlap": bool(overlapped) and "procedure" in (kind, *overlapped),
            "theatre": kind == "procedure"
            and any(each.kind == kind and abs(each.start - start) < 75 for each in others),
        }
        broken.update(name for name, is_broken in faults.items() if is_broken)
    return broken


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    home = tmp_path_factory.mktemp("group")
    (home / "clinic.toml").write_text(SETTINGS)
    with Clinic.open(home) as clinic:
        store_records(clinic.warehouse, list(records()))
        with_estimates(clinic)
        yield clinic


@pytest.fixture
def staged(clinic):
    return as_they_were_booked(clinic)


def as_they_were_booked(clinic):
    group = latest_group(clinic, "aster")
    periods, _ = group_periods(clinic, group)
    surroundings = Surroundings.read(clinic, group, periods[0].dates[0], periods[0].dates[-1])
    return [as_booked(each, surroundings) for each in periods], surroundings


def test_the_real_bookings_stand_with_their_own_lengths(staged):
    simulated = together(*staged)
    past, (birch, _) = simulated.past, staged[0]
    broken = rules_broken(visits_of(simulated, past.given), among=bool)
    assert broken.keys() == {"reserved", "who", "cap", "when", "overlap", "theatre"}
    reviews = past.complaint == "review"
    assert set(zip(past.minutes[reviews], simulated.requests.scale[reviews], strict=True)) == {
        (15, 1),
        (30, 2),
    }
    assert (birch.past.complaint == "class").sum() == len(birch.period.days)
    # Of 16 slots, coffee takes one and Aster's visit another.
    assert [birch.period.places(day) for day in (LAST, LEAVE)] == [14, 7]


def test_no_advice_or_template_breaks_a_rule_or_a_series(clinic, staged):
    calendars, surroundings = staged
    simulated = together(calendars, surroundings)
    past = simulated.past
    advice = advice_before(clinic, [each.period for each in calendars], surroundings, lambda *_: 0)
    fixed = np.isin(past.complaint, ["infusion", "class"]) | (past.slot < 2)
    for bookings in (*advice.bookings(simulated).values(), advice.ordinary_bookings(simulated)):
        for given in bookings:
            visits = visits_of(simulated, given)
            assert rules_broken(visits) == {}
            assert {each.kind for each in visits if each.is_moved} == MINUTES.keys() - {"infusion"}
            assert simulated.stays(given)[fixed].all()
            assert (given.calendar != past.calendar)[given.day >= 0].any()


def test_calendars_that_share_only_a_room_keep_their_patients_and_leave_it_to_a_newcomer(tmp_path):
    lines = (each for each in SETTINGS.splitlines() if not each.startswith(("acute", "new")))
    cedar = f"calendars.cedar.hours = {HOURS}\n[complaints]"
    (tmp_path / "clinic.toml").write_text("\n".join(lines).replace("[complaints]", cedar))
    booked = [each._replace(usual_calendar=None) for each in records() if each.complaint != "new"]
    last_week = [LAST - timedelta(days) for days in (0, 2, 3, 4)]
    starts = [datetime.combine(day, time(hour), UTC) for day in last_week for hour in (9, 11)]
    booked += [Appointment(str(at), at, "fulfilled", "cedar", "procedure") for at in starts]
    with Clinic.open(tmp_path) as clinic:
        store_records(clinic.warehouse, booked)
        with_estimates(clinic)
        calendars, surroundings = as_they_were_booked(clinic)
        periods, simulated = [each.period for each in calendars], together(calendars, surroundings)
        advice = advice_before(clinic, periods, surroundings, lambda *_: None)
    assert [each.calendar for each in periods] == ["birch", "aster"]
    theirs = [
        Visit(at.date(), "cedar", "procedure", 60 * at.hour, 60 * at.hour + 30, 0, False)
        for at in starts
    ]
    for given in chain(*advice.bookings(simulated).values()):
        visits = visits_of(simulated, given)
        assert any(each.is_moved and each.kind == "procedure" for each in visits)
        assert rules_broken(visits + theirs) == {}
        assert (given.calendar == simulated.past.calendar)[given.day >= 0].all()


def test_desk_changes_keep_the_rules_even_if_both_providers_make_them(staged):
    birch, aster = (each.simulated for each in staged[0])
    free, procedures_moved = aster.room, 0

    def tried(simulated, candidate):
        candidate.apply(rules := DeskRules.none(simulated))
        given, added = book_by_rules(simulated, rules, 1), rules.added_minutes(simulated)
        assert simulated.stays(given)[simulated.past.is_fixed].all()
        return TriedChange(candidate, None, [given], None, 0, added), visits_of(
            simulated, given, added
        )

    for one, other in zip(candidates(birch, True), candidates(aster, True), strict=False):
        change, visits = tried(birch, one)
        aster.room = free
        hold_room_for(birch, [change], [aster])
        visits += tried(aster, other)[1]
        assert rules_broken(visits) == {}, (one.action, other.action)
        procedures_moved += sum(each.is_moved and each.kind == "procedure" for each in visits)
    assert procedures_moved > 10


def test_a_group_is_replayed_once_and_adds_up(clinic):
    found = Replays(clinic, ["birch", "aster"]).make(lambda *_: None)
    assert [each.partners for each in found.replays] == [["aster"], ["birch"]]
    for title in (AS_BOOKED, ADVICE):
        *parts, whole = (
            r.gains.outcome(title).figures["seen"].value for r in (*found.replays, found)
        )
        assert whole == pytest.approx(sum(parts))
    assert 80 < found.gains.outcome(AS_BOOKED).figures["continuity"].value < 95
    for own in found.replays:  # A provider's figures are for the same patients, wherever they go.
        asked = [
            own.gains.mean(t, "booked") + own.gains.mean(t, "declined") for t in (AS_BOOKED, ADVICE)
        ]
        assert asked[0] == pytest.approx(asked[1])
    assumed = " ".join(found.assumptions)
    assert "birch and aster were replayed together" in assumed
    assert "real bookings went against a rule" in assumed
    alone = Replays(clinic, ["aster"]).find()
    assert alone.replays == found.replays[1:]
    assert "judge the template and the advice by the total" in verdicts.cautions(alone.replays)[0]


def test_what_if_sends_a_closed_days_patients_to_the_partner(clinic):
    solver = clinic.settings.solver.model_copy(update={"effort": 0.05})  # Less leaves much to luck.
    settings = clinic.settings.model_copy(update={"solver": solver})
    group = latest_group(clinic, "aster")
    change = read_change(settings.calendars["aster"], hours=["mon,wed=closed"])
    answer = what_if(settings, "aster", group, None, change)
    changed = answer.comparison.outcomes[1]
    assert list(answer.comparison.titles)[-2:] == ["continuity", "profit"]
    assert (changed.verdict("continuity"), changed.verdict("profit")) == ("worse", "worse")
    assert "birch and aster together" in answer.notes[0]


@pytest.mark.slow
def test_what_if_keeps_the_rules_when_it_changes_a_groups_real_bookings(clinic, monkeypatch):
    visits, book = [], real_bookings.book_by_rules

    def watched(simulated, rules, key):
        given = book(simulated, rules, key)
        if key == simulated.booking_keys[0]:
            visits.extend(visits_of(simulated, given))
        return given

    monkeypatch.setattr(real_bookings, "book_by_rules", watched)
    change = read_change(clinic.settings.calendars["aster"], hours=["mon=closed"], demand="30")
    answer = what_if_as_booked(clinic, "aster", latest_group(clinic, "aster"), None, change)
    assert "birch and aster together" in answer.notes[0]
    assert answer.comparison.outcomes[1].verdict("declined") == "worse"
    assert rules_broken(visits) == {}
    assert {each.calendar for each in visits if each.is_moved} == {"birch", "aster"}
    assert {each.calendar for each in visits if each.day.weekday() == 0} == {"birch"}


def test_a_groups_goal_is_written_for_each_of_its_calendars(clinic):
    point, settings = Point(None, goal=4.5), clinic.settings
    assert toml_for(settings, ["birch", "aster"], point) == "[goals]\nmean_wait_minutes = 4.5"
    more = settings.calendars | {"cedar": settings.calendars["birch"]}
    lines = toml_for(settings.model_copy(update={"calendars": more}), ["birch", "aster"], point)
    goals = {"goals": {"mean_wait_minutes": 4.5}}
    assert tomllib.loads(lines) == {"calendars": {"birch": goals, "aster": goals}}


def test_a_change_that_leaves_a_visit_type_no_slot_is_refused(clinic):
    settings, group = clinic.settings, latest_group(clinic, "aster")
    settings = settings.model_copy(update={"complaints": dict(settings.complaints)})
    change = read_change(settings.calendars["birch"], hours=["tue,fri=10:00-12:00"])
    check_change(settings, "birch", change, group)
    physical = settings.complaints["physical"].model_copy(update={"calendars": ("birch",)})
    settings.complaints["physical"] = physical
    with pytest.raises(ClinicError, match=r"no slot for .physical.*complaints\.physical\.hours"):
        check_change(settings, "birch", change, group)


def test_a_change_that_leaves_a_visit_type_only_blocked_time_is_refused(clinic):
    settings, group = clinic.settings, latest_group(clinic, "birch")
    # Only Birch sees new patients, who take half an hour, and coffee is from 10:00.
    change = read_change(settings.calendars["birch"], hours=["mon-wed,fri=09:45-10:15"])
    with pytest.raises(ClinicError, match=r"no slot for .new. visits, under the rules and"):
        what_if(settings, "birch", group, None, change)
