from datetime import timedelta

import pytest

from clinicloop.clinic import Clinic
from clinicloop.policies.catalog import horizon_versions, load_policy
from clinicloop.settings.file import load_settings, parse_settings
from clinicloop.visits.bookings import current_bookings
from solver.simulation.counting_rules import COUNTING_RULES
from solver.simulation.requests import Demand
from tests.clinicloop.api.conftest import client_of
from tests.clinicloop.conftest import night
from tests.clinicloop.histories import QUICK_CLINIC, store_history


def find(api, start, end, *more, query=""):
    window = [{"name": "start", "valueDateTime": start}, {"name": "end", "valueDateTime": end}]
    return api.post(
        f"/fhir/Appointment/$find{query}",
        json={"resourceType": "Parameters", "parameter": [*window, *more]},
        headers={"content-type": "application/fhir+json"},
    )


def resources(response):
    return [entry["resource"] for entry in response.json().get("entry", [])]


def test_a_search_proposes_the_recommended_slots_of_its_window(api, ask, coming_day):
    reason = {"text": "Coughing a lot", "coding": [{"code": "49727002", "display": "Cough"}]}
    window = f"{coming_day}T08:30:00", f"{coming_day}T10:00:00"
    response = find(api, *window, {"name": "reason", "valueCodeableConcept": reason})
    assert response.headers["content-type"] == "application/fhir+json"
    assert (response.json()["resourceType"], response.json()["type"]) == ("Bundle", "searchset")
    found = resources(response)
    assert {(r["resourceType"], r["status"], r["minutesDuration"]) for r in found} == {
        ("Appointment", "proposed", 15)
    }
    slots = ask(complaint="cough", hours=["08:30-10:00"])["slots"]
    assert [r["start"] for r in found] == [s["start"] for s in slots if s["recommended"]]


def test_a_proposal_sent_back_as_booked_holds_its_slot(api, served, coming_day):
    visit_type = {"name": "visit-type", "valueCoding": {"code": "WALKIN"}}
    reason = {"name": "reason", "valueString": "injury"}
    day = str(coming_day)
    (proposal,) = resources(find(api, day, day, visit_type, reason, query="?_count=1"))
    assert api.post("/v1/appointments", json=proposal | {"status": "booked"}).json()["stored"] == 1
    (held,) = current_bookings(served, "main", coming_day, coming_day)
    assert (held.complaint, held.channel) == ("injury", "walk_in")
    assert held.start.astimezone(served.settings.zone).isoformat() == proposal["start"]


def test_a_practitioner_chooses_the_calendar(api, served, coming_day):
    settings = served.home / "clinic.toml"
    settings.write_text(settings.read_text() + 'aliases = ["Practitioner/7"]\n')
    served.settings = load_settings(served.home)

    def search(reference):
        who = {"name": "practitioner", "valueReference": {"reference": reference}}
        return find(api, str(coming_day), str(coming_day), who)

    first = resources(search("https://records.example/fhir/Practitioner/7"))[0]
    assert first["participant"][0]["actor"] == {"reference": "Practitioner/7"}
    assert search("Practitioner/8").json()["issue"][0]["code"] == "not-found"


def test_a_closed_day_is_an_empty_bundle_and_a_missing_policy_is_an_error(api):
    bundle = find(api, "2001-01-07", "2001-01-07").json()
    assert (bundle["total"], "entry" in bundle) == (0, False)
    missing = find(api, "2001-01-01", "2001-02-01")
    assert (missing.status_code, missing.json()["issue"][0]["code"]) == (404, "not-found")


@pytest.mark.parametrize(
    ("start", "end", "cause"),
    [
        ("2026-03-02", None, "parameter end once"),
        ("2026-03-02T10:00:00Z", "2026-03-02T09:00:00Z", "after start"),
        ("2026-03-02Tnoon", "2026-03-03", "not a time"),
    ],
)
def test_an_error_is_an_operation_outcome(api, start, end, cause):
    response = find(api, start, end)
    assert (response.status_code, response.json()["resourceType"]) == (422, "OperationOutcome")
    assert cause in response.json()["issue"][0]["diagnostics"]


def test_a_token_names_the_complaint_or_the_channel(api, served, coming_day):
    served.settings = parse_settings(QUICK_CLINIC + '[complaints.injury]\naliases = ["417746004"]')
    day, snomed = str(coming_day), "http://snomed.info/sct"
    for name in ("reason", "visit-type"):
        found = resources(find(api, day, day, {"name": name, "valueString": f"{snomed}|417746004"}))
        assert found[0]["reasonCode"] == [{"text": "injury"}]
        plain = resources(find(api, day, day, {"name": "reason", "valueString": "injury"}))
        assert [each["comment"] for each in found] == [each["comment"] for each in plain]
    walk_in = "http://terminology.hl7.org/CodeSystem/v2-0276|WALKIN"
    found = resources(find(api, day, day, {"name": "visit-type", "valueString": walk_in}))
    assert found[0]["appointmentType"]["coding"][0]["code"] == "WALKIN"
    assert "reasonCode" not in found[0]


def test_the_total_counts_what_count_leaves_out(api, coming_day):
    window = f"{coming_day}T08:30:00", f"{coming_day + timedelta(weeks=1)}T09:00:00"
    whole, cut = find(api, *window, query="?_count=999"), find(api, *window, query="?_count=2")
    assert (len(resources(cut)), cut.json()["total"]) == (2, len(resources(whole)))
    assert min(each["start"] for each in resources(whole)).startswith(window[0])
    assert max(each["end"] for each in resources(whole)).startswith(window[1])


def test_a_search_by_get_proposes_the_same_and_keeps_its_window(api, served, coming_day):
    start, end = f"{coming_day}T13:00:00+01:00", str(coming_day + timedelta(days=4))
    query = f"start={start}&end={end}&reason=urn:other|x,urn:local|cough&_count=3"
    got = resources(api.get(f"/fhir/Appointment/$find?{query}"))
    posted = find(api, start, end, {"name": "reason", "valueString": "cough"}, query="?_count=3")
    same = ("start", "comment", "reasonCode", "requestedPeriod")
    assert [[r[k] for k in same] for r in got] == [[r[k] for k in same] for r in resources(posted)]
    api.post("/v1/appointments", json=got[0] | {"status": "booked"})
    (held,) = current_bookings(served, "main", coming_day, coming_day + timedelta(days=4))
    assert (held.wanted_from, str(held.wanted_until)) == (coming_day, end)
    assert held.requested_at.astimezone(served.settings.zone).date() == served.settings.today()
    assert "start once" in api.get("/fhir/Appointment/$find").json()["issue"][0]["diagnostics"]


def test_the_capability_statement_names_the_search(api):
    statement = api.get("/fhir/metadata").json()
    served = {each["type"]: each for each in statement["rest"][0]["resource"]}
    assert statement["resourceType"] == "CapabilityStatement"
    assert [each["name"] for each in served["Appointment"]["operation"]] == ["find", "hold"]
    assert "start" in [each["name"] for each in served["Slot"]["searchParam"]]
    assert api.put("/fhir/Appointment/$find").headers["allow"] == "GET, POST"


@pytest.mark.parametrize(("minutes", "proposed"), [(24, 20), (25, 30)])
def test_half_a_slot_is_rounded_up(tmp_path, minutes, proposed):
    stated = f"slot_minutes = 10\n[complaints.physical]\nminutes = {minutes}\n"
    (tmp_path / "clinic.toml").write_text(QUICK_CLINIC + stated)
    with Clinic.open(tmp_path) as clinic, client_of(clinic) as api:
        through = clinic.settings.today() - timedelta(days=1)
        store_history(clinic, through - timedelta(weeks=2), through)
        night(clinic, through)
        window = str(through + timedelta(days=2)), str(through + timedelta(days=7))
        found = resources(find(api, *window, {"name": "reason", "valueString": "physical"}))
        problem = load_policy(clinic, horizon_versions(clinic, "main")[0]).policy.problem
    assert {each["minutesDuration"] for each in found} == {proposed}
    spans = COUNTING_RULES["first_fit"](Demand(problem), 1).span
    assert spans[[each.name for each in problem.classes].index("advance/physical")] == proposed / 10
