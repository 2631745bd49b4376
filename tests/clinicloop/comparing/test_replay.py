"""What would change: is the replay fair, and does it find what is there?"""

import json
from datetime import UTC, date, datetime, time, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from clinicloop.clinic import Clinic
from clinicloop.comparing.outcomes import scenario_figures
from clinicloop.comparing.replay import verdicts
from clinicloop.comparing.replay.advice import advice_before
from clinicloop.comparing.replay.as_booked import as_booked, group_periods
from clinicloop.comparing.replay.candidates import candidates
from clinicloop.comparing.replay.changes import best_changes
from clinicloop.comparing.replay.checks import checks_of
from clinicloop.comparing.replay.desk import DeskRules, book_by_rules
from clinicloop.comparing.replay.finding import Replays
from clinicloop.comparing.replay.past import day_numbers
from clinicloop.comparing.replay.practices import Surroundings
from clinicloop.comparing.replay.report import ADVICE, AS_BOOKED, TEMPLATE
from clinicloop.pipeline import steps
from clinicloop.pipeline.groups import fitted_group
from clinicloop.policies.catalog import live_versions
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.records import appointment_records, stage_events
from clinicloop.simulation.scenario import Scenario
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment
from tests.conftest import run_clinicloop

FIRST, LAST = date(2021, 1, 4), date(2021, 3, 5)
LEAVE = date(2021, 2, 17)
HOURS = "{ " + ", ".join(f'{day} = "08:00-12:00"' for day in ("mon", "wed", "thu", "fri")) + " }"
SETTINGS = 'timezone = "UTC"\nexports_only = true\nsolver.effort = 0.01\n'
# Minutes after opening, visit type, and how long it really takes.
EASY_DAY = [(30 * n, "review", 12) for n in range(7)]
OVERLAPS = [(60 * (n // 3), "review", 14) for n in range(9)]
OVERRUNS = [(15 * n, "physical" if n < 4 else "review", 29 if n < 4 else 11) for n in range(7)]
PACKED = [(15 * n, "review", 14) for n in range(16)]


def mornings(day, calendar="main", first=FIRST, last=LAST, lead=6, timed=True, missed=0.1):
    """The same bookings on each working day, with luck that depends on the date alone."""
    for on in (first + timedelta(n) for n in range((last - first).days + 1)):
        random, free = np.random.default_rng(on.toordinal()), datetime.combine(on, time(8), UTC)
        opens = free
        for number, (minute, kind, takes) in enumerate(day * (on.weekday() in (0, 2, 3, 4))):
            start = opens + timedelta(minutes=minute)
            asked = start - timedelta(days=lead or 0, minutes=random.integers(60).item())
            status = "noshow" if random.random() < missed else "fulfilled"
            status = "cancelled" if on == LEAVE or random.random() < 0.05 else status
            record = Appointment(
                f"{calendar}{on}-{number}", start, status, calendar, kind,
                requested_at=asked if lead else None, booked_minutes=15,
            )  # fmt: skip
            if status == "fulfilled" and timed:
                began = max(start, free)
                free = began + timedelta(minutes=random.gamma(16, takes / 16))
                record = record._replace(consult_start=began, consult_end=free)
            yield record


@pytest.fixture(scope="module")
def clinic_with(tmp_path_factory):
    clinics = []

    def make(records, calendars=("main",), extra="", text=None):
        home = tmp_path_factory.mktemp("replay")
        tables = "".join(f"[calendars.{name}]\nhours = {HOURS}\n" for name in calendars)
        (home / "clinic.toml").write_text(text or SETTINGS + tables + extra)
        clinics.append(clinic := Clinic.open(home))
        store_records(clinic.warehouse, list(records))
        refresh_visits(clinic)
        return clinic

    yield make
    for clinic in clinics:
        clinic.warehouse.close()


def staged(clinic):
    group = fitted_group(clinic, "main", LAST)
    (period,), _ = group_periods(clinic, group)
    surroundings = Surroundings.read(clinic, group, period.dates[0], period.last)
    found = as_booked(period, surroundings)
    return SimpleNamespace(
        **vars(found),
        booked=found.totals,
        advice=lambda: advice_before(clinic, [found.period], surroundings, lambda *_: None),
    )


def with_estimates(clinic):
    refresh_visits(clinic)
    for calendar in clinic.settings.calendars:
        steps.fit_estimates(clinic, calendar, clinic.settings.today() - timedelta(days=1))


def replayed(clinic):
    with_estimates(clinic)
    return Replays(clinic, list(clinic.settings.calendars)).make(lambda *_: None)


@pytest.fixture(scope="module")
def practice(clinic_with):
    """A family practice from the other simulator, whose records say everything."""
    scenario = Scenario().at_load(1.05)
    days = [day for day in simulate(scenario, FIRST, LAST) if day.day != LEAVE]
    text = settings_text(scenario, readers=False) + "[solver]\neffort = 0.01\n"
    return staged(clinic_with([*appointment_records(days), *stage_events(days)], text=text))


def test_the_real_bookings_gain_nothing_over_themselves(practice):
    simulated = practice.simulated
    again = [
        book_by_rules(simulated, DeskRules.none(simulated), key) for key in simulated.booking_keys
    ]
    assert simulated.moved(again, [simulated.past.given]) == 0
    figures = scenario_figures("again", simulated.totals(again), practice.booked).figures
    assert {(each.change, each.low, each.high) for each in figures.values()} == {(0, 0, 0)}
    assert figures["profit"].value > 5000


def test_the_simulator_reproduces_another_simulators_weeks(practice):
    checks = checks_of(practice.period, practice.known, practice.booked)
    assert {each.title: each.verdict for each in checks if each.verdict != "close"} == {
        "Days to an appointment": "copied"
    }


def test_no_desk_moves_a_patient_where_they_could_not_go(practice):
    simulated, past = practice.simulated, practice.simulated.past
    advised = practice.advice().bookings(simulated)
    bookings = [*advised[ADVICE], *advised[TEMPLATE]]
    for candidate in candidates(simulated, True):
        candidate.apply(rules := DeskRules.none(simulated))
        bookings.append(given := book_by_rules(simulated, rules, 1))
        if candidate.action == "Stop double booking.":
            due = (given.day >= 0) & (given.cancelled_on > given.day) & ~past.is_fixed
            starts = list(zip(given.day[due], given.slot[due], strict=True))
            assert len(set(starts)) == len(starts)
    leave = day_numbers(practice.period).start + practice.period.dates.index(LEAVE)
    for given in bookings:
        moved = (given.day >= 0) & ((given.day != past.day) | (given.slot != past.slot))
        assert ((past.first <= given.day) & (given.day <= past.last))[moved].all()
        assert (given.slot >= past.now)[moved & (given.day == past.asked)].all()
        assert (DeskRules.none(simulated).room[given.day, given.slot] > 0)[moved].all()
        assert leave not in given.day
        assert (given.cancelled_on == past.cancelled_on).all()
    assert simulated.moved(advised[ADVICE], [past.given]) > 50
    records = practice.period.visits
    assert (practice.past.last - practice.past.first).sum() == (
        (records["wanted_until"] - records["wanted_from"]).dt.days.sum()
    )


def test_the_advice_does_not_know_who_will_miss_or_run_long(clinic_with):
    usual = staged(clinic_with(mornings(OVERLAPS)))
    start = usual.period.first
    slower = [(minute, kind, 25) for minute, kind, _ in OVERLAPS]
    records = [*mornings(OVERLAPS, last=start - timedelta(1)), *mornings(slower, first=start)]
    changed = [
        each._replace(status="noshow", consult_start=None, consult_end=None)
        if each.start.date() >= start and each.status == "fulfilled" and each.start.hour == 9
        else each
        for each in records
    ]
    other = staged(clinic_with(changed))
    assert other.booked.mean("no_shows") > 1.5 * usual.booked.mean("no_shows")
    one, two = (each.advice() for each in (usual, other))
    for title, given in one.bookings(usual.simulated).items():
        assert np.array_equal(given, two.bookings(usual.simulated)[title])


def test_within_days_alone_is_a_window_from_the_day_of_asking(clinic_with):
    stated = "".join(
        f'[complaints."{kind}"]\nwithin_days = 9\n' for kind in {k for _, k, _ in EASY_DAY}
    )
    replay = staged(clinic_with(mornings(EASY_DAY, timed=False), extra=stated))
    assert replay.known.window == 1
    assert (replay.past.first == replay.past.asked).all()
    assert (replay.past.last == replay.past.asked + 9).all()


def test_a_patient_is_moved_earlier_only_over_days_that_were_full(clinic_with):
    roomy, packed = (staged(clinic_with(mornings(day, timed=False))) for day in (EASY_DAY, PACKED))
    assert (roomy.past.first == roomy.past.day).all()
    assert (packed.past.first < packed.past.day).mean() > 0.5
    assert (packed.past.first > packed.past.asked).all()
    undated = staged(clinic_with(mornings(PACKED, lead=None, timed=False))).past
    assert (undated.first == undated.day).all()
    assert (undated.last - undated.day).max() == 7


@pytest.mark.parametrize(
    ("day", "named"),
    [
        (OVERLAPS, "Stop double booking."),
        (OVERRUNS, "Book “physical” visits for 30 minutes instead of 15."),
        (EASY_DAY, None),
    ],
    ids=["overlaps", "overruns", "no fault"],
)
def test_a_known_fault_is_named_first(clinic_with, day, named):
    found = staged(clinic_with(mornings(day)))
    chosen, _ = best_changes(found.simulated, candidates(found.simulated, True), found.booked, True)
    assert next((each.candidate.action for each in chosen), None) == named
    if named:
        assert chosen[0].effect.verdict("profit") == "better"
        assert chosen[0].effect.verdict("wait_minutes") == "better"


def test_no_double_booking_is_suggested_where_the_settings_forbid_it(clinic_with):
    def doubling(extra):
        found = staged(clinic_with(mornings(PACKED, timed=False), extra=extra))
        actions = (each.action for each in candidates(found.simulated, False))
        return [each for each in actions if "Double book" in each]

    assert doubling("")
    assert not doubling("booking_limit = 1")


def test_waits_that_are_only_assumed_are_not_bought_with_patients(clinic_with):
    crowded = [*PACKED, *PACKED[:4]]
    found = staged(
        clinic_with(mornings(crowded, timed=False), extra="[money]\nwait_cost_per_minute = 9")
    )
    stop = [c for c in candidates(found.simulated, False) if c.action == "Stop double booking."]
    (change,), _ = best_changes(found.simulated, stop, found.booked, is_timed=True)
    assert change.effect.verdict("seen") == "worse"
    assert best_changes(found.simulated, stop, found.booked, is_timed=False)[0] == []


def test_an_old_export_of_several_providers(clinic_with):
    records = [
        *mornings(OVERLAPS, "busy", timed=False),
        *mornings(EASY_DAY, "calm", lead=None, missed=0),
        *mornings(EASY_DAY, "new", first=LAST - timedelta(weeks=2)),
        *mornings(PACKED * 3, "crowded", timed=False),
    ]
    clinic = clinic_with(records, ("busy", "calm", "new", "crowded"))
    found, money = replayed(clinic), clinic.settings.money
    busy, calm, crowded = found.replays
    assert "too little history to replay for new: 61 past appointments" in found.left_out["new"]
    assert crowded.gains is None
    assert "more providers, longer hours or shorter visits" in crowded.obstacle
    assert found.counted == [busy, calm]
    assert (busy.last, busy.checks[3].title, busy.checks[3].measured) == (
        LAST,
        "Average wait",
        None,
    )

    assert "would have been a gain" in verdicts.headline(busy.gains, money)[0]
    assert "would have been a gain" not in " ".join(verdicts.headline(calm.gains, money))
    assert "a default of 100 a visit" in " ".join(verdicts.headline(busy.gains, money))
    assert "All these prices are defaults" in found.gains.comparison.score_note
    assert calm.gains.comparison.titles["days_to_visit"] == "Days later than booked"
    assert "days_to_visit" not in found.gains.comparison.titles
    for title in (AS_BOOKED, TEMPLATE, ADVICE):
        *each, both = (r.gains.outcome(title).figures["profit"].value for r in (busy, calm, found))
        assert both == pytest.approx(sum(each))
    assert "the true gain may be larger" in " ".join(verdicts.cautions([busy]))
    with_windows = busy.model_copy(update={"has_windows": True})
    assert "the true gain may be larger" not in " ".join(verdicts.cautions([with_windows]))
    assert not any(live_versions(clinic, name, date.min, date.max) for name in ("busy", "calm"))

    assert Replays(clinic, list(clinic.settings.calendars)).kept.find() == found
    told = run_clinicloop(clinic.home, "changes")
    assert "1. Stop double booking." in told.stdout
    assert "All providers together" in told.stdout
    assert "new is left out of the total" in told.stderr
    assert "Reading" not in told.stderr
    printed = json.loads(
        run_clinicloop(clinic.home, "changes", "--calendar", "calm", "--json").stdout
    )
    assert printed["gains"] == calm.gains.model_dump(mode="json", exclude={"totals"})
    assert printed["gains"]["hopeful"] is None
    refused = run_clinicloop(clinic.home, "changes", "--calendar", "new")
    assert refused.returncode == 1
    assert "import a longer export" in refused.stderr

    clinic.settings = clinic.settings.model_copy(update={"ignore_days": ("2021-03-01",)})
    assert Replays(clinic, list(clinic.settings.calendars)).kept.find() is None


def test_an_export_with_dates_alone_is_spread_over_the_day(clinic_with):
    records = (
        each._replace(start=datetime.combine(each.start, time(), UTC))
        for each in mornings(EASY_DAY, timed=False)
    )
    (found,) = replayed(clinic_with(records)).replays
    assert found.gains.outcome(AS_BOOKED).figures["wait_minutes"].value < 3
    assert "no times of day" in " ".join(verdicts.cautions([found]))


def test_a_pool_that_cannot_hold_its_bookings_is_taken_to_be_larger(clinic_with):
    clinic = clinic_with(mornings(PACKED[:10] * 4, timed=False), extra="providers = 2\n")
    (found,) = replayed(clinic).replays
    assert found.gains.outcome(AS_BOOKED).figures["wait_minutes"].value < 10
    assert "taken to have had more providers" in " ".join(found.assumptions)
