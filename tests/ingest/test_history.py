"""An appointment's states, whatever order its records arrive in."""

from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest.appointments.history import FINISHED, Received, visits_from
from ingest.records import Appointment
from tests.ingest.decoding import utc

NOW = utc("2026-04-01 12:00")


def march(day):
    """The fraction is the hour: 9.10 is the 9th at ten."""
    whole, _, hour = day.partition(".")
    return None if day == "-" else utc(f"2026-03-{whole:0>2} {hour or '09'}:00")


def record(text, **fields):
    """From "status start stamp", with a dash for what it does not state."""
    status, start, stamp = text.split()
    stated = None if status == "-" else status
    return Appointment("A", march(start), stated, updated_at=march(stamp))._replace(**fields)


def visits(*records, at=NOW, live=False):
    found = visits_from([Received(each, at, live) for each in records])
    return sorted(found, key=lambda visit: (visit.start, visit.appointment_id))


def outcomes(*records):
    return [(visit.status, visit.start) for visit in visits(*records)]


@pytest.mark.parametrize(
    ("told", "expected"),
    [
        ("booked 9 1, booked 12 2", "booked 12"),
        ("booked 9 1, cancelled 9 2, booked 9 2", "booked 9"),
        ("booked 9 1, cancelled 9 2, booked 12 2", "booked 12"),
        ("booked 9 1, booked 12 2, cancelled 9 2", "booked 12"),
        ("booked 9 1, cancelled 12 2, booked 12 2", "cancelled 12"),
        ("booked 9 1, booked 12 2, booked 9 2, cancelled 9 2", "cancelled 9"),
        ("cancelled 9 1, booked 9 1", "cancelled 9"),
        ("booked 9 1, noshow 9 9, - 9 10", "noshow 9"),
        ("booked 9 1, cancelled - 2, - 12 3", "cancelled 12"),
        ("- 9 1", "booked 9"),
        ("noshow 9 9, booked 9 10", "booked 9"),
        ("fulfilled 9 9, noshow 9 9, booked 9 9", "fulfilled 9"),
        ("fulfilled 9 9, left 9 9", "left 9"),
        ("noshow 9 9, booked 12 9, fulfilled 12 12", "noshow 9, fulfilled 12"),
        ("noshow 9 9, booked 9.14 9.10", "noshow 9, booked 9.14"),
        ("noshow 9 9, - 12 10", "noshow 9, booked 12"),
        ("noshow 9 9, booked 12 10, fulfilled 9 11", "fulfilled 9, booked 12"),
        ("noshow 9 -, booked 12 -, cancelled - -", "noshow 9, cancelled 12"),
        ("fulfilled 9 -, booked 9 -", "fulfilled 9"),
        ("fulfilled 9 -, booked 3 -, cancelled 3 -", "fulfilled 9"),
        ("fulfilled 12 -, noshow 9 -, booked 9 -", "noshow 9, fulfilled 12"),
        ("cancelled 9 -, booked 9 -", "booked 9"),
        ("fulfilled 9 9, fulfilled 9.10 10", "fulfilled 9.10"),
        ("fulfilled 9 -, fulfilled 10 -", "fulfilled 10"),
        ("fulfilled 9 -, fulfilled 16 -", "fulfilled 9, fulfilled 16"),
        ("fulfilled 9 9.17, fulfilled 11 11", "fulfilled 9, fulfilled 11"),
        ("booked 9 1, booked 16 1, booked 23 1, noshow 16 16", "booked 9, noshow 16, booked 23"),
        ("booked 9 1, booked 16 2, booked 23 3", "booked 23"),
        ("fulfilled 9 9, cancelled - 10", "cancelled 9"),
    ],
)
def test_each_move_between_states(told, expected):
    assert outcomes(*map(record, told.split(", "))) == [
        (status, march(day)) for status, day in map(str.split, expected.split(", "))
    ]


STATUSES = st.sampled_from(["booked", "cancelled", "declined", *FINISHED, None])
STARTS = st.sampled_from([march(day) for day in ("9", "9.14", "12", "16")])
RECORDS = st.builds(
    Appointment,
    st.just("A"),
    STARTS,
    STATUSES,
    complaint=st.sampled_from(["cough", "rash", None]),
    series_number=st.sampled_from(["1", "2"]),
    id_authority=st.sampled_from(["east", "west"]),
)


@st.composite
def stamped_histories(draw):
    records = draw(st.lists(RECORDS, min_size=1, max_size=9))
    return [
        r._replace(updated_at=march("1") + timedelta(days=2 * n)) for n, r in enumerate(records)
    ]


@settings(derandomize=True)
@given(stamped_histories(), st.randoms(use_true_random=False))
def test_distinct_stamps_make_the_order_of_arrival_irrelevant(history, random):
    arrived = random.sample(history, len(history))
    assert set(visits(*arrived)) == set(visits(*history))


@settings(derandomize=True)
@given(st.lists(st.tuples(STARTS, st.sampled_from(["booked", None])), max_size=5), st.data())
def test_no_unstamped_booking_or_edit_undoes_a_finished_visit(others, data):
    finished = record(f"{data.draw(st.sampled_from(FINISHED))} 12 -")
    others = [Appointment("A", start, status) for start, status in others if status]
    arrived = data.draw(st.permutations([finished, *others, record("- 12 -")]))
    assert (finished.status, finished.start) in outcomes(*arrived)


@settings(derandomize=True)
@given(st.permutations(["booked 9 1", "cancelled 9 2", "booked 12 2", "noshow 12 12", "- 12 13"]))
def test_a_rebooking_within_one_stamp_in_any_order(told):
    assert outcomes(*map(record, told)) == [("noshow", march("12"))]


@settings(derandomize=True)
@given(st.permutations(range(4)))
def test_a_record_with_only_the_placers_id_finds_its_appointment(order):
    told = [
        record("booked 9 1", appointment_id="P", placer_id="P", complaint="cough"),
        record("booked 9 2", appointment_id="F", placer_id="P", id_authority="desk"),
        record("cancelled - 3", appointment_id="P", placer_id="P", id_authority="portal"),
        record("booked 12 1", appointment_id="P", placer_id="Q"),
    ]
    found = visits(*(told[place] for place in order))
    assert [(each.appointment_id, each.status, each.complaint) for each in found] == [
        ("F", "cancelled", "cough"),
        ("P", "booked", None),
    ]


def test_a_record_that_names_no_authority_joins_the_one_with_its_start():
    east, west = (record(f"booked {day} 1", id_authority=day) for day in ("9", "12"))
    assert [each.status for each in visits(east, west, record("noshow 9 9"))] == [
        "noshow",
        "booked",
    ]


def test_cancelling_a_series_leaves_its_past():
    series = [record(f"booked {day} 1", series_number=day) for day in ("9", "16", "23")]
    found = visits(*series, record("cancelled - 12"))
    assert [each.status for each in found] == ["booked", "cancelled", "cancelled"]


def test_the_visit_after_a_miss_has_its_own_request_and_none_of_its_times():
    missed = record("noshow 9 9", complaint="cough", tag="01", requested_at=march("1"))
    _, moved = visits(missed, record("booked 12 10"))
    assert (moved.complaint, moved.tag, moved.requested_at) == ("cough", None, march("10"))


@pytest.mark.parametrize("far", [utc("2062-03-01 09:00"), utc("2026-04-03 09:00")])
def test_a_stamp_in_the_future_freezes_nothing(far):
    assert outcomes(record("booked 9 1", updated_at=far), record("noshow 9 9"))[0][0] == "noshow"
    assert outcomes(record("booked 9 1"), record("noshow 9 9", updated_at=far))[0][0] == "noshow"


def test_the_time_of_a_cancellation():
    def cancelled_at(*records, live=False, at="5"):
        return visits(record("booked 9 -"), *records, at=march(at), live=live)[0].cancelled_at

    assert cancelled_at(record("cancelled 9 3", cancelled_at=march("2"))) == march("2")
    assert cancelled_at(record("cancelled 9 3"), record("cancelled 9 4")) == march("3")
    assert cancelled_at(record("cancelled 9 -"), live=True) == march("5")
    assert cancelled_at(record("cancelled 9 -"), live=True, at="20") is None
    assert cancelled_at(record("cancelled 9 -")) is None
    assert cancelled_at(record("cancelled 9 3"), record("booked 9 4")) is None


def test_a_window_never_runs_backwards():
    first = record("booked 9 1", wanted_from=date(2026, 3, 2), wanted_until=date(2026, 3, 9))
    (visit,) = visits(first, record("booked 16 2", wanted_from=date(2026, 3, 14)))
    assert (visit.wanted_from, visit.wanted_until) == (date(2026, 3, 14), None)
