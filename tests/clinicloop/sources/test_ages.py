"""Records that have stopped coming are an alert, and pages say when theirs are from."""

from datetime import UTC, datetime, timedelta

import pytest

from clinicloop.health.assessment import check_health
from clinicloop.intake.importing import import_file
from clinicloop.sources.syncing import sync_sources
from clinicloop.visits.bookings_age import bookings_as_of
from clinicloop.warehouse.imports.ledger import withdraw_import
from clinicloop.warehouse.records.deliveries import SessionState, store_connection
from clinicloop.warehouse.records.store import store_records
from clinicloop.warehouse.sources import update_source
from ingest.records import Appointment
from tests.clinicloop.conftest import sqlite_only
from tests.clinicloop.sources.diaries import CASES, TWO_CALENDARS, day, export, sync

STUCK = CASES / "stuck-export"
EXPORTS = f"exports_only = true\n{TWO_CALENDARS}"


def told(clinic, now=None):
    notices = check_health(clinic, now).notices
    return {each.name: " ".join(each.facts) for each in notices if "policy" not in each.name}


def load(clinic, file):
    return import_file(clinic.settings, clinic.warehouse, file)


def test_an_export_that_is_stuck_is_an_alert_after_three_open_days(open_clinic):
    clinic = open_clinic((STUCK / "clinic.toml").read_text())
    load(clinic, STUCK / "stale.csv")
    assert told(clinic, datetime(2026, 12, 9, 12, tzinfo=UTC)) == {}
    for date in (10, 25):
        now = datetime(2026, 12, date, 12, tzinfo=UTC)
        assert told(clinic, now) == {"stale_records": "They end on Thu 2026-12-03."}


@pytest.mark.parametrize("past_status", ["fulfilled", "booked"])
def test_the_bookings_ahead_in_a_stuck_export_do_not_hide_it(open_clinic, home, past_status):
    clinic = open_clinic(EXPORTS)
    rows = [(f"A{n}", day(n), past_status if n < 0 else "booked") for n in range(-3, 60)]
    load(clinic, export(home / "export.csv", rows))
    assert (told(clinic), list(told(clinic, day(21)))) == ({}, ["stale_records"])


@sqlite_only
def test_a_source_that_fails_stops_or_brings_nothing_is_an_alert(open_clinic, home):
    clinic = open_clinic(f'{TWO_CALENDARS}[sources.nightly]\nfolder = "inbox"')
    assert told(clinic) == {"stale_source": "It has never been synced."}
    sync_sources(clinic)
    assert list(told(clinic)) == ["source_failed"]
    export(home / "inbox" / "1.csv", [("A", day(-1), "fulfilled")])
    sync(clinic)
    assert told(clinic) == {}
    assert "not been synced since" in told(clinic, day(3))["stale_source"]
    with clinic.warehouse.write() as connection:
        update_source(connection, "nightly", synced_at=day(21))
    assert "nothing new since" in told(clinic, day(21))["stale_source"]


@sqlite_only
def test_exports_only_does_not_silence_a_listener_that_has_stopped(open_clinic):
    clinic = open_clinic(EXPORTS)
    monday = datetime(2026, 3, 2, 9, tzinfo=UTC)
    seen = Appointment("A", monday, "fulfilled", "aster")
    store_records(clinic.warehouse, [seen], live=True, received_at=monday)
    session = SessionState("main", [], {}, monday, saw_qos_0=False)
    store_connection(clinic.warehouse, session, None, resumed=True)
    assert "listener has been stopped" in told(clinic, monday + timedelta(hours=1))["silent_feed"]


@sqlite_only
def test_the_time_of_the_import_moves_with_imports_alone(open_clinic, home):
    clinic = open_clinic(EXPORTS)
    load(clinic, export(home / "1.csv", [("A", day(1), "booked")]))
    first = bookings_as_of(clinic)
    store_records(clinic.warehouse, [Appointment("B", day(2), "booked")], live=True)
    assert bookings_as_of(clinic) == first
    newer = load(clinic, export(home / "2.csv", [("C", day(1), "booked")]))
    assert bookings_as_of(clinic) > first
    withdraw_import(clinic.warehouse, newer.import_id, "", clinic.settings.zone)
    assert bookings_as_of(clinic) == first


@sqlite_only
def test_bookings_are_as_old_as_the_source_that_is_furthest_behind(clinic_on, home, stand_in):
    folder = '[sources.pm]\nfolder = "inbox"\nsnapshot = true\nstale_after_days = 0'
    clinic = clinic_on(stand_in().url, folder)
    file = export(home / "inbox" / "1.csv", [("A", day(1), "booked")])
    sync_sources(clinic)
    way, time = bookings_as_of(clinic)
    assert (way, time.timestamp()) == ("import", pytest.approx(file.stat().st_mtime, abs=1))

    def is_stale(news, now):
        with clinic.warehouse.write() as connection:
            update_source(connection, "pm", news_at=news, synced_at=now)
        return check_health(clinic, now).sources[1].is_stale

    monday_night = datetime(2026, 3, 2, 20, tzinfo=UTC)
    mornings = [monday_night + timedelta(hours=hours) for hours in (12, 36)]
    assert [is_stale(monday_night, each) for each in mornings] == [False, True]
