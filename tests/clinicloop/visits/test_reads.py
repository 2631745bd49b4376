from datetime import UTC, date, datetime, timedelta

import pytest
from pandas.testing import assert_frame_equal

from benchmarks.visits import accuracy
from clinicloop.visits.queries import feed_outage_days, reader_coverage
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.records.store import (
    Arrival,
    prepare,
    store_records,
    stored_counts,
    write_prepared,
)
from clinicloop.warehouse.visits.retention import prune_reads
from ingest.records import ReaderSignal
from tests.clinicloop.visits.records import (
    DOCTOR,
    MONDAY,
    WITH_STAFF,
    WITH_ZONES,
    at,
    booked,
    heard,
    heartbeats,
    minutes,
    visit,
    visits_after,
)

MORNING = [
    *(booked("A", "08:00", tag="01"), *visit("01", "08:05", 12)),
    *(booked("B", "08:30", tag="01"), *visit("01", "08:31", 7)),
]
LATER = MONDAY + timedelta(days=120)


@pytest.mark.slow
def test_the_simulated_clinic_with_every_fault_meets_the_target(tmp_path):
    score = accuracy(tmp_path, read_seconds=10, days=6, seed=7)
    assert score.visits > 120
    assert score.within_a_minute >= 0.95
    assert abs(score.mean_error) <= 0.02
    assert score.false_no_shows == 0


def test_readers_and_badges_count_once_the_settings_name_them(open_clinic):
    assert visits_after(open_clinic(), *MORNING)["outcome"].tolist() == ["unknown", "unknown"]
    in_room = visits_after(open_clinic(WITH_ZONES + '[rfid]\nignore = ["D0C0"]'))
    assert minutes(in_room) == {"A": 13, "B": 8}
    assert set(in_room["length_source"]) == {"room"}
    together = visits_after(open_clinic(WITH_STAFF))
    assert minutes(together) == {"A": 12, "B": 7}
    assert together["length_source"].tolist() == ["badges", "badges"]
    assert together["wait_minutes"].round().tolist() == [5, 1]


def test_reads_with_no_antenna_or_strength_count_for_a_zone_of_the_whole_reader(open_clinic):
    reads = [
        read._replace(antenna=0, rssi=None) if read.reader == "room" else read
        for read in visit("01", "08:05", 12)
    ]
    found = visits_after(open_clinic(WITH_STAFF), booked("A", "08:00", tag="01"), *reads)
    assert minutes(found) == {"A": 12}


def test_a_read_that_is_replayed_hours_later_changes_nothing(open_clinic):
    clinic = open_clinic(WITH_STAFF)
    before = visits_after(clinic, *MORNING)
    with clinic.warehouse.write() as connection:
        replays = [Arrival([MORNING[-40]], at(clock)) for clock in ("11:00", "15:00")]
        write_prepared(connection, prepare(replays))
    assert refresh_visits(clinic).days == 0
    assert_frame_equal(visits_after(clinic), before)


def test_a_first_trial_with_one_room_and_a_brisk_exit_is_measured(open_clinic):
    reads = [
        read
        for tag in ("01", DOCTOR)
        for read in (
            *heard(tag, "room", 1, at("09:15"), at("09:20")),
            *heard(tag, "hall", 2, at("09:20:10"), at("09:20:18")),
        )
    ]
    found = visits_after(open_clinic(WITH_STAFF), booked("A", "09:15", tag="01"), *reads)
    assert minutes(found) == {"A": 5}
    assert found.loc["A", ["length_source", "censored"]].tolist() == ["badges", False]


def test_late_reads_complete_a_censored_visit(open_clinic):
    clinic = open_clinic(WITH_STAFF)
    reads = visit("01", "08:05", 12)
    early = [read for read in reads if read.time < at("08:10")]
    month = [r for n in range(3, 30, 9) for r in visit("02", "09:00", 3, MONDAY - timedelta(n))]
    cut = visits_after(clinic, booked("A", "08:00", tag="01"), *early, *month).loc["A"]
    assert (round(cut["minutes"]), cut["censored"]) == (5, True)
    store_records(clinic.warehouse, reads)
    assert refresh_visits(clinic).reads == len(reads)
    whole = visits_after(clinic).loc["A"]
    assert (round(whole["minutes"]), whole["censored"]) == (12, False)


def test_a_visit_across_midnight_in_utc_counts_once(open_clinic):
    visits = [*visit("01", "16:55", 10), *visit("02", "17:07", 5)]
    assert list(minutes(visits_after(open_clinic(WITH_STAFF), *visits)).values()) == [10, 5]


def test_silence_is_a_no_show_only_while_the_readers_were_up(open_clinic):
    clinic = open_clinic(WITH_STAFF)
    found = visits_after(
        clinic,
        *MORNING,
        *heartbeats("07:00", "10:30"),
        *heartbeats("11:30", "18:00"),
        *(booked("C", "13:00", tag="02"), *visit("02", "13:00", 5)),
        booked("absent", "09:00"),
        booked("outage", "10:45"),
        booked("gap", "15:00"),
        ReaderSignal("", "gap", at("14:50"), at("15:40")),
        booked("marked absent", "10:45", status="noshow"),
    )
    assert found["outcome"].drop(["A", "B", "C"]).to_dict() == {
        "absent": "noshow",
        "marked absent": "noshow",
        "outage": "unknown",
        "gap": "unknown",
    }
    shares = reader_coverage(clinic, "main", MONDAY, MONDAY)["share"]
    assert shares.tolist() == pytest.approx([370 / 480] * 2)
    assert feed_outage_days(clinic, "main", MONDAY, LATER) == {MONDAY}


def test_the_practice_systems_word_wins(open_clinic):
    times = {"consult_start": at("08:04"), "consult_end": at("08:20")}
    found = visits_after(
        open_clinic(WITH_STAFF),
        *MORNING,
        booked("A", "08:00", status="fulfilled", **times),
        booked("B", "08:30", status="noshow"),
    )
    assert minutes(found) == {"A": 16}
    assert found["outcome"].tolist() == ["fulfilled", "noshow"]


@pytest.mark.parametrize(
    "error", [timedelta(hours=-7), datetime(2000, 1, 1, tzinfo=UTC) - at("08:00")]
)
def test_a_live_reader_with_a_wrong_clock(open_clinic, error):
    clinic = open_clinic(WITH_STAFF)
    arrivals = [
        Arrival(
            [read._replace(time=read.time + error * (read.reader == "room"))],
            read.time + timedelta(seconds=0.2),
        )
        for read in visit("01", "08:05", 12)
    ]
    with clinic.warehouse.write() as connection:
        write_prepared(connection, prepare(arrivals))
    found = visits_after(clinic, booked("A", "08:00", tag="01"))
    assert minutes(found) == {"A": 12}
    assert found.loc["A", "end_minute"] == pytest.approx(8 * 60 + 17, abs=0.1)


def test_stamps_at_the_ends_of_the_calendar_do_no_harm(open_clinic):
    read = visit("09", "08:00", 1)[0]
    odd = [read._replace(time=datetime(year, 1, 2, tzinfo=UTC)) for year in (1, 1970, 9999)]
    odd += [
        ReaderSignal("room", kind, each.time) for each in odd for kind in ("heartbeat", "overflow")
    ]
    assert minutes(visits_after(open_clinic(WITH_STAFF), *MORNING, *odd)) == {"A": 12, "B": 7}


def test_pruning_loses_no_visit(open_clinic):
    clinic = open_clinic(WITH_STAFF)
    recent = visit("02", "09:00", 5, LATER - timedelta(days=5))
    records = [*MORNING, *heartbeats("07:00", "11:00"), booked("absent", "09:00"), *recent]
    store_records(clinic.warehouse, records)
    assert (
        prune_reads(clinic.warehouse, clinic.settings, LATER) == 0
    )  # they have not become visits yet
    before = visits_after(clinic)
    assert prune_reads(clinic.warehouse, clinic.settings, LATER) == len(MORNING) - 2
    assert stored_counts(clinic.warehouse)["reads"] == len(recent)

    changed = open_clinic(
        WITH_STAFF.replace("providers", 'aliases = ["x"]\nproviders') + "D0C1 = 'main'"
    )
    assert_frame_equal(visits_after(changed), before)
    assert_frame_equal(visits_after(changed, *records), before)
    after = visits_after(changed, booked("C", "10:00", tag="03"), *visit("03", "10:00", 9))
    assert_frame_equal(after.drop("C"), before)
    assert minutes(after)["C"] == 9


def test_reads_that_the_settings_do_not_explain_yet_outlive_a_pruning(open_clinic):
    clinic = open_clinic()
    visits_after(clinic, *MORNING)
    assert prune_reads(clinic.warehouse, clinic.settings, LATER) == 0
    assert prune_reads(clinic.warehouse, clinic.settings, date(1, 1, 1)) == 0
    assert minutes(visits_after(open_clinic(WITH_STAFF))) == {"A": 12, "B": 7}
