import json
import re
from datetime import timedelta

from clinicloop.advice.slots import schedule_id
from clinicloop.settings.file import parse_settings
from tests.clinicloop.advice.practice import SETTINGS, make_practice, monday_in
from tests.clinicloop.api.test_fhir import resources


def test_slots_are_the_openings_for_the_earliest_first(api, served):
    first = monday_in(make_practice(served), 1)
    last = first + timedelta(4)
    listed = api.get(f"/v1/openings?date={first}&until={last}&order=time").json()["openings"]
    url, found = f"/fhir/Slot?start=ge{first}&start=le{last}&status=free&_count=7", []
    while url:
        page = api.get(url)
        assert page.headers["content-type"] == "application/fhir+json"
        found += resources(page)
        url = next((e["url"] for e in page.json()["link"] if e["relation"] == "next"), None)
    assert 7 < page.json()["total"] == len(found) == len({each["id"] for each in found})
    assert [each["start"] for each in found] == sorted(each["start"] for each in found)
    assert {
        (each["schedule"]["reference"], kind["text"], each["start"])
        for each in found
        for kind in each["serviceType"]
    } == {(f"Schedule/{e['calendar']}", e["complaint"], e["start"]) for e in listed}
    assert api.get(f"/fhir/Slot/{found[0]['id']}").json()["start"] == found[0]["start"]
    record = {"start": found[0]["start"], "status": "blocked", "appointment_id": "B"}
    api.post("/v1/appointments", json=record | {"calendar": found[0]["id"].partition("-")[0]})
    gone = api.get(f"/fhir/Slot/{found[0]['id']}")
    assert (gone.status_code, gone.json()["resourceType"]) == (404, "OperationOutcome")


def test_a_search_is_narrowed_by_each_parameter(api, served):
    day = monday_in(make_practice(served), 1)
    served.settings = parse_settings(SETTINGS + 'aliases = ["Practitioner/7"]')

    def search(query):
        return resources(api.get(f"/fhir/Slot?start={day}&{query}"))

    for query in ("schedule=Schedule/cedar", "schedule=cedar,nobody", "schedule.actor=7"):
        assert {each["schedule"]["reference"] for each in search(query)} == {"Schedule/cedar"}
    assert search("schedule=birch&schedule.actor=Practitioner/7") == search("status=busy") == []
    kinds = [each["serviceType"] for each in search("service-type=urn:clinicloop:visit-type|cough")]
    assert {kind["text"] for own in kinds for kind in own} == {"cough"}
    edge = search("")[0]["start"]
    assert {each["start"] for each in search(f"start=le{edge}")} == {edge}
    assert search(f"start=lt{edge}") == []
    assert min(each["start"] for each in search(f"start=gt{edge}")) > edge
    included = search("schedule=cedar&_include=Slot:schedule")[-1]
    assert included == api.get("/fhir/Schedule/cedar").json()
    assert resources(api.get("/fhir/Schedule?actor=Practitioner/7")) == [included]
    assert api.get(f"/fhir/Slot?start=ne{day}").status_code == 422
    assert api.get("/fhir/Slot?start=soon").status_code == 422


def test_every_link_of_the_published_files_leads_somewhere(api, served):
    make_practice(served).settings = parse_settings(SETTINGS + '[location]\nstate = "CO"')
    manifest = api.get("/fhir/$bulk-publish").json()
    assert manifest["request"].endswith("/fhir/$bulk-publish")
    files = {
        each["type"]: [json.loads(line) for line in api.get(each["url"]).text.splitlines()]
        for each in manifest["output"]
    }
    assert files["Location"][0]["address"] == {"state": "CO"}
    assert {each["schedule"]["reference"] for each in files["Slot"]} == {
        f"Schedule/{each['id']}" for each in files["Schedule"]
    }
    assert api.get(f"/fhir/{files['Schedule'][0]['actor'][0]['reference']}").status_code == 200
    searched = resources(api.get("/fhir/Slot?_count=1000"))
    assert {each["id"] for each in files["Slot"]} == {each["id"] for each in searched}


def test_any_calendars_name_gives_a_valid_id():
    ids = {schedule_id(name) for name in ("dr_ash", "dr-ash", "Müller", "x" * 64)}
    assert len(ids) == 4
    assert all(re.fullmatch(r"[A-Za-z0-9.-]{1,40}", each) for each in ids)
