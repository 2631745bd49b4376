import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from datetime import datetime, timedelta
from uuid import UUID

import pytest

from clinicloop.advice import holds
from clinicloop.advice.recommending import advise, stored_bookings
from clinicloop.clinic import Clinic
from clinicloop.common.errors import ConflictError
from clinicloop.settings.file import parse_settings
from clinicloop.warehouse.policies.audit import audit_trail
from tests.clinicloop.advice.practice import make_practice, monday_in, set_rules
from tests.clinicloop.api.test_fhir import find, resources
from tests.clinicloop.histories import QUICK_CLINIC


@pytest.fixture
def hold(api, coming_day):
    def post(clock, **more):
        asked = {"calendar": "main", "start": f"{coming_day}T{clock}", "complaint": "cough"}
        return api.post("/v1/holds", json=asked | more)

    return post


def standing(clinic, day):
    return [each.appointment_id for each in stored_bookings(clinic, "main", day, day)]


def test_a_hold_counts_as_the_booking_that_takes_it_over(api, ask, hold, served, coming_day):
    def advice():
        asked = {"complaint": "injury", "limit": 99}
        listed = api.get(f"/v1/openings?date={coming_day}").json()["openings"]
        return ask(**asked)["slots"], listed

    before, held = advice(), hold("09:00", seconds=600)
    assert (held.status_code, held.json()["double_booked"]) == (201, False)
    while_held = advice()
    assert while_held[0] != before[0]
    assert while_held[1] != before[1]
    assert ask(complaint="injury", limit=99, bookings=[])["slots"] == while_held[0]
    # The command and the dashboard pass the stored bookings on, and the hold with them.
    given = {"main": stored_bookings(served, "main", coming_day, coming_day)}
    passed_on = advise(served, "main", coming_day, coming_day, complaint="injury", bookings=given)
    assert [each.gain for each in passed_on.answer.slots] == [e["gain"] for e in while_held[0]]
    record = {"appointment_id": "A1", "start": held.json()["start"], "status": "booked"}
    record |= {"complaint": "cough", "requested_at": datetime.now(served.settings.zone).isoformat()}
    api.post("/v1/appointments", json=record | {"hold_id": held.json()["id"]})
    assert standing(served, coming_day) == ["A1"]
    assert advice() == while_held
    assert api.delete(held.headers["location"]).status_code == 404


def test_a_hold_ends_when_it_is_deleted_or_expires(api, hold, served, coming_day):
    first = hold("09:00").json()["id"]
    refused = hold("09:00")
    assert (refused.status_code, "someone else holds" in refused.json()["detail"]) == (409, True)
    assert api.delete(f"/v1/holds/{first}").status_code == 204
    assert api.delete(f"/v1/holds/{first}").status_code == 404
    brief = hold("09:00", seconds=0.2).json()
    time.sleep(max(datetime.fromisoformat(brief["expires_at"]).timestamp() - time.time(), 0))
    assert standing(served, coming_day) == []
    with served.warehouse.read() as connection:
        trail = audit_trail(connection, "main", 9, with_callers=True, about=first)
    assert [each.action for each in trail] == ["released", "held"]


def test_the_first_slot_advised_can_always_be_held(ask, hold):
    doubled = 0
    while (answer := ask(complaint="cough"))["book"]:
        held = hold(answer["slots"][0]["start"][11:16])
        assert held.status_code == 201, held.text
        doubled += held.json()["double_booked"]
    assert doubled


def test_a_slot_that_cannot_be_given_is_refused_with_the_cause(api, served):
    rules = "[resources.room]\n[complaints.scan]\nneeds = { room = 30 }\n"
    set_rules(make_practice(served), rules + "[complaints.lunch]\nblocks = true")
    day = monday_in(served, 1)
    for changes, status, cause in [
        ({}, 201, "scan"),
        ({"calendar": "birch", "start": f"{day}T09:15"}, 409, "no room is free"),
        ({"start": f"{day}T08:07"}, 409, "no slot starts then"),
        ({"start": f"{day}T10:15"}, 409, "closed"),
        ({"start": f"{day + timedelta(1)}T09:00"}, 409, "closed"),
        ({"start": f"{day - timedelta(14)}T09:00"}, 409, "has passed"),
        ({"calendar": "nobody"}, 404, "Unknown calendar"),
        ({"calendar": None}, 422, "several calendars"),
        ({"complaint": "lunch"}, 422, "blocked time"),
        ({"seconds": 0}, 422, "seconds"),
        ({"minutes": 9999}, 422, "minutes"),
    ]:
        asked = {"calendar": "main", "start": f"{day}T09:00", "complaint": "scan"}
        answer = api.post("/v1/holds", json=asked | changes)
        assert (answer.status_code, cause in answer.text) == (status, True), answer.text


@pytest.mark.parametrize("keeps_its_id", [True, False])
def test_a_fhir_proposal_is_held_and_then_booked(api, served, coming_day, keeps_its_id):
    def hold_proposal(reference):
        named = {"name": "appointment-reference", "valueReference": {"reference": reference}}
        body = {"resourceType": "Parameters", "parameter": [named]}
        return api.post("/fhir/Appointment/$hold", json=body)

    window = f"{coming_day}T09:00:00", f"{coming_day}T09:45:00"
    asked = {"name": "reason", "valueString": "Injury"}, {"name": "minutes", "valueInteger": 45}
    (mine,), (theirs,) = (resources(find(api, *window, *asked)) for _ in range(2))
    assert UUID(mine["id"]) != UUID(theirs["id"])
    (pending,) = resources(hold_proposal(f"Appointment/{mine['id']}"))
    assert pending["status"] == "pending"
    assert [pending[key] for key in ("id", "start", "end")] == [
        mine[key] for key in ("id", "start", "end")
    ]
    (held,) = stored_bookings(served, "main", coming_day, coming_day)
    assert (held.complaint, held.booked_minutes) == ("injury", 45)
    refused = hold_proposal(f"urn:uuid:{theirs['id']}")
    assert (refused.status_code, refused.json()["issue"][0]["code"]) == (409, "conflict")
    assert hold_proposal("Appointment/12").status_code == 404
    booked = (mine if keeps_its_id else pending | {"id": "ehr-1"}) | {"status": "booked"}
    api.post("/v1/appointments", json=booked).raise_for_status()
    (after,) = stored_bookings(served, "main", coming_day, coming_day)
    assert (after.appointment_id, after.is_hold) == (booked["id"], False)


@pytest.mark.slow
def test_clerks_on_several_servers_get_no_more_than_there_is(published, database_url, monkeypatch):
    # Each thread stands for a process, so that only the warehouse keeps them apart.
    monkeypatch.setattr(holds, "_ONE_AT_A_TIME", nullcontext())
    day = monday_in(published, 1)
    rules = "[complaints.cough]\nmay_overlap = false\n[complaints.injury]\nmax_per_day = 2"
    asked = [("cough", 0)] * 4 + [("injury", 60 * hour) for hour in (1, 1.5, 2.5, 3)]

    def clerk(complaint, minutes):
        start = datetime.fromisoformat(f"{day}T08:00") + timedelta(minutes=minutes)
        with Clinic.open(published.home, database_url) as clinic:
            clinic.settings = parse_settings(QUICK_CLINIC + rules)
            try:
                return holds.hold_slot(clinic, "clerk", "main", start, complaint).complaint
            except ConflictError:
                return "refused"

    with ThreadPoolExecutor(len(asked)) as pool:
        outcomes = Counter(pool.map(clerk, *zip(*asked, strict=True)))
    assert outcomes == {"cough": 1, "injury": 2, "refused": 5}
    assert len(standing(published, day)) == 3
