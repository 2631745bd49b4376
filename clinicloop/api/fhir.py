"""IHE Scheduling's search for possible appointments (ITI-115), on FHIR R4."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute

from clinicloop import __version__
from clinicloop.advice.recommending import MAX_CALENDARS, LivePolicies
from clinicloop.api.fhir_parameters import Parameters
from clinicloop.api.proposal_ids import proposal_id
from clinicloop.api.refusals import FHIR_JSON
from clinicloop.api.routing import BODY_ERRORS, LONG_ADDRESS, JsonRoute, TheClinic
from clinicloop.api.schemas import MAX_SLOTS
from clinicloop.booking import reasons, requests
from clinicloop.booking.answers import SlotOption
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.window import first_searched
from clinicloop.common.complaints import OTHER, complaint_key, complaint_name
from clinicloop.common.errors import ClinicError, NotFoundError
from clinicloop.settings.clinic import Settings
from ingest.records import PRACTITIONER
from ingest.values.fields import MAX_TEXT_LENGTH

DEFAULT_COUNT = 20
_OPERATION = "https://profiles.ihe.net/ITI/Scheduling/OperationDefinition/appointment-"
_SEARCHES = {
    "Slot": {"start": "date", "schedule": "reference", "service-type": "token", "status": "token"},
    "Schedule": {"_id": "token", "actor": "reference"},
}
_WALK_IN = {"system": "http://terminology.hl7.org/CodeSystem/v2-0276", "code": "WALKIN"}


class FhirResponse(JSONResponse):
    media_type = FHIR_JSON


_OUTCOME = {FHIR_JSON: {"schema": {"type": "object", "title": "OperationOutcome"}}}
FHIR_ERRORS: dict[int | str, dict[str, Any]] = {
    status: {"description": error["description"], "content": _OUTCOME}
    for status, error in BODY_ERRORS.items()
}
FHIR_ERRORS[400] = {
    "description": f"{BODY_ERRORS[400]['description']} {LONG_ADDRESS[400]['description']}",
    "content": _OUTCOME | LONG_ADDRESS[400]["content"],
}
router = APIRouter(
    prefix="/fhir",
    tags=["booking"],
    responses=FHIR_ERRORS,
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

    `practitioner` chooses calendars; `reason`, else `visit-type`, gives the complaint. Beyond
    ITI-115, it takes `usual-practitioner`, `minutes`, `series-visits` and `series-every-days`.
    """
    settings = clinic.settings
    start, end = parameters.window(settings.zone)
    actors = _calendars(settings, parameters)
    count = parameters.whole_number("_count", MAX_SLOTS) or count
    last = (end - timedelta.resolution).date()
    first = first_searched(start.date(), last, None, settings.zone)
    last = min(last, first + timedelta(days=requests.MAX_WINDOW_DAYS - 1))
    series = _series(parameters)
    window, now = LivePolicies(clinic, list(actors), first, last, series), datetime.now(UTC)
    bundle = {"resourceType": "Bundle", "type": "searchset", "timestamp": _stamp(now), "total": 0}
    # An empty Bundle reads as closed or fully booked, so it must not also mean "no policy".
    if not window.policies and not window.unanswered:
        return bundle
    walks_in = any(map(_is_walk_in, parameters.spellings("visit-type")))
    complaint = _complaint(settings, parameters, window.policies)
    request = requests.Request(
        complaint,
        first,
        "walk_in" if walks_in else None,
        between=(start, end),
        usual_calendar=_usual_calendar(settings, parameters),
        minutes=parameters.whole_number("minutes", requests.MAX_VISIT_MINUTES),
        series=series,
        names_calendars=bool(parameters.each("practitioner")),
    )
    answer = window.advise(request, limit=count).answer
    shared: dict[str, Any] = {"requestedPeriod": [parameters.period(settings.zone)]}
    if complaint:
        shared["reasonCode"] = [{"text": complaint}]
    if walks_in:
        shared["appointmentType"] = {"coding": [_WALK_IN]}
    policies = {(each.calendar, each.day): each for each in window.policies}
    name = complaint_name(complaint, settings.complaint_spellings)
    proposals = [
        _appointment(
            actors[slot.calendar], slot, name, policies[slot.calendar, slot.start.date()], now
        )
        for slot in answer.slots
        if slot.recommended or slot.beyond_limit
    ]
    entries = [
        {
            "fullUrl": f"urn:uuid:{each['id']}",
            "resource": each | shared,
            "search": {"mode": "match"},
        }
        for each in proposals
    ]
    bundle["total"] = max(answer.total_recommended, len(proposals))
    return bundle | {"entry": entries} if entries else bundle  # FHIR forbids an empty array


def find_appointments_by_query(clinic: TheClinic, request: Request) -> dict[str, Any]:
    """Searches for proposed Appointments, with the parameters in the query."""
    return find_appointments(clinic, Parameters.of_query(request.query_params.multi_items()))


def describe_capabilities() -> dict[str, Any]:
    """The CapabilityStatement."""
    operations = [{"name": name, "definition": _OPERATION + name} for name in ("find", "hold")]
    resources = [
        {"type": "Appointment", "operation": operations},
        *(
            {
                "type": resource,
                "interaction": [{"code": "read"}, {"code": "search-type"}],
                "searchParam": [{"name": name, "type": kind} for name, kind in taken.items()],
            }
            for resource, taken in _SEARCHES.items()
        ),
        {"type": "Location", "interaction": [{"code": "read"}]},
    ]
    return {
        "resourceType": "CapabilityStatement",
        "status": "active",
        "date": datetime.now(UTC).date().isoformat(),
        "kind": "instance",
        "software": {"name": "clinicloop", "version": __version__},
        "implementation": {"description": "Slots, and finding and holding appointments"},
        "fhirVersion": "4.0.1",
        "format": [FHIR_JSON],
        "rest": [{"mode": "server", "resource": resources}],
    }


# These have no body to read.
router.add_api_route(
    "/Appointment/$find", find_appointments_by_query, route_class_override=APIRoute
)
router.add_api_route("/metadata", describe_capabilities, route_class_override=APIRoute)


def _series(parameters: Parameters) -> requests.Series | None:
    visits = parameters.whole_number("series-visits", requests.MAX_SERIES_VISITS)
    every_days = parameters.whole_number("series-every-days", requests.MAX_SERIES_DAYS)
    if visits and every_days:
        return requests.Series.of({"visits": visits, "every_days": every_days})
    if visits or every_days:
        raise ClinicError("Give both of the parameters series-visits and series-every-days.")
    return None


def _calendars(settings: Settings, parameters: Parameters) -> dict[str, dict[str, str]]:
    """The calendars asked for, each with an actor by which a booked proposal finds it again."""
    chosen = dict(_calendar(settings, each) for each in parameters.each("practitioner"))
    if len(chosen) > MAX_CALENDARS:
        raise ClinicError(f"A search names at most {MAX_CALENDARS} practitioners.")
    return chosen or {name: {"display": name} for name in settings.calendars}


def _usual_calendar(settings: Settings, parameters: Parameters) -> str | None:
    return next(
        (_calendar(settings, each)[0] for each in parameters.each("usual-practitioner")), None
    )


def _calendar(settings: Settings, spellings: list[str]) -> tuple[str, dict[str, str]]:
    for text in spellings:
        reference = PRACTITIONER + text.rpartition(PRACTITIONER)[2]
        if name := settings.calendar_of_record(reference):
            return name, {"reference": reference} if PRACTITIONER in text else {"display": text}
    asked = spellings[0][:80] if spellings else ""
    raise NotFoundError(
        f"No calendar is known as practitioner {asked!r}; add it to a calendar's aliases."
    )


def _complaint(
    settings: Settings, parameters: Parameters, policies: list[PublishedDay]
) -> str | None:
    """The complaint asked for: of a reason's text and codes, the one that the clinic knows."""
    types = [text for text in parameters.spellings("visit-type") if not _is_walk_in(text)]
    spellings = [text[:MAX_TEXT_LENGTH] for text in parameters.spellings("reason") + types]
    of_each_calendar = {policy.calendar: policy for policy in policies}.values()
    for text in spellings:
        if name := settings.complaint_spellings.get(complaint_key(text)):
            return name
        if any(policy.complaint_class(text) != OTHER for policy in of_each_calendar):
            return text
    return next((text for text in spellings if "|" not in text), None)


def _is_walk_in(text: str) -> bool:
    return "".join(filter(str.isalpha, text.rpartition("|")[2])).upper() == _WALK_IN["code"]


def _stamp(moment: datetime) -> str:
    return moment.isoformat(timespec="seconds")


def _appointment(
    actor: dict[str, str], slot: SlotOption, complaint: str, policy: PublishedDay, now: datetime
) -> dict[str, Any]:
    comment = f"{slot.reason} The visit should take about {slot.expected_minutes:.0f} min."
    if policy.planned_for != policy.day:
        comment += f" {reasons.stand_in_note([policy.day], policy.through)}"
    minutes = (slot.end - slot.start) // timedelta(minutes=1)
    resource = {
        "resourceType": "Appointment",
        "id": proposal_id(slot.calendar, complaint, slot.start, minutes),
        "status": "proposed",
        "start": slot.start.isoformat(),
        "end": slot.end.isoformat(),
        "minutesDuration": minutes,
        "comment": comment,
        "participant": [{"actor": actor, "required": "required", "status": "needs-action"}],
    }
    # Sent back as booked, it then says when it was asked for.
    return resource | {"created": _stamp(now)} if now < slot.start else resource
