"""Reading servers that each allow something else."""

from datetime import UTC, datetime, timedelta

import pytest

from clinicloop.intake.replaying import Replayer
from clinicloop.sources.fhir import cursor
from clinicloop.sources.syncing import sync_sources
from clinicloop.visits.appointments import load_scheduled
from clinicloop.warehouse.records.rejects import Choice, replay_rejects
from tests.clinicloop.conftest import sqlite_only
from tests.clinicloop.sources.diaries import day, diary, failure, statuses, stored, sync
from tests.servers.fhir import MEDPLUM, OPENEMR, ORACLE, TERSE, appointment

SERVERS = {"medplum": MEDPLUM, "openemr": OPENEMR, "oracle": ORACLE, "terse": TERSE}
every_server = pytest.mark.parametrize("limits", SERVERS.values(), ids=SERVERS)
pytestmark = sqlite_only


def fill(server, past=50, coming=24):
    """Each with a stamp of its own, long ago. The oldest visit is half a year before the rest."""
    resources = [
        appointment("oldest", day(-300), "fulfilled"),
        *(appointment(f"P{n}", day(-1 - 2 * n), "fulfilled", "12"[n % 2]) for n in range(past)),
        *(
            appointment(f"C{n}", day(1 + n // 2, 9 + n % 2), practitioner="12"[n % 2])
            for n in range(coming)
        ),
    ]
    for n, resource in enumerate(resources):
        server.put(resource, stamp=day(-2) + timedelta(minutes=10 * n))
    return server


def on_server(server):
    return {name: each["status"] for name, (each, _) in server.appointments.items()}


@every_server
@pytest.mark.slow
def test_the_diary_follows_the_server(stand_in, clinic_on, limits):
    server = fill(stand_in(**limits))
    clinic = clinic_on(server.url)
    assert sync(clinic).new == 75
    assert statuses(clinic) == on_server(server)

    before = stored(clinic)
    assert (sync(clinic).new, stored(clinic)) == (0, before)

    server.put(appointment("C0", day(1), "cancelled"), appointment("C2", day(500)))
    server.put(appointment("P0", day(-1), "noshow"), appointment("new", day(30)))
    deleted = server.appointments.pop("C4")
    report = sync(clinic)
    assert (report.new, report.cancelled) == (4, 1)
    assert statuses(clinic) == on_server(server) | {"C4": "cancelled"}
    assert diary(clinic)["C2"].start == day(500)

    server.appointments["C4"] = deleted  # restored, with the stamp that it had
    sync(clinic)
    assert statuses(clinic) == on_server(server)


def test_a_settled_cursor_fetches_no_appointment_again(stand_in, clinic_on, monkeypatch):
    monkeypatch.setattr(cursor, "LATE_COMMITS", timedelta(milliseconds=1))
    clinic = clinic_on(fill(stand_in()).url)
    first, _, third = (sync(clinic) for _ in range(3))
    assert (first.new, third.read) == (75, 0)


def test_a_change_that_commits_late_is_not_passed_over(stand_in, clinic_on):
    server = stand_in()
    server.put(appointment("A", day(-90), "fulfilled"))
    clinic = clinic_on(server.url)
    sync(clinic)
    server.put(appointment("B", day(-90), "noshow"), stamp=datetime.now(UTC) - timedelta(minutes=2))
    sync(clinic)
    assert statuses(clinic) == on_server(server)


def test_a_stamp_from_the_future_does_not_carry_the_cursor_off(stand_in, clinic_on):
    server = fill(stand_in(), past=3, coming=0)
    server.put(appointment("odd", day(-90), "fulfilled"), stamp=day(900))
    clinic = clinic_on(server.url)
    sync(clinic)
    server.put(appointment("B", day(-90), "noshow"))
    sync(clinic)
    assert statuses(clinic) == on_server(server)


@pytest.mark.parametrize("limits", [MEDPLUM, OPENEMR], ids=["sorted", "unsorted"])
def test_changes_between_pages_hide_no_appointment(stand_in, clinic_on, limits):
    server = fill(stand_in(**limits), past=40, coming=0)
    clinic, changing = clinic_on(server.url), iter(range(0, 40, 3))

    def change_an_early_one(request):
        if server.sent >= 10 and (n := next(changing, None)) is not None:
            server.put(appointment(f"P{n}", day(-1 - 2 * n), "noshow"))

    server.interfere = change_an_early_one
    sync(clinic)
    assert statuses(clinic).keys() == server.appointments.keys()
    server.interfere = lambda request: None
    sync(clinic)
    assert statuses(clinic) == on_server(server)


def test_more_with_one_stamp_than_an_offset_reaches_are_read_by_date(stand_in, clinic_on):
    server = stand_in(last_offset=10)
    server.put(*(appointment(f"A{n}", day(n - 40)) for n in range(45)), stamp=day(-1))
    clinic = clinic_on(server.url)
    sync(clinic)
    assert statuses(clinic) == on_server(server)


def test_with_no_created_a_booking_was_made_when_it_was_first_seen(stand_in, clinic_on):
    server = fill(stand_in(**OPENEMR), past=0, coming=1)
    clinic, began = clinic_on(server.url), datetime.now(UTC) - timedelta(seconds=1)
    sync(clinic)
    server.put(appointment("new", day(5)), appointment("typed-in-later", day(-1), "fulfilled"))
    sync(clinic)
    asked = diary(clinic)["new"].requested_at
    server.put(appointment("new", day(6)), appointment("C0", day(7)))
    sync(clinic)
    assert asked > began
    assert {n: r.requested_at for n, r in diary(clinic).items() if r.requested_at} == {"new": asked}


def test_a_server_that_suddenly_shows_nothing_cancels_nothing(stand_in, clinic_on):
    server = fill(stand_in(), past=0)
    clinic = clinic_on(server.url)
    sync(clinic)
    before = stored(clinic)
    server.appointments.clear()
    assert "no longer shows 24 of 24" in failure(clinic)
    assert stored(clinic) == before
    assert sync(clinic, force=True).cancelled == 24


def test_a_server_that_needs_practitioners_says_so(stand_in, open_clinic, home):
    source = f'[sources.ehr]\nfhir = "{fill(stand_in(**ORACLE), past=4, coming=0).url}"\n'
    plain = (home / "clinic.toml").read_text()
    assert "list their ids under `practitioners`" in failure(open_clinic(plain + source))
    assert sync(open_clinic(f'{plain}{source}practitioners = ["2"]')).new == 2


def test_two_servers_may_use_the_same_ids(stand_in, clinic_on):
    one, other = stand_in(), stand_in()
    one.put(appointment("1", day(1)))
    other.put(appointment("1", day(2), practitioner="2"))
    clinic = clinic_on(one.url, f'[sources.other]\nfhir = "{other.url}"')
    sync_sources(clinic)
    with clinic.warehouse.read() as connection:
        found = load_scheduled(connection, day(0).timestamp(), day(3).timestamp())
    assert [each.record.calendar for each in found] == ["Practitioner/1", "Practitioner/2"]


def test_a_bad_resource_is_kept_without_its_patient_and_a_mapping_mends_it(stand_in, clinic_on):
    server = stand_in()
    server.put(appointment("A", day(1), "pencilled"), appointment("B", day(2)))
    clinic = clinic_on(server.url)
    assert (sync(clinic).rejected, sync(clinic).rejected) == (1, 0)
    clinic.warehouse.close()
    assert b"Pat Example" not in (clinic.home / "warehouse.sqlite").read_bytes()

    mapping = 'mapping = "own"\n[imports.own]\nvalues.status = { pencilled = "booked" }\n'
    clinic = clinic_on(server.url, f'{mapping}values.complaint = {{ "Follow-up" = "Review" }}')
    replay_rejects(clinic.warehouse, Choice(), Replayer(clinic.settings).decode)
    assert statuses(clinic) == {"A": "booked", "B": "booked"}
    sync(clinic)
    assert [each.complaint for each in diary(clinic).values()] == ["Review", "Review"]
