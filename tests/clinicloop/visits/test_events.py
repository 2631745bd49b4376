import random
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

from pandas.testing import assert_frame_equal

from clinicloop.booking.bookings import Booking
from clinicloop.clinic import Clinic
from clinicloop.visits.bookings import current_bookings
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.records.store import store_records
from ingest.records import StageEvent
from tests.clinicloop.visits.records import MONDAY, at, booked, consult, minutes, visits_after
from tests.conftest import SMALL_CLINIC

TUESDAY = MONDAY + timedelta(days=1)


def test_order_and_batches_make_no_difference(clinic, home, tmp_path):
    records = [
        booked("A", "08:00", tag="01", updated_at=at("07:00")),
        booked("A", "08:15", complaint="cough", updated_at=at("07:30")),
        booked("B", "09:00", tag="01"),
        booked("C", "09:30", updated_at=at("07:00")),
        booked("C", "09:30", status="cancelled", updated_at=at("08:30")),
        StageEvent("check_in", at("08:10"), "A"),
        *consult("08:20", "08:31", tag="01"),
        *consult("09:05", "09:12", tag="01"),
        *consult("10:00", "10:04", appointment_id="D"),
        *consult("10:06", "10:09", appointment_id="D"),
    ]
    with Clinic.open(home, f"sqlite:///{tmp_path / 'in-order.sqlite'}") as other:
        expected = visits_after(other, *records)
    assert minutes(expected) == {"A": 11, "B": 7, "D": 7}
    assert expected.loc["A", ["complaint", "wait_minutes"]].tolist() == ["cough", 5]
    assert expected.loc["C", ["outcome", "cancel_notice_hours"]].tolist() == ["cancelled", 1]
    random.Random(0).shuffle(records)
    for record in records:
        found = visits_after(clinic, record)
    assert_frame_equal(found, expected)


def test_a_late_event_corrects_its_visit_and_rebuilds_only_its_day(clinic):
    began, ended = consult("09:00", "09:14", appointment_id="A")
    history = [booked(f"H{n}", "09:00", MONDAY - timedelta(days=n)) for n in range(1, 30)]
    assert minutes(visits_after(clinic, *history, booked("A", "09:00"), began)) == {}
    assert refresh_visits(clinic).days == 0
    store_records(clinic.warehouse, [ended])
    assert refresh_visits(clinic).days == 1
    assert minutes(visits_after(clinic)) == {"A": 14}


def test_a_moved_appointment_leaves_its_old_day(clinic):
    visits_after(clinic, booked("A", "09:00"))
    later = MONDAY + timedelta(days=21)
    assert visits_after(clinic, booked("A", "10:00", later))["day"].dt.date.tolist() == [later]


def test_days_are_the_clinics_when_the_clocks_change(clinic):
    spring, autumn = date(2026, 3, 8), date(2026, 11, 1)
    repeated_hour = at("01:50", autumn)
    found = visits_after(
        clinic,
        booked("S", "01:45", spring),
        *consult("01:50", "03:05", spring, appointment_id="S"),
        booked("S late", "23:30", spring),
        booked("A", "01:45", autumn),
        StageEvent("consult_start", repeated_hour, "A"),
        StageEvent("consult_end", repeated_hour + timedelta(minutes=20), "A"),
        booked("A late", "23:50", autumn),
        StageEvent("consult_start", at("23:55", autumn), "A late"),
        StageEvent("consult_end", at("00:10", autumn + timedelta(days=1)), "A late"),
    )
    assert minutes(found) == {"S": 15, "A": 20, "A late": 15}
    assert found["day"].dt.date.tolist() == [spring, spring, autumn, autumn]
    assert found["start_minute"].tolist() == [105, 1410, 105, 1430]


def test_a_new_time_zone_or_calendar_rebuilds_history(open_clinic):
    clinic = open_clinic()
    assert visits_after(clinic, booked("A", "20:00"), booked("B", "09:00", calendar="Dr X")).size
    assert refresh_visits(clinic).unknown_calendars == {"Dr X": 1}
    moved = SMALL_CLINIC.replace("America/Denver", "UTC") + 'aliases = ["dr x"]\n'
    assert visits_after(open_clinic(moved))["day"].dt.date.to_dict() == {"B": MONDAY, "A": TUESDAY}


def test_channels_are_inferred_from_the_request(clinic):
    asked = {"A": at("16:00", MONDAY - timedelta(days=3)), "C": at("08:00"), "W": at("10:55")}
    found = visits_after(clinic, *(booked(n, "11:00", requested_at=t) for n, t in asked.items()))
    assert found["channel"].to_dict() == {"A": "advance", "C": "call_in", "W": "walk_in"}
    assert found["lead_days"].tolist() == [3, 0, 0]


def test_a_request_and_a_visit_with_the_same_date_and_no_times_make_no_walk_in(clinic):
    found = visits_after(clinic, booked("A", "00:00", requested_at=at("00:00")))
    assert found["channel"].tolist() == ["call_in"]


def test_current_bookings_need_no_refresh(clinic):
    records = [booked(name, "09:00") for name in ("stays", "cancels", "moves")]
    records += [booked("cancels", "09:00", status="cancelled"), booked("moves", "08:00", TUESDAY)]
    records += [booked(gone, "09:00", status=gone) for gone in ("declined", "noshow", "left")]
    asked = {"requested_at": at("07:00"), "wanted_from": MONDAY, "wanted_until": TUESDAY}
    store_records(clinic.warehouse, [*records, booked("stays", "09:00", **asked)])
    assert current_bookings(clinic, "main", MONDAY, MONDAY) == [
        Booking(
            at("09:00"), "unspecified", "call_in", at("07:00"), "main", "stays", MONDAY, TUESDAY
        )
    ]


def test_the_diarys_fields_reach_the_visits(clinic):
    friday = MONDAY - timedelta(days=3)
    seen = {"arrived_at": at("09:05"), "consult_start": at("09:12"), "booked_minutes": 20}
    asked = {"requested_at": at("23:30", friday), "wanted_from": MONDAY, "wanted_until": TUESDAY}
    called_off = [booked("live", "11:00", status="cancelled")]
    store_records(clinic.warehouse, called_off, live=True, received_at=at("22:00", friday))
    found = visits_after(
        clinic,
        booked("seen", "09:00", **seen, **asked),
        booked("left", "10:00", status="left", arrived_at=at("09:50")),
        booked("file", "11:00", status="cancelled"),
    )
    assert found["outcome"].tolist() == ["fulfilled", "left", "cancelled", "cancelled"]
    assert found.loc["seen", ["wait_minutes", "booked_minutes"]].tolist() == [7, 20]
    assert minutes(found) == {}
    days = ["requested_on", "wanted_from", "wanted_until", "cancelled_on"]
    assert {name: found[name].dropna().dt.date.to_dict() for name in days} == {
        "requested_on": {"seen": friday},
        "wanted_from": {"seen": MONDAY},
        "wanted_until": {"seen": TUESDAY},
        "cancelled_on": {"live": friday},
    }


def test_runs_at_the_same_time_give_each_visit_once(clinic):
    days = [MONDAY + timedelta(days=offset) for offset in range(60)]
    store_records(clinic.warehouse, [booked(str(day), "09:00", day) for day in days])
    with ThreadPoolExecutor(3) as threads:
        assert sum(run.visits for run in threads.map(refresh_visits, [clinic] * 3)) == 60
    assert visits_after(clinic)["day"].dt.date.tolist() == days
