"""IHE Scheduling's hold on a proposed appointment (ITI-116), on FHIR R4."""

from datetime import UTC, datetime, timedelta
from typing import Any

from fastapi import APIRouter

from clinicloop.advice.holds import DEFAULT_SECONDS, MOST_SECONDS, hold_slot
from clinicloop.advice.openings import visit_types
from clinicloop.advice.recommending import LivePolicies
from clinicloop.advice.slots import practitioners
from clinicloop.api.fhir import FHIR_ERRORS, FhirResponse
from clinicloop.api.fhir_parameters import Parameters
from clinicloop.api.proposal_ids import Proposal, named_by
from clinicloop.api.routing import JsonRoute, TheCaller, TheClinic
from clinicloop.booking.answers import Hold
from clinicloop.common.complaints import OTHER, UNSPECIFIED
from clinicloop.common.errors import ClinicError, NotFoundError
from clinicloop.settings.clinic import Settings
from ingest.fhir.elements import HOLD_SYSTEM

router = APIRouter(
    prefix="/fhir",
    tags=["booking"],
    responses=FHIR_ERRORS | {409: FHIR_ERRORS[404] | {"description": "It can no longer be given."}},
    route_class=JsonRoute,
    default_response_class=FhirResponse,
)


@router.post("/Appointment/$hold")
def hold_appointment(
    clinic: TheClinic, caller: TheCaller, parameters: Parameters
) -> dict[str, Any]:
    """Holds the proposal that `appointment-reference` names, and gives it back as `pending`.

    Beyond ITI-116, it takes `seconds`.
    """
    settings, references = clinic.settings, parameters.spellings("appointment-reference")
    if not references:
        raise ClinicError("Give the parameter appointment-reference, naming a proposal of $find.")
    own_id = references[0].replace(":", "/").rpartition("/")[2].lower()
    proposal = Proposal.of_id(own_id)
    if not proposal or not (calendar := named_by(proposal.calendar_digest, settings.calendars)):
        raise NotFoundError(f"{references[0][:80]!r} is no proposal of $find; search again.")
    day = proposal.start.astimezone(settings.zone).date()
    known = visit_types(settings, LivePolicies(clinic, [calendar], day, day).policies)
    complaint = named_by(proposal.complaint_digest, [*known, UNSPECIFIED]) or OTHER
    seconds = parameters.whole_number("seconds", MOST_SECONDS) or DEFAULT_SECONDS
    held = hold_slot(
        clinic, caller.name, calendar, proposal.start, complaint, seconds, proposal.minutes, own_id
    )
    entry = {"fullUrl": f"urn:uuid:{held.id}", "resource": _pending(held, settings)}
    return {
        "resourceType": "Bundle",
        "type": "searchset",
        "total": 1,
        "entry": [entry | {"search": {"mode": "match"}}],
    }


def _pending(held: Hold, settings: Settings) -> dict[str, Any]:
    actor = {"display": held.calendar}
    if people := practitioners(settings, held.calendar):
        actor["reference"] = people[0]
    resource = {
        "resourceType": "Appointment",
        "id": held.id,
        "identifier": [{"system": HOLD_SYSTEM, "value": held.id}],
        "status": "pending",
        "start": held.start.isoformat(),
        "end": held.end.isoformat(),
        "minutesDuration": (held.end - held.start) // timedelta(minutes=1),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "comment": f"Held until {held.expires_at.isoformat(timespec='seconds')}.",
        "participant": [{"actor": actor, "required": "required", "status": "tentative"}],
    }
    is_named = held.complaint not in (OTHER, UNSPECIFIED)
    return resource | {"reasonCode": [{"text": held.complaint}]} if is_named else resource
