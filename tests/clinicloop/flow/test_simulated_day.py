import random
from datetime import timedelta
from functools import cache

import pytest

from benchmarks.flow_accuracy import against_night, against_truth
from clinicloop.clinic import Clinic
from clinicloop.flow import readers
from clinicloop.flow.state import day_state
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.readers import reader_feed
from clinicloop.simulation.records import appointment_records, stage_events
from clinicloop.simulation.scenario import Scenario
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.records.store import store_records
from ingest.presence import following
from ingest.records import Appointment
from tests.clinicloop.conftest import sqlite_only
from tests.clinicloop.flow.days import stages, stay, store
from tests.clinicloop.visits.records import MONDAY, WITH_STAFF, at, booked

SCENARIO = Scenario()
SETTINGS = settings_text(SCENARIO)


@cache
def simulated(seed):
    """The day, its records and reads, and its stage events."""
    day = simulate(SCENARIO, MONDAY, MONDAY, seed=seed)[0]
    feed = reader_feed([day], read_seconds=10, seed=seed)
    records = appointment_records([day], feed.tags, outcomes=False)
    return day, [*records, *feed.tag_reads(), *feed.signals], stage_events([day])


def states(clinic, *clocks):
    return [day_state(clinic, "main", at(clock)) for clock in clocks]


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(following, "BLOCK_READS", 1500)
    monkeypatch.setattr(readers, "_READS_AT_ONCE", 700)


@sqlite_only
def test_it_is_true_through_the_day_and_then_agrees_with_the_night(open_clinic):
    clinic = open_clinic(SETTINGS)
    day, records, events = simulated(1)
    store(clinic, *records)
    counts = against_truth(clinic, day)
    assert counts["live"] >= 0.95 * counts["moments"]
    assert counts["right"] >= 0.9 * counts["present"] > 30
    for more, seconds in (([], 15), (events, 0.001)):
        store(clinic, *more)
        refresh_visits(clinic)
        apart = against_night(clinic, day)
        assert len(apart) > 30
        assert max(apart) <= seconds


@pytest.mark.parametrize("seed", [1, 2])
def test_late_repeated_and_shuffled_messages_and_a_restart_leave_the_same_state(
    open_clinic, tmp_path, seed
):
    _, records, events = simulated(seed)
    rng = random.Random(seed)

    def sent_at(record):
        stamp = record.updated_at if isinstance(record, Appointment) else record.time
        return stamp + timedelta(minutes=rng.choice([0, 0, 0, 0, 0.1, 2, 200]) * rng.random())

    messages = [each for each in (*records, *events[::2]) if sent_at(each) < at("12:30")]
    (tmp_path / "clinic.toml").write_text(SETTINGS)
    with Clinic.open(tmp_path) as orderly:
        store(orderly, *messages)
        expected = states(orderly, "09:40", "11:15", "12:30")
    assert len({visit.stage for state in expected for visit in state.visits}) >= 4

    clinic = open_clinic(SETTINGS)
    messages = sorted(messages + rng.sample(messages, len(messages) // 10), key=sent_at)
    cuts = sorted(rng.sample(range(len(messages)), 6))
    for first, last in zip([0, *cuts], [*cuts, None], strict=True):
        store(clinic, *messages[first:last])
        states(clinic, rng.choice(["11:15", "12:30"]))
    assert states(clinic, "09:40", "11:15", "12:30") == expected
    assert states(open_clinic(), "12:30") == expected[-1:]


@sqlite_only
def test_new_reads_are_all_that_is_loaded_and_settled_ones_are_not_gone_over(
    open_clinic, monkeypatch
):
    clinic = open_clinic(SETTINGS)
    store(clinic, *simulated(1)[1])
    states(clinic, "19:00")
    loaded, tracked = [], []
    load, track = readers.load_stamped, following.tracks_of
    monkeypatch.setattr(readers, "load_stamped", lambda *a: loaded.append(load(*a)) or loaded[-1])
    monkeypatch.setattr(following, "tracks_of", lambda *a: tracked.append(a[0]) or track(*a))
    states(clinic, "19:01")
    assert loaded == tracked == []
    for start, end in (("19:00", "19:10"), ("19:10", "19:11")):
        loaded.clear(), tracked.clear()
        store(clinic, *stay("AA", "waiting", start, end))
        assert states(clinic, end)[0].visits[-1].stage == "check_in"
    assert sum(map(len, loaded)) < 20
    assert sum(map(len, tracked)) < 2000 < len(simulated(1)[1]) / 3


@sqlite_only
@pytest.mark.parametrize("error", [timedelta(hours=1), timedelta(days=-9000)])
def test_a_wrong_clock_is_set_right_as_the_reads_come(open_clinic, error):
    clinic = open_clinic(WITH_STAFF)
    store(clinic, booked("A", "09:00", tag="A1"))
    for read in stay("A1", "waiting", "08:50", "08:56")[::3]:
        wrong = read._replace(time=read.time + error)
        store_records(clinic.warehouse, [wrong], live=True, received_at=read.time)
        if read.time.second < 5:
            day_state(clinic, "main", read.time)
    assert stages(clinic, "08:56") == {"A": "check_in 08:50"}
