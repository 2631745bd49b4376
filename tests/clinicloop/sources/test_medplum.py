"""Against Medplum's router: Appointments in, Slots out, and the guide from end to end."""

from datetime import timedelta

import httpx
import pytest

from clinicloop.advice.slots import free_slots
from clinicloop.clinic import Clinic
from clinicloop.sources.report import SyncChoices
from clinicloop.sources.syncing import sync_sources
from ingest.records import SLOT_SYSTEM
from tests.clinicloop.histories import history
from tests.clinicloop.sources.diaries import day, diary, export, failure, statuses, stored, sync
from tests.dags.clinics import settings_text
from tests.servers.fhir import appointment, outcome
from tests.servers.medplum import Medplum
from tests.test_docs import ROOT, blocks, run


@pytest.fixture(scope="module")
def medplum():
    with Medplum() as server:
        yield server


class Ehr:
    """The practice system's own side of a repository."""

    def __init__(self, url):
        self.url, self.client = url, httpx.Client(base_url=url, trust_env=False)

    def put(self, resource):
        path = f"{resource['resourceType']}/{resource['id']}"
        if self.client.get(path).is_success:
            resource = {name: value for name, value in resource.items() if name != "meta"}
            return self.client.put(path, json=resource).raise_for_status().json()
        return self.client.post(resource["resourceType"], json=resource).raise_for_status().json()

    def all(self, kind):
        found, url = {}, kind
        while url:
            bundle = self.client.get(url).raise_for_status().json()
            found |= {each["resource"]["id"]: each["resource"] for each in bundle.get("entry", ())}
            url = bundle.get("link", [{}])[0].get("url")
        return found


@pytest.fixture
def ehr(medplum):
    ehr = Ehr(medplum.new_address())
    with ehr.client:
        yield ehr


def test_the_diary_follows_medplum(ehr, clinic_on):
    made = [ehr.put(appointment(f"A{n}", day(n - 20))) for n in range(50)]
    clinic = clinic_on(ehr.url)
    assert sync(clinic).new == 50
    before = stored(clinic)
    assert (sync(clinic).new, stored(clinic)) == (0, before)

    ehr.put(made[0] | {"status": "noshow"})
    ehr.client.delete(f"Appointment/{made[40]['id']}").raise_for_status()
    sync(clinic)
    expected = {name: each["status"] for name, each in ehr.all("Appointment").items()}
    assert statuses(clinic) == expected | {made[40]["id"]: "cancelled"}


def test_time_off_follows_the_servers_unavailable_slots(ehr, clinic_on):
    def slot(actor, status="busy-unavailable"):
        name = f"{actor.replace('/', '-')}-{status}"
        owner = ehr.put({"resourceType": "Schedule", "id": name, "actor": [{"reference": actor}]})
        times = {"start": day(3).isoformat(), "end": day(5).isoformat()}
        schedule = {"schedule": {"reference": f"Schedule/{owner['id']}"}}
        return ehr.put({"resourceType": "Slot", "id": name, "status": status} | times | schedule)

    def time_off():
        sync(clinic)
        blocks = (each for each in diary(clinic).values() if each.status == "blocked")
        return sorted((clinic.settings.calendar_of_record(b.calendar), b.start) for b in blocks)

    leave, course, named = map(slot, ("Practitioner/1", "Practitioner/2", "Device/9"))
    slot("Location/3"), slot("Practitioner/1", "free")
    clinic = clinic_on(ehr.url)
    assert time_off() == []
    lines = f'read_slots = true\nschedules.birch = "{named["schedule"]["reference"]}"'
    clinic = clinic_on(ehr.url, lines)
    assert time_off() == [("aster", day(3)), ("birch", day(3)), ("birch", day(3))]
    before = stored(clinic)
    assert (sync(clinic).new, stored(clinic)) == (0, before)

    ehr.put(leave | {"status": "free"})
    ehr.put(course | {"start": day(4).isoformat()})
    ehr.client.delete(f"Slot/{named['id']}").raise_for_status()
    assert time_off() == [("birch", day(4))]
    ehr.put(leave)
    assert time_off() == [("aster", day(3)), ("birch", day(4))]


def connect(served, url, lines="write_slots = true"):
    text = (served.home / "clinic.toml").read_text().partition("\n[sources.ehr]")[0]
    source = f'[sources.ehr]\nfhir = "{url}"\nslot_days = 4\nretries = 0\n{lines}'
    (served.home / "clinic.toml").write_text(f"{text}\n{source}")
    return Clinic.open(served.home)


def marks(slots):
    return sorted(slot["identifier"][0]["value"] for slot in slots)


def worth_offering(clinic):
    today = clinic.settings.today()
    return marks(free_slots(clinic, today, today + timedelta(days=3)))


def test_writing_is_off_by_default_has_a_dry_run_and_can_be_repeated(served, ehr):
    with connect(served, ehr.url, "") as clinic:
        assert sync(clinic).slots is None
        planned = sync_sources(clinic, ["ehr"], SyncChoices(dry_run=True))[0].slots["created"]
    assert (ehr.all("Slot"), ehr.all("Schedule")) == ({}, {})

    with connect(served, ehr.url) as clinic:
        assert sync(clinic).slots["created"] == planned > 3
        written = ehr.all("Slot")
        assert marks(written.values()) == worth_offering(clinic)
        assert +sync(clinic).slots == {"unchanged": planned}
    assert (ehr.all("Slot"), len(ehr.all("Schedule"))) == (written, 1)


def test_only_its_own_untaken_slots_are_touched(served, ehr):
    schedule = ehr.put({"resourceType": "Schedule", "id": "own", "actor": [{"display": "Main"}]})
    lines = f'write_slots = true\nschedules.main = "Schedule/{schedule["id"]}"'
    with connect(served, ehr.url, lines) as clinic:
        sync(clinic)
        first, *_, taken, last = sorted(ehr.all("Slot").values(), key=lambda slot: slot["start"])
        bare = {name: last[name] for name in ("resourceType", "schedule", "start", "end")}
        untouchable = [
            ehr.put(taken | {"status": "busy"}),
            ehr.put(bare | {"id": "theirs", "status": "free"}),
            ehr.put(bare | {"id": "leave", "status": "busy-unavailable"}),
        ]
        ehr.put(first | {"serviceType": [{"text": "Edited"}]})
        outdated = [{"system": SLOT_SYSTEM, "value": "outdated"}]
        outdated = ehr.put(bare | {"id": "old", "status": "free", "identifier": outdated})

        assert sync(clinic).slots["changed"] == 1
    now = ehr.all("Slot")
    assert [now[slot["id"]] for slot in untouchable] == untouchable
    assert now.keys().isdisjoint([outdated["id"], last["id"]])
    assert now[first["id"]]["serviceType"] == first["serviceType"]


def test_a_calendar_that_is_no_longer_written_loses_its_slots(served, ehr):
    with connect(served, ehr.url) as clinic:
        written = sync(clinic).slots["created"]
    lines = 'write_slots = true\nslot_calendars = ["new"]\n'
    lines += '[calendars.new]\nhours = { sun = "08:00-09:00" }'
    with connect(served, ehr.url, lines) as clinic:
        assert +sync(clinic).slots == {"removed": written}
    assert ehr.all("Slot") == {}


def in_front_of(ehr, proxy, interfere):
    """Passes requests on to Medplum. `interfere(request, send)` gives the answer."""

    def pass_on(request):
        def send():
            path = request.path.removeprefix("/fhir/")
            headers = {k: v for k, v in request.headers.items() if k.startswith("If-")}
            answer = ehr.client.request(
                request.method, path, params=request.query, content=request.body, headers=headers
            )
            return answer.status_code, answer.content.replace(ehr.url.encode(), proxy.url.encode())

        return interfere(request, send)

    proxy.interfere = pass_on
    return proxy.url


def test_a_write_whose_answer_is_lost_is_not_doubled(served, ehr, stand_in):
    posts = []

    def lose_the_third(request, send):
        answer = send()
        posts.extend([request] * (request.method == "POST"))
        return (504, b"") if request.method == "POST" and len(posts) == 3 else answer

    with connect(served, in_front_of(ehr, stand_in(), lose_the_third)) as clinic:
        assert "HTTP 504" in failure(clinic)
        assert sync(clinic).slots["unchanged"] == 2
        assert marks(ehr.all("Slot").values()) == worth_offering(clinic)


def test_a_slot_that_is_taken_meanwhile_stays_and_one_that_cannot_be_deleted_is_withdrawn(
    served, ehr, stand_in
):
    def take_one_and_delete_none(request, send):
        if request.path.endswith(f"Slot/{taken['id']}"):
            ehr.put(taken | {"status": "busy"})
        return (405, outcome("No deleting")) if request.method == "DELETE" else send()

    with connect(served, ehr.url) as clinic:
        sync(clinic)
    taken, other = (
        ehr.put(slot | {"identifier": [{"system": SLOT_SYSTEM, "value": "outdated"}]})
        for slot in list(ehr.all("Slot").values())[:2]
    )
    with connect(served, in_front_of(ehr, stand_in(), take_one_and_delete_none)) as clinic:
        assert sync(clinic).slots["removed"] == 1
    now = ehr.all("Slot")
    assert (now[taken["id"]]["status"], now[other["id"]]["status"]) == ("busy", "entered-in-error")


@pytest.mark.usefixtures("compiled")
def test_the_guide_leads_from_a_folder_and_a_server_to_slots(ehr, home, tmp_path):
    (home / "clinic.toml").write_text(settings_text(horizon_days=3))
    with Clinic.open(home) as clinic:
        yesterday = clinic.settings.today() - timedelta(days=1)
        past = history(clinic.settings, yesterday - timedelta(weeks=5), yesterday)
        zone = clinic.settings.zone
        rows = [(r.appointment_id, r.start.astimezone(zone), r.status, "main") for r in past]
        booking = ehr.put(appointment("coming", day(1, 16)))
        given = {"EXPORT": str(export(tmp_path / "export.csv", rows)), "FHIR": ehr.url}

        guide = "\n".join(blocks(ROOT / "docs" / "guides" / "sources.md", "sh"))
        run(["bash", "-euc"], guide, home, **given)

        assert statuses(clinic).keys() == {row[0] for row in rows} | {booking["id"]}
        assert set(marks(ehr.all("Slot").values())) >= set(marks(free_slots(clinic)))
