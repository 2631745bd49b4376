import pytest

from clinicloop.settings.file import load_settings
from clinicloop.visits.bookings import current_bookings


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
