import random
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import select

from clinicloop.warehouse.arrivals.feed import feed_status, reject_share
from clinicloop.warehouse.records import store
from clinicloop.warehouse.records.rejects import Choice, newest_rejects
from clinicloop.warehouse.records.store import store_records, stored_counts
from clinicloop.warehouse.tables import raw
from ingest.payloads import decode_item
from ingest.records import Appointment, ReaderSignal, Reject, StageEvent, TagRead

NINE = datetime(2026, 3, 2, 16, 0, 0, 123456, tzinfo=UTC)
ODD_TEXT = 'toux "sèche" 咳 \U0001f912 \\u0000 \'); DROP TABLE reads; -- %s ? :name\n'


def rows(clinic, table, fields):
    with clinic.warehouse.read() as connection:
        return connection.execute(select(*(table.c[field] for field in fields))).all()


def test_every_kind_of_record_comes_back_as_it_went_in(clinic):
    appointment = Appointment(
        "007", NINE, "fulfilled", "main", ODD_TEXT, "[1]", 0.1, "walk_in", NINE, "1E5", *[NINE] * 3
    )
    event = StageEvent("roomed", NINE, "007", "1E5")
    signal = ReaderSignal("hall", "overflow", NINE, NINE + timedelta(seconds=5), 2)
    reject = Reject("a.csv", "no start", b"\x00\xff", 7)
    read = TagRead("hall", 2, "1E5", NINE, -58.5)
    records = [appointment, event, signal, reject, read]

    assert store_records(clinic.warehouse, records).new.total() == 5
    again = store_records(clinic.warehouse, records)

    assert (again.new.total(), again.repeated.total()) == (0, 5)
    assert rows(clinic, raw.appointment_records, Appointment._fields) == [appointment]
    assert rows(clinic, raw.stage_events, StageEvent._fields) == [event]
    assert rows(clinic, raw.reader_signals, ReaderSignal._fields) == [signal]
    assert rows(clinic, raw.rejects, ["source", "reason", "payload", "line"]) == [reject[:4]]
    assert rows(clinic, raw.reads, ["reader", "antenna", "tag", "time_us", "rssi"]) == [
        ("hall", 2, "1E5", 1772467200123456, -58.5)
    ]
    assert set(stored_counts(clinic.warehouse).values()) == {1}


@pytest.mark.parametrize(
    ("given", "code"),
    [
        ({"status": 'it\'s "odd" is missing'}, "unknown_word"),
        ({"status": "x" * 100}, "unknown_word"),
        ({"resourceType": "Appointment", "id": "1", "status": "maybe"}, "unknown_word"),
        ({"status": None}, "missing_word"),
        ({"start": "01/02/2026 09:00"}, "ambiguous_date"),
        ({"revenue": 10**10}, "other"),
    ],
)
@pytest.mark.parametrize("as_released", [False, True])
def test_a_reject_keeps_its_fault_even_if_it_was_stored_in_words(clinic, given, code, as_released):
    record = {"appointment_id": "1", "start": "2026-03-02T09:00", "status": "booked"} | given
    (reject,) = decode_item("appointments", "topic", record, UTC)
    assert reject.fault.code == code

    store_records(clinic.warehouse, [reject._replace(fault=None) if as_released else reject])
    assert store_records(clinic.warehouse, [reject]).new.total() == 0
    (stored,) = newest_rejects(clinic.warehouse, Choice(), 10)
    assert stored.reject == reject


def test_a_read_is_its_reader_antenna_tag_and_time(clinic):
    read = TagRead("hall", 1, "AB", NINE, -50)
    changes = {"reader": "exam", "antenna": 2, "tag": "AC", "time": NINE.replace(year=2000)}
    others = [read._replace(**{field: value}) for field, value in changes.items()]
    stored = store_records(clinic.warehouse, [read, *others, read._replace(rssi=-70)])
    assert (stored.new, stored.repeated) == ({"reads": 5}, {"reads": 1})


def test_writers_side_by_side_count_each_record_once(clinic):
    times = [NINE + timedelta(minutes=number) for number in range(600)]
    records = [TagRead(f"r{n % 5}", 1, "AB", time) for n, time in enumerate(times)]
    records += [StageEvent("check_in", time, tag="AB") for time in times]
    records += [Appointment(f"A{n}", time, "booked") for n, time in enumerate(times)]

    def store_shuffled(seed):
        shuffled = random.Random(seed).sample(records, len(records))
        parts = (shuffled[start::4] for start in range(4))
        return sum(store_records(clinic.warehouse, part, live=True).new.total() for part in parts)

    with ThreadPoolExecutor() as pool:
        assert sum(pool.map(store_shuffled, range(4))) == 1800
    expected = {"appointments": 600, "stage_events": 600, "reads": 600, "rejected": 0}
    assert stored_counts(clinic.warehouse) == expected


def test_a_record_that_no_database_can_hold_is_set_aside_alone(clinic):
    bad = {
        "NUL": [Appointment("B", NINE, "booked", complaint="a\0b"), TagRead("\0", 1, "AB", NINE)],
        "Unicode": [StageEvent("roomed", NINE, "\ud800")],
        "longer": [StageEvent("roomed", NINE, "x" * 9000)],
        "too large": [
            Appointment("C", NINE, "booked", revenue=10**400),
            TagRead("hall", 2**40, "AB", NINE),
            TagRead("hall", 1, "AB", NINE, float("nan")),
        ],
    }
    good = [Appointment("A", NINE, "booked"), TagRead("hall", 3, "AB", NINE, 5e-324)]
    records = [good[0], *(record for group in bad.values() for record in group), good[1]]

    stored = store_records(clinic.warehouse, records)

    assert stored.new == {"appointments": 1, "reads": 1, "rejected": 7}
    reasons = [reason for (reason,) in rows(clinic, raw.rejects, ["reason"])]
    for word, group in bad.items():
        assert sum(word in reason for reason in reasons) == len(group)


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
def test_what_only_the_database_refuses_is_set_aside_alone(clinic):
    with clinic.warehouse.write() as connection:
        connection.exec_driver_sql("ALTER TABLE reads ADD CHECK (antenna <> 13)")
    stored = store_records(clinic.warehouse, [TagRead("hall", n, "AB", NINE) for n in range(50)])
    assert stored.new == {"reads": 49, "rejected": 1}
    assert stored_counts(clinic.warehouse)["reads"] == 49


def statuses(clinic):
    return [status for _, status in sorted(rows(clinic, raw.appointment_records, ["id", "status"]))]


@pytest.mark.parametrize(
    ("sent", "kept"),
    [
        ("booked booked cancelled cancelled", "booked cancelled"),
        ("booked cancelled booked booked", "booked cancelled booked"),
        ("booked fulfilled booked", "booked fulfilled"),
        ("noshow fulfilled noshow", "noshow fulfilled noshow"),
    ],
)
def test_a_return_to_an_earlier_state_is_told_from_a_repeat(clinic, sent, kept):
    for status in sent.split():
        store_records(clinic.warehouse, [Appointment("A", NINE, status)], live=True)
    assert statuses(clinic) == kept.split()


def test_an_old_file_imported_again_undoes_no_later_report(clinic, monkeypatch):
    monkeypatch.setattr(store, "RECORDS_PER_TRANSACTION", 2)
    file = [Appointment("A", NINE, status) for status in ("booked", "cancelled", "booked")]
    store_records(clinic.warehouse, file)
    store_records(clinic.warehouse, [file[1]], live=True)
    assert not store_records(clinic.warehouse, file).new
    assert statuses(clinic) == ["booked", "cancelled", "booked", "cancelled"]


def test_the_feed_says_what_arrived_when(clinic):
    later = NINE + timedelta(days=1)
    first = [TagRead("hall", 1, "AB", NINE), TagRead("exam", 1, "AB", NINE), Reject("t", "x", b"")]
    store_records(clinic.warehouse, first, received_at=NINE)
    store_records(
        clinic.warehouse, [ReaderSignal("hall", "disconnected", later)], received_at=later
    )

    feed = feed_status(clinic.warehouse)

    assert feed.last_record_at == NINE
    assert {name: (each.last_heard, each.disconnected) for name, each in feed.readers.items()} == {
        "exam": (NINE, False),
        "hall": (NINE, True),
    }
    assert reject_share(clinic.warehouse, NINE.date(), NINE.date(), clinic.settings.zone) == (1, 2)
    assert reject_share(clinic.warehouse, later.date(), later.date(), clinic.settings.zone) == (
        0,
        0,
    )
