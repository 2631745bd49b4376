"""IHE Scheduling's search for possible appointments (ITI-115), on FHIR R4."""

from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any
from uuid import uuid4

from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse

from clinicloop.advice.recommending import MAX_RANGE_DAYS, advise
from clinicloop.api.fhir_parameters import Parameters
from clinicloop.api.refusals import FHIR_JSON
from clinicloop.api.routing import BODY_ERRORS, JsonRoute, TheClinic
from clinicloop.api.schemas import MAX_SLOTS
from clinicloop.booking.ranking import SlotOption
from clinicloop.clinic import Clinic
from clinicloop.common.complaints import OTHER
from clinicloop.common.errors import ClinicError, NotFoundError
from clinicloop.policies.catalog import live_versions, load_policy
from clinicloop.settings.clinic import Settings
from ingest.records import PRACTITIONER, Channel

DEFAULT_COUNT = 20
MAX_CALENDARS = 20
_WALK_IN = {"system": "http://terminology.hl7.org/CodeSystem/v2-0276", "code": "WALKIN"}


class FhirResponse(JSONResponse):
    media_type = FHIR_JSON


_OUTCOME = {FHIR_JSON: {"schema": {"type": "object", "title": "OperationOutcome"}}}
router = APIRouter(
    prefix="/fhir",
    tags=["booking"],
    responses={
        status: {"description": error["description"], "content": _OUTCOME}
        for status, error in BODY_ERRORS.items()
    },
    route_class=JsonRoute,
    default_response_class=FhirResponse,
)


@router.post("/Appointment/$find")
def find_appointments(
    clinic: TheClinic,
    parameters: Parameters,
    count: Annotated[int, Query(alias="_count", ge=1, le=MAX_SLOTS)] = DEFAULT_COUNT,
) -> dict[str, Any]:
    """A searchset Bundle of `proposed` Appointments between `start` and `end`, best first.

    `practitioner` chooses calendars; `reason`, else `visit-type`, gives the complaint.
    """
    start, end = parameters.window(clinic.settings.zone)
    calendars = _calendars(clinic.settings, parameters)
    _require_a_policy(clinic, list(calendars), start.date(), (end - timedelta.resolution).date())
    proposals = [
        proposal
        for calendar, actor in calendars.items()
        for proposal in _proposals(clinic, calendar, actor, parameters, start, end)
    ]
    proposals.sort(key=lambda proposal: -proposal[0])
    entries = [
        {"fullUrl": f"urn:uuid:{resource['id']}", "resource": resource, "search": {"mode": "match"}}
        for _, resource in proposals[: _count(parameters) or count]
    ]
    bundle = {
        "resourceType": "Bundle",
        "type": "searchset",
        "timestamp": datetime.now(UTC).isoformat(timespec="seconds"),
        "total": len(entries),
    }
    return bundle | {"entry": entries} if entries else bundle  # FHIR forbids an empty array


def _count(parameters: Parameters) -> int | None:
    for text in parameters.spellings("_count"):
        if not (text.isdecimal() and len(text) < 9 and 1 <= int(text) <= MAX_SLOTS):
            raise ClinicError(f"The parameter _count must be from 1 to {MAX_SLOTS}.")
        return int(text)
    return None


def _calendars(settings: Settings, parameters: Parameters) -> dict[str, dict[str, str]]:
    """Each with the actor that names it, so that a proposal booked as it is finds its calendar."""
    chosen = {}
    for spellings in parameters.each("practitioner"):
        for text in spellings:
            reference = PRACTITIONER + text.rpartition(PRACTITIONER)[2]
            if name := settings.calendar_of_record(reference):
                chosen[name] = (
                    {"reference": reference} if PRACTITIONER in text else {"display": text}
                )
                break
        else:
            asked = spellings[0][:80] if spellings else ""
            raise NotFoundError(
                f"No calendar is known as practitioner {asked!r}; add it to a calendar's aliases."
            )
    chosen = chosen or {name: {"display": name} for name in settings.calendars}
    if len(chosen) > MAX_CALENDARS:
        raise ClinicError(f"A search covers at most {MAX_CALENDARS} calendars; name practitioners.")
    return chosen


def _require_a_policy(clinic: Clinic, calendars: list[str], first: date, last: date) -> None:
    """An empty Bundle reads as closed or fully booked, so it must not stand for "no policy"."""
    if any(live_versions(clinic, calendar, first, last) for calendar in calendars):
        return
    searched = min(last, first + timedelta(days=MAX_RANGE_DAYS))
    if any(clinic.settings.open_days(calendar, first, searched) for calendar in calendars):
        raise NotFoundError(
            f"There is no policy from {first} to {last}; ask for days within the horizon, "
            "or run `clinicloop nightly`."
        )


def _proposals(
    clinic: Clinic,
    calendar: str,
    actor: dict[str, str],
    parameters: Parameters,
    start: datetime,
    end: datetime,
) -> list[tuple[float, dict[str, Any]]]:
    versions = live_versions(clinic, calendar, start.date(), end.date())
    today = clinic.settings.today()
    versions = [version for version in versions if version.day >= today] or versions
    if not versions:
        return []
    first = versions[0].day
    last = min(versions[-1].day, first + timedelta(days=MAX_RANGE_DAYS - 1))
    types = parameters.spellings("visit-type")
    walks_in = any(_is_walk_in(text) for text in types)
    channel: Channel | None = "walk_in" if walks_in else None
    # A reason may be spelt as a text and as codes; the one that the policy knows is meant.
    reasons = parameters.spellings("reason") or [text for text in types if not _is_walk_in(text)]
    policy = load_policy(clinic, versions[0])
    known = (text for text in reasons if policy.complaint_class(text) != OTHER)
    complaint = next(known, reasons[0] if reasons else None)
    answer = advise(clinic, calendar, first, last, complaint=complaint, channel=channel).answer
    return [
        (slot.gain, _appointment(actor, slot, complaint, walks_in))
        for slot in answer.slots
        if slot.recommended and start <= slot.start and slot.end <= end
    ]


def _is_walk_in(text: str) -> bool:
    return "".join(filter(str.isalpha, text)).upper() == _WALK_IN["code"]


def _appointment(
    actor: dict[str, str], slot: SlotOption, complaint: str | None, walks_in: bool
) -> dict[str, Any]:
    resource = {
        "resourceType": "Appointment",
        # Fresh each time: two patients offered one slot must not come back under one id.
        "id": str(uuid4()),
        "status": "proposed",
        "start": slot.start.isoformat(),
        "end": slot.end.isoformat(),
        "minutesDuration": (slot.end - slot.start) // timedelta(minutes=1),
        "comment": slot.reason,
        "participant": [{"actor": actor, "required": "required", "status": "needs-action"}],
    }
    if complaint:
        resource["reasonCode"] = [{"text": complaint}]
    if walks_in:
        resource["appointmentType"] = {"coding": [_WALK_IN]}
    return resource
