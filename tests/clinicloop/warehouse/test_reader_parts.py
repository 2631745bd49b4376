from datetime import timedelta

from clinicloop.warehouse.arrivals.feed import feed_status
from clinicloop.warehouse.records.store import store_records
from clinicloop.warehouse.visits.reads import load_signals
from ingest.records import RADIO, ReaderSignal, TagRead
from tests.clinicloop.visits.records import MONDAY, at

STOPPED = ReaderSignal("hall", "heartbeat", at("09:00"), failed=RADIO)
UNPLUGGED = ReaderSignal("hall", "antenna_down", at("09:10"), antenna=2)
THURSDAY = MONDAY + timedelta(days=3)


def faults_after(clinic, *records):
    """The failed ports as the status has them, which a later day's visits must agree with."""
    store_records(clinic.warehouse, records)
    parts = feed_status(clinic.warehouse).parts
    failed = {part.port: part.failed_since for part in parts if part.failed_since}
    with clinic.warehouse.read() as connection:
        assert sorted(load_signals(connection, THURSDAY)["antenna"]) == sorted(failed)
    return failed


def test_a_fault_stands_until_its_part_reads_or_is_said_to_work(clinic):
    both = {0: at("09:00"), 2: at("09:10")}
    assert faults_after(clinic, STOPPED, STOPPED._replace(time=at("09:05")), UNPLUGGED) == both
    older = STOPPED._replace(time=at("08:00"), failed=0, working=RADIO)
    assert faults_after(clinic, older, TagRead("hall", 1, "AA", at("09:05:02"))) == both
    assert faults_after(clinic, TagRead("door", 2, "AA", at("09:20"))) == both
    assert faults_after(clinic, TagRead("hall", 1, "AA", at("09:20"))) == {2: at("09:10")}
    assert faults_after(clinic, UNPLUGGED._replace(kind="antenna_up", time=at("09:30"))) == {}


def test_a_signal_stored_without_its_parts_is_a_repeat_and_gains_them(clinic):
    assert faults_after(clinic, STOPPED._replace(failed=0)) == {}
    stored = store_records(clinic.warehouse, [STOPPED])
    assert (stored.new, stored.repeated) == ({}, {"signals": 1})
    assert faults_after(clinic) == {0: at("09:00")}
