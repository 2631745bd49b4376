"""FHIR R4 Appointments.

A resource is first cut down to the few elements that clinicloop uses. Only that remnant, itself
valid FHIR, is decoded or kept with a reject, so nothing else can reach the warehouse.
"""

import re
from collections.abc import Iterator
from typing import Any
from zoneinfo import ZoneInfo

from ingest.appointments import appointment_update
from ingest.fields import FieldError, Vocabulary, spelling
from ingest.records import PRACTITIONER, Appointment, Status

Resource = dict[str, Any]

_STATUSES = Vocabulary[Status](
    "status",
    {
        "booked": "proposed pending",
        "fulfilled": "arrived checked-in",
        "noshow": "",
        "cancelled": "canceled entered-in-error",
        "declined": "waitlist",
    },
)
_PROVIDER_TYPES = ("Practitioner", "PractitionerRole")
_PROVIDER_REFERENCE = re.compile(r"(?:^|/)Practitioner(?:Role)?(?:/|\?identifier=(?:.*\|)?)([^/]+)")
# Participation types that only a provider has, the one whose calendar it is first.
_PROVIDER_ROLES = ("PPRF", "ATND", "CON", "SPRF", "ADM")
_RESOURCE_TYPE = re.compile(r"(?:[A-Z][a-z]+){1,5}")


def reduce_resource(resource: Resource) -> list[Resource]:
    """The Appointments of a Bundle, whatever else it holds; or the one resource given."""
    if resource.get("resourceType") == "Bundle":
        entries = list(_entries(resource))
        linked = {url: entry for url, entry in entries if url} | {
            f"{entry.get('resourceType')}/{entry.get('id')}": entry for _, entry in entries
        }
        return [
            _reduce_appointment(entry, linked, url)
            for url, entry in entries
            if entry.get("resourceType") == "Appointment"
        ]
    if resource.get("resourceType") == "Appointment":
        return [_reduce_appointment(resource, {}, "")]
    kind = _text(resource.get("resourceType"))
    return [{"resourceType": kind if _RESOURCE_TYPE.fullmatch(kind) else "unknown"}]


def appointment_from_resource(reduced: Resource, zone: ZoneInfo) -> Appointment:
    if reduced["resourceType"] != "Appointment":
        raise FieldError("resourceType", "is not Appointment or Bundle", reduced["resourceType"])
    if "id" not in reduced:
        raise FieldError("id", "and identifier are both missing; give at least one")
    status = _STATUSES.find(reduced.get("status"))
    if status is None:
        raise FieldError("status", "is not a FHIR appointment status", reduced.get("status", ""))
    start = reduced.get("start")
    if status == "declined" and not start:
        start = _dig(reduced, "requestedPeriod", "start")
    fields = {
        "appointment_id": reduced["id"],
        "start": start,
        "status": status,
        "calendar": _dig(reduced, "participant", "actor", "reference"),
        "complaint": _dig(reduced, "reasonCode", "text"),
        "channel": "walk_in" if "appointmentType" in reduced else None,
        "requested_at": reduced.get("created"),
        "updated_at": _dig(reduced, "meta", "lastUpdated"),
    }
    return appointment_update(fields, zone)


def _entries(bundle: Resource) -> Iterator[tuple[str, Resource]]:
    for entry in _objects(bundle.get("entry")):
        for resource in _objects(entry.get("resource")):
            if resource.get("resourceType") == "Bundle":
                yield from _entries(resource)
            else:
                yield _text(entry.get("fullUrl")), resource


def _reduce_appointment(resource: Resource, linked: dict[str, Resource], url: str) -> Resource:
    contained = {f"#{each.get('id')}": each for each in _objects(resource.get("contained"))}
    links = _Links(contained, linked)
    updated = _dig(resource, "meta", "lastUpdated")
    asked_for = _dig(resource, "requestedPeriod", "start")
    complaint, provider = _complaint(resource, links), _provider(resource, links)
    created = _text(resource.get("created"))
    walk_in = "walkin" in map(spelling, _codes(resource.get("appointmentType")))
    reduced = {
        "resourceType": "Appointment",
        "id": _text(resource.get("id"))
        or _dig(resource, "identifier", "value")
        or url.rpartition("/")[2],
        "meta": updated and {"lastUpdated": updated},
        "status": _text(resource.get("status")),
        "start": _text(resource.get("start")),
        # FHIR allows a bare year or month here, which says nothing of the lead time.
        "created": created if len(created) > len("2026-03") else "",
        "requestedPeriod": len(asked_for) > len("2026-03") and [{"start": asked_for}],
        "appointmentType": walk_in and {"coding": [{"code": "WALKIN"}]},
        "reasonCode": complaint and [{"text": complaint}],
        "participant": provider and [{"actor": {"reference": PRACTITIONER + provider}}],
    }
    return {name: value for name, value in reduced.items() if value}


class _Links:
    """The resources that a reference can lead to without asking a server."""

    def __init__(self, contained: dict[str, Resource], bundled: dict[str, Resource]) -> None:
        self._contained, self._bundled = contained, bundled

    def follow(self, reference: Resource) -> Resource:
        target = _text(reference.get("reference"))
        return self._contained.get(target) or self._bundled.get(target) or {}


def _complaint(resource: Resource, links: _Links) -> str:
    names = [_concept_name(concept) for concept in _objects(resource.get("reasonCode"))]
    for reference in _objects(resource.get("reasonReference")):
        names += map(_concept_name, _objects(links.follow(reference).get("code")))
        names.append(_text(reference.get("display")))
    return next(filter(None, names), "")


def _concept_name(concept: Resource) -> str:
    """A code's own name comes first: free text splits one complaint into many."""
    return (
        _dig(concept, "coding", "display")
        or _text(concept.get("text"))
        or _dig(concept, "coding", "code")
    )


def _provider(resource: Resource, links: _Links) -> str:
    candidates: list[tuple[bool, int, int, str]] = []
    for position, participant in enumerate(_objects(resource.get("participant"))):
        codes = _codes(participant.get("type"))
        ranks = [rank for rank, role in enumerate(_PROVIDER_ROLES) if role in codes]
        absent = (
            participant.get("status") == "declined"
            or participant.get("required") == "information-only"
        )
        for actor in _objects(participant.get("actor")):
            if name := _provider_name(actor, links, has_role=bool(ranks)):
                candidates.append(
                    (absent, min(ranks, default=len(_PROVIDER_ROLES)), position, name)
                )
    return min(candidates)[-1] if candidates else ""


def _provider_name(actor: Resource, links: _Links, *, has_role: bool) -> str:
    """Empty unless the actor is plainly a provider: a bare name could be the patient's."""
    reference, target = _text(actor.get("reference")), links.follow(actor)
    if match := _PROVIDER_REFERENCE.search(reference):
        return match[1]
    kind = target.get("resourceType") or actor.get("type")
    if kind not in _PROVIDER_TYPES and (kind or "/" in reference or not has_role):
        return ""
    own_id = "" if reference.startswith("#") else _text(target.get("id"))
    return (
        own_id
        or _dig(target, "identifier", "value")
        or _dig(actor, "identifier", "value")
        or _text(actor.get("display"))
    )


def _codes(concepts: object) -> list[str]:
    return [
        _text(code)
        for concept in _objects(concepts)
        for code in (concept.get("text"), *(c.get("code") for c in _objects(concept.get("coding"))))
    ]


def _objects(value: object) -> list[Resource]:
    """Senders confuse an element with a list of one, so both are taken."""
    items = value if isinstance(value, list) else [value]
    return [item for item in items if isinstance(item, dict)]


def _text(value: object) -> str:
    return str(value).strip() if type(value) in (str, int) else ""


def _dig(resource: Resource, *path: str) -> str:
    """The first text at the end of a path of elements."""
    level = [resource]
    for name in path[:-1]:
        level = [child for parent in level for child in _objects(parent.get(name))]
    return next(filter(None, (_text(parent.get(path[-1])) for parent in level)), "")
