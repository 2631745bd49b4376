"""A client of each release is still given what it reads, by today's server."""

import gzip
import json
import re

import pytest
from fastapi.testclient import TestClient

from clinicloop.api.app import create_app
from clinicloop.clinic import Clinic
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import live_version
from clinicloop.visits.bookings import current_bookings
from tests.released.client import stamps_in
from tests.released.outputs import FOLDER, keys_in, restore_home
from tests.released.snapshot import DAY, THROUGH

# Each release's recorded client, and the warehouse that it was recorded on.
RELEASES = {
    "client-435ed35.json": "warehouse-0003-day-1-policy-1",
    "client-e954dde.json": "warehouse-0008-day-2-policy-2",
}
# A client refuses a problem with a field that it does not know.
STRICT = re.compile(r"(\.diary)?\.policy\.problem(\.classes\[\]|\.periods\[\])?\.\w+$")


def replay(recording, clinic):
    """Makes the client's requests, checks each answer, and returns the policy that it pulled."""
    tags, pulled = {}, None
    with TestClient(create_app(clinic), base_url="http://127.0.0.1") as server:
        for asked in json.loads((FOLDER / recording).read_text()):
            path, headers = asked["path"], {"Content-Type": "application/json"}
            if asked["revalidates"]:
                headers["If-None-Match"] = tags[path]
            verb = "POST" if asked["body"] else "GET"
            response = server.request(verb, path, content=asked["body"], headers=headers)
            assert response.status_code == asked["status"], (path, response.text)
            tags[path] = response.headers.get("ETag")
            answer = response.json() if response.content else {}
            assert set(asked["keys"]) - keys_in(answer) == set(), path
            assert asked["stamps"].items() <= stamps_in(answer).items(), path
            added = keys_in(answer).difference(asked["keys"])
            assert [key for key in added if STRICT.match(key)] == [], path
            pulled = answer if asked["stamps"] else pulled
    assert "new" in [each.appointment_id for each in current_bookings(clinic, "main", DAY, DAY)]
    return pulled


def test_every_recording_is_replayed():
    assert {path.name for path in FOLDER.glob("client-*.json")} == RELEASES.keys()


@pytest.mark.parametrize(("recording", "snapshot"), RELEASES.items())
def test_a_client_is_served_the_policy_that_its_release_stored(recording, snapshot, tmp_path):
    restore_home(FOLDER / snapshot, tmp_path)
    stored = json.loads(gzip.decompress((FOLDER / snapshot / "day.json.gz").read_bytes()))
    with Clinic.open(tmp_path) as clinic:
        pulled = replay(recording, clinic)
    assert {name: pulled[name] for name in stored} == stored


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize(("recording", "snapshot"), RELEASES.items())
def test_a_client_is_served_a_new_policy_in_the_format_that_it_reads(recording, snapshot, tmp_path):
    restore_home(FOLDER / snapshot, tmp_path)
    with Clinic.open(tmp_path) as clinic:
        before = live_version(clinic, "main", DAY)
        (night,) = run_night(clinic, THROUGH)
        assert (night.error, night.held) == (None, [])
        assert replay(recording, clinic)["version"] == before.version + 1
