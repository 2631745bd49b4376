"""A snapshot is the whole diary: what it says stands, and what it lacks is cancelled."""

import json
import random
from datetime import UTC, datetime, timedelta

import pytest

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.intake.importing import Choices, import_file
from clinicloop.warehouse.imports.ledger import newest_imports, withdraw_import
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment
from tests.clinicloop.conftest import sqlite_only
from tests.clinicloop.intake.test_withdrawal import run
from tests.clinicloop.sources.diaries import (
    CASES,
    TWO_CALENDARS,
    case_file,
    day,
    diary,
    export,
    statuses,
    stored,
    write,
)

WEEK = [(f"A{n}", day(1 + n // 4, 9 + n % 4), "booked") for n in range(28)]


@pytest.fixture
def clinic(open_clinic):
    return open_clinic(TWO_CALENDARS)


def load(clinic, file, **choices):
    file = export(clinic.home / "export.csv", file) if isinstance(file, list) else file
    choices = Choices(**{"snapshot": True} | choices)
    return import_file(clinic.settings, clinic.warehouse, file, choices)


def withdraw(clinic, report):
    withdraw_import(clinic.warehouse, report.import_id, "", clinic.settings.zone)


def cancelled(clinic):
    return {name for name, status in statuses(clinic).items() if status == "cancelled"}


def test_a_reinstated_booking_is_booked_until_that_snapshot_is_withdrawn(open_clinic, home):
    clinic = open_clinic((CASES / "reinstated-booking/clinic.toml").read_text())
    for name in ("hist", "n1", "n2", "n3"):
        report = load(clinic, case_file("reinstated-booking", f"{name}.csv", home))
    assert statuses(clinic)["9003"] == "booked"
    withdraw(clinic, report)
    assert statuses(clinic)["9003"] == "cancelled"


def test_a_deleted_hold_is_gone_though_it_was_the_diarys_last(home):
    (home / "clinic.toml").write_text((CASES / "deleted-hold/clinic.toml").read_text())
    *earlier, last = (case_file("deleted-hold", f"{n}.csv", home) for n in ("hist", "n1", "n3"))
    run(home, "import", "--snapshot", *earlier)
    assert (
        "1 missing booking to cancel" in run(home, "import", "--snapshot", "--dry-run", last).stdout
    )
    (file,) = json.loads(run(home, "import", "--snapshot", "--json", last).stdout)["files"]
    assert file["snapshot"] == {"cancelled": 1, "restated": 0}
    with Clinic.open(home) as clinic:
        assert (statuses(clinic)["9003"], cancelled(clinic)) == ("booked", {"9004"})
        run(home, "imports", "withdraw", file["import_id"])
        assert not cancelled(clinic)


@sqlite_only
def test_it_speaks_only_for_its_calendars_its_dates_and_the_future(clinic):
    others = [
        ("past", day(-1), "booked"),
        ("later", day(9), "booked"),
        ("birch's", day(3), "booked", "birch"),
        ("leave", day(3, 14), "blocked"),
    ]
    load(clinic, [*WEEK, *others], snapshot=False)
    load(clinic, [("seen", day(-2), "fulfilled"), *WEEK[:5], *WEEK[6:]])
    assert cancelled(clinic) == {"A5"}
    assert statuses(clinic)["leave"] == "blocked"


@sqlite_only
def test_the_same_snapshot_again_stores_nothing(clinic):
    load(clinic, WEEK)
    load(clinic, WEEK[:5] + WEEK[6:])
    before = stored(clinic)
    load(clinic, WEEK[:5] + WEEK[6:])
    assert (stored(clinic), len(newest_imports(clinic.warehouse, 9))) == (before, 2)


def test_a_cancellation_stays_while_any_snapshot_lacks_the_booking(clinic):
    load(clinic, WEEK)
    first = load(clinic, WEEK[:5] + WEEK[6:])
    second = load(clinic, [*WEEK[:5], *WEEK[6:], ("new", day(2, 15), "booked")])
    withdraw(clinic, first)
    assert cancelled(clinic) == {"A5"}
    withdraw(clinic, second)
    assert not cancelled(clinic)


@sqlite_only
def test_one_that_lacks_too_many_of_a_calendars_bookings_is_refused_whole(clinic):
    birch = [(f"B{n}", day(1 + n), "booked", "birch") for n in range(6)]
    load(clinic, WEEK + birch)
    before, cut = stored(clinic), [("new", day(2, 15), "booked"), *WEEK, birch[0]]
    with pytest.raises(ClinicError, match="would cancel 5 of the 6 coming bookings of birch"):
        load(clinic, cut)
    assert stored(clinic) == before
    assert load(clinic, cut, force=True).snapshot.cancelled == 5


@sqlite_only
def test_one_that_is_cut_off_in_the_middle_of_a_day_cancels_nothing(clinic):
    load(clinic, WEEK)
    for rows in (WEEK[:14], WEEK[:15]):
        (doubt,) = load(clinic, rows).snapshot.doubts
        assert "may be cut short" in doubt
    assert not cancelled(clinic)


@sqlite_only
def test_a_provider_who_drops_out_is_a_doubt_until_a_snapshot_has_them(clinic):
    birch = [(f"B{n}", day(1 + n), "booked", "birch") for n in range(6)]
    load(clinic, WEEK + birch)
    for first in (1, 2):
        (doubt,) = load(clinic, WEEK[first:]).snapshot.doubts
        assert "no row of birch" in doubt
    assert not cancelled(clinic) & {name for name, *_ in birch}
    assert load(clinic, birch).snapshot.doubts == []
    assert load(clinic, WEEK[3:]).snapshot.doubts == []


@sqlite_only
@pytest.mark.parametrize(("bad_id", "gone"), [("A5", {"A6"}), ("", set())])
def test_a_booking_in_a_bad_row_is_not_missing(clinic, bad_id, gone):
    load(clinic, WEEK)
    load(clinic, [*WEEK[:5], (bad_id, WEEK[5][1], "unheard-of"), *WEEK[7:]])
    assert cancelled(clinic) == gone


@sqlite_only
def test_what_a_feed_has_said_since_the_file_was_written_stands(clinic):
    load(clinic, WEEK)
    earlier = datetime.now(UTC) - timedelta(hours=2)
    for name, at in (("before", earlier), ("since", None)):
        booking = Appointment(name, day(2, 15), "booked", "aster")
        store_records(clinic.warehouse, [booking], live=True, received_at=at)
    store_records(clinic.warehouse, [Appointment("A1", WEEK[1][1], "cancelled")], live=True)
    load(clinic, WEEK)
    assert cancelled(clinic) == {"before", "A1"}


@sqlite_only
def test_its_rows_overrule_newer_stamps(clinic):
    def stamped(status, hours):
        row = f"A,{day(3):%F %R},{status},aster,{day(-1, hours):%F %R}\n"
        return write(
            clinic.home / "a.csv", f"appointment_id,start,status,calendar,updated_at\n{row}"
        )

    for status, hours in (("booked", 9), ("cancelled", 10), ("booked", 9)):
        load(clinic, stamped(status, hours))
    assert statuses(clinic) == {"A": "booked"}
    load(clinic, stamped("cancelled", 11), snapshot=False)
    assert statuses(clinic) == {"A": "cancelled"}


@sqlite_only
def test_after_any_snapshots_the_diary_is_the_last_one(clinic):
    """X and Y move about. Z does not, since a visit that ends and is then moved makes a second."""
    chance, ends = random.Random(1), [("first", day(1), "booked"), ("last", day(4), "booked")]
    for _ in range(40):
        rows = [
            (n, day(2, chance.choice([9, 10])), chance.choice(["booked", "cancelled"]))
            for n in "XY"
        ]
        rows.append(("Z", day(3), chance.choice(["booked", "cancelled", "noshow"])))
        rows = [row for row in rows if chance.random() < 0.7]
        load(clinic, ends + rows)
        now = diary(clinic)
        assert [(name, now[name].start, now[name].status) for name, _, _ in rows] == rows
        lacking = now.keys() - {row[0] for row in ends + rows}
        assert "booked" not in {now[name].status for name in lacking}


@sqlite_only
def test_bookings_cancelled_past_its_last_row_are_told_of_and_come_back(clinic):
    load(clinic, WEEK)
    (note,) = load(clinic, WEEK[:24]).snapshot.notes
    assert "deleting the 4 bookings in between" in note
    assert len(cancelled(clinic)) == 4
    assert load(clinic, WEEK).snapshot.notes == []
    assert not cancelled(clinic)
