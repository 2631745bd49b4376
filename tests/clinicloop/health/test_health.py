from datetime import UTC, datetime, time

from clinicloop.health.assessment import check_health
from clinicloop.pipeline import steps
from clinicloop.warehouse.store import store_records
from ingest.records import TagRead
from tests.clinicloop.conftest import THROUGH, days_later, night, sqlite_only
from tests.clinicloop.histories import QUICK_CLINIC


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
