from datetime import UTC, datetime, time

import pytest

from clinicloop.health.assessment import check_health
from clinicloop.pipeline import steps
from clinicloop.pipeline.night import run_night
from clinicloop.warehouse.records.deliveries import SessionState, store_connection
from clinicloop.warehouse.records.store import store_records
from ingest.records import TagRead
from tests.clinicloop.conftest import THROUGH, days_later, night, sqlite_only
from tests.clinicloop.histories import QUICK_CLINIC
from tests.conftest import run_clinicloop


def alerts(clinic, day, hour=7, minute=0):
    now = datetime.combine(day, time(hour, minute), clinic.settings.zone)
    return {(alert.name, alert.subject) for alert in check_health(clinic, now).alerts}


def test_policies_go_stale_and_then_missing(published):
    assert alerts(published, days_later(3)) == set()
    assert alerts(published, days_later(4)) == {("stale_policy", "main")}
    assert alerts(published, days_later(8)) == {
        ("stale_policy", "main"),
        ("missing_policy", "main"),
    }


@sqlite_only
def test_held_and_failed_nights_are_alerts(published):
    night(published, days_later(7))
    assert ("night_held", "main") in alerts(published, days_later(8))
    steps.record_failure(published, "main", days_later(8), "solving", "out of memory")
    assert ("night_failed", "main") in alerts(published, days_later(9))


@sqlite_only
def test_a_reader_is_silent_only_after_an_hour_of_opening(open_clinic):
    zones = '[zones.room]\nkind = "exam_room"\nantennas = ["hall/1", "unplugged"]'
    clinic = open_clinic(f"{QUICK_CLINIC}\n{zones}")
    closing = datetime.combine(THROUGH, time(11), clinic.settings.zone).astimezone(UTC)
    reads = [TagRead(reader, 1, "AB", closing) for reader in ("hall", "unknown")]
    store_records(clinic.warehouse, reads, live=True, received_at=closing)

    def silent(*when):
        return {subject for name, subject in alerts(clinic, *when) if name == "silent_reader"}

    assert silent(days_later(3), 8, 55) == {"unplugged"}
    assert silent(days_later(3), 9, 5) == {"unplugged", "hall"}


@sqlite_only
def test_a_stopped_listener_is_an_alert_unless_records_come_by_another_way(open_clinic):
    clinic = open_clinic(QUICK_CLINIC)

    def arrive(minute):
        moment = datetime.combine(THROUGH, time(9, minute), clinic.settings.zone).astimezone(UTC)
        read = TagRead("hall", 1, "AB", moment)
        store_records(clinic.warehouse, [read], live=True, received_at=moment)
        return moment

    session = SessionState("main", [], {}, arrive(0), saw_qos_0=False)
    store_connection(clinic.warehouse, session, None, resumed=True)
    assert ("silent_feed", "") not in alerts(clinic, THROUGH, 9, 4)
    assert ("silent_feed", "") in alerts(clinic, THROUGH, 9, 7)
    arrive(10)
    assert ("silent_feed", "") not in alerts(clinic, THROUGH, 9, 30)


def told(clinic, day):
    return check_health(clinic, datetime.combine(day, time(7), clinic.settings.zone)).notices


@sqlite_only
def test_what_many_providers_share_is_told_once(open_clinic):
    more = "".join(
        f'[calendars.c{n}]\ndisplay_name = "Dr {n}"\nhours.mon = ["08:00-09:00"]\n'
        for n in range(39)
    )
    clinic = open_clinic(QUICK_CLINIC + more)
    (unplanned,) = told(clinic, THROUGH)
    assert unplanned.text == (
        "Run `clinicloop nightly`. "
        "The next open day has no booking plan for main, Dr 0, Dr 1 and 37 others."
    )
    run_night(clinic, THROUGH)
    (failed,) = told(clinic, days_later(1))
    assert failed.remedy.startswith("Load appointments with `clinicloop import`")
    assert failed.facts == [
        f"The diary has no appointments up to {THROUGH}.",
        "The next open day has no booking plan meanwhile.",
    ]
    assert len(alerts(clinic, days_later(1))) == 80


@sqlite_only
def test_a_plan_that_is_old_and_has_run_out_is_one_notice(published):
    (only,) = told(published, days_later(8))
    assert only.remedy == "Import the newest records, then run `clinicloop nightly`."
    assert only.what == "The next open day has no booking plan."
    assert only.facts == ["The last plan is 8 days old."]


@sqlite_only
def test_a_broken_limit_that_holds_the_night_is_one_notice(published, open_clinic):
    limits = "[gate]\nmax_mean_wait_minutes = 0.1\nmax_overtime_minutes = 0"
    clinic = open_clinic(f"{QUICK_CLINIC}\n{limits}")
    remedy = (
        "Raise `money.wait_cost_per_minute` and `money.overtime_cost_per_minute` in clinic.toml, "
        "or ease the limit."
    )
    assert [(n.name, n.remedy) for n in told(clinic, days_later(1))] == [("broken_limit", remedy)]
    night(clinic, THROUGH)
    assert [(n.name, n.remedy) for n in told(clinic, days_later(1))] == [("night_held", remedy)]
    assert run_clinicloop(clinic.home, "status").stdout.count("max_mean_wait_minutes") == 1


@sqlite_only
def test_the_gates_remedy_comes_first(published):
    night(published, days_later(7))
    (held,) = told(published, days_later(8))
    assert held.remedy.startswith(("Check", "Import"))
    assert not any(held.remedy[:10] in fact for fact in held.facts)


@sqlite_only
@pytest.mark.parametrize(
    ("sections", "is_doubtful"),
    [(["injurry"], True), (["injurry", "injury"], False), (["Injury"], False), (["scan"], False)],
)
def test_rules_under_a_misspelt_visit_type_are_an_alert(
    published, open_clinic, sections, is_doubtful
):
    rules = "".join(f"[complaints.{name}]\nmax_per_day = 2\n" for name in sections)
    found = alerts(open_clinic(QUICK_CLINIC + rules), days_later(3))
    assert found == ({("doubtful_settings", "")} if is_doubtful else set())
