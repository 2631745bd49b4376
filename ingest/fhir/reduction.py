"""A FHIR resource cut down to the few elements that clinicloop uses, under their names in R4.

Only the reduced resource is decoded or kept with a reject, so nothing else can reach the warehouse.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from ingest.appointments.fields import minutes_between
from ingest.records import MAX_MINUTES, PRACTITIONER, PRACTITIONER_ROLE
from ingest.values.fields import MAX_TEXT_LENGTH, spelling
from ingest.values.paths import follow
from ingest.values.times import iso_time

Resource = dict[str, Any]

# In a reduced resource, the spellings of the value at each path that the mapping names.
CHOSEN = "_chosen"
AUTHORITY = "_authority"

_PROVIDER_TYPES = ("Practitioner", "PractitionerRole")
_REFERENCE = re.compile(
    r"(?:^|/)(Practitioner|PractitionerRole|Person)(?:/|\?identifier=(?:.*\|)?)([^/]+)"
)
# Participation types that only a provider has, the one whose calendar it is first.
_PROVIDER_ROLES = ("PPRF", "ATND", "CON", "SPRF", "ADM")
_BYSTANDER_ROLES = frozenset({"REF", "ESC", "translator", "CALLBCK", "emergency"})
_PATIENT_NUMBERS = frozenset({"MR", "MRN", "PI", "PT", "SS"})
# Epic's appointmentType says where a visit is held, which is no complaint.
_NO_VISIT_TYPES = frozenset({"walkin", "amb", "imp"})
_RESOURCE_TYPE = re.compile(r"(?:[A-Z][a-z]+){1,5}")
_CHANGED = re.compile(r"(?:^|/)Appointment(?:/|\?(?:_id|identifier)=(?:.*(?:\||%7C))?)([^/&?]+)")
_SERVER = re.compile(r"https?://([^/:@]+)[/:]")


def reduce_resource(resource: Resource, paths: Sequence[str] = ()) -> list[Resource]:
    """The Appointments of a Bundle, whatever else it holds; or the one resource given."""
    if resource.get("resourceType") == "Bundle":
        entries = list(_entries(resource))
        linked = {url: entry for url, entry in entries if url} | {
            f"{entry.get('resourceType')}/{entry.get('id')}": entry for _, entry in entries
        }
        return [
            _reduce_appointment(entry, linked, url, paths)
            for url, entry in entries
            if entry.get("resourceType") == "Appointment"
        ]
    if resource.get("resourceType") == "Appointment":
        return [_reduce_appointment(resource, {}, "", paths)]
    kind = _text(resource.get("resourceType"))
    return [{"resourceType": kind if _RESOURCE_TYPE.fullmatch(kind) else "unknown"}]


def has_more_pages(resource: Resource) -> bool:
    """Whether a Bundle is one page of a longer answer, and not its last."""
    links = {_text(link.get("relation")) for link in _objects(resource.get("link"))}
    total = resource.get("total")
    is_short = type(total) is int and total > len(_objects(resource.get("entry")))
    return "next" in links or (is_short and not links & {"previous", "prev"})


def _entries(bundle: Resource) -> Iterator[tuple[str, Resource]]:
    """A Bundle's entries, oldest first. A history lists them the other way round."""
    entries = _objects(bundle.get("entry"))
    for entry in reversed(entries) if bundle.get("type") == "history" else entries:
        url = _text(entry.get("fullUrl"))
        if "request" in entry and (change := _change(entry, url)):
            yield url, change
            continue
        for resource in _objects(entry.get("resource")):
            if resource.get("resourceType") == "Bundle":
                yield from _entries(resource)
            else:
                yield url, resource


def _change(entry: Resource, url: str) -> Resource | None:
    """Reads a deletion as a cancellation. A patch cannot be applied, and is left to be rejected."""
    method = _dig(entry, "request", "method").upper()
    target = _CHANGED.search(_dig(entry, "request", "url")) or _CHANGED.search(url)
    failed = _dig(entry, "response", "status").startswith(("4", "5"))
    is_whole = _dig(entry, "resource", "resourceType") == "Appointment"
    if not target or not (method == "DELETE" or (method == "PATCH" and not is_whole)):
        return None
    if failed and not _dig(entry, "response", "status").startswith("410"):
        return None
    return {
        "resourceType": "Appointment",
        "id": target[1],
        "status": "cancelled" if method == "DELETE" else method,
        "meta": {"lastUpdated": _dig(entry, "response", "lastModified")},
    }


def _reduce_appointment(
    resource: Resource, linked: dict[str, Resource], url: str, paths: Sequence[str]
) -> Resource:
    links = _Links(resource.get("contained"), linked)
    own_id, authority = _identity(resource, url)
    updated = _dig(resource, "meta", "lastUpdated")
    complaint, provider = _complaint(resource, links), _provider(resource, links)
    kind = resource.get("appointmentType")
    walk_in = kind and "walkin" in map(spelling, _codes(kind))
    reduced = {
        "resourceType": "Appointment",
        "id": own_id,
        "meta": updated and {"lastUpdated": updated},
        AUTHORITY: authority or _text(resource.get(AUTHORITY)),
        "status": _text(resource.get("status")),
        "start": _text(resource.get("start")),
        "minutesDuration": _minutes(resource),
        "created": _day_or_time(resource.get("created")),
        "cancellationDate": _day_or_time(resource.get("cancellationDate")),
        "requestedPeriod": "requestedPeriod" in resource and _period(resource),
        "appointmentType": walk_in and {"coding": [{"code": "WALKIN"}]},
        "reasonCode": complaint and [complaint],
        "participant": provider and [{"actor": {"reference": provider}}],
        CHOSEN: paths and {path: _at(resource, path) for path in paths},
    }
    return {name: value for name, value in reduced.items() if value}


def _identity(resource: Resource, url: str) -> tuple[str, str]:
    """An appointment's id, and who issued it. A patient's number is never taken for it."""
    server = _SERVER.match(url) if url else None
    if own_id := _text(resource.get("id")):
        return own_id, server[1] if server else ""
    for identifier in _objects(resource.get("identifier")):
        value = _text(identifier.get("value"))
        if value and _PATIENT_NUMBERS.isdisjoint(_codes(identifier.get("type"))):
            return value, _text(identifier.get("system"))[:200]
    return url.rpartition("/")[2], server[1] if server else ""


def _day_or_time(value: object) -> str:
    """A date or time, but not FHIR's bare year or month, which says nothing of the lead time."""
    text = _text(value)
    return text if len(text) > len("2026-03") else ""


def _period(resource: Resource) -> list[Resource]:
    """One period that spans all those asked for. An open end leaves the whole open."""
    periods = _objects(resource["requestedPeriod"])
    starts, ends = ([_day_or_time(each.get(end)) for each in periods] for end in ("start", "end"))
    span = {
        "start": min(filter(None, starts), default=""),
        "end": max(ends) if ends and all(ends) else "",
    }
    return [{end: text for end, text in span.items() if text}] if any(span.values()) else []


def _minutes(resource: Resource) -> float | None:
    stated = resource.get("minutesDuration")
    if type(stated) is str and stated.isdecimal() and len(stated) < 5:
        stated = int(stated)
    if isinstance(stated, int | float) and stated is not True and 0 < stated <= MAX_MINUTES:
        return stated
    if "end" not in resource:
        return None
    return minutes_between(iso_time(resource.get("start")), iso_time(resource["end"]))


def _at(resource: Resource, path: str) -> list[str]:
    kept = resource.get(CHOSEN)
    if type(kept) is dict and type(kept.get(path)) is list:
        return list(map(_text, kept[path][:4]))
    found = next(filter(None, map(_spellings, follow(resource, path))), [])
    return [text[: MAX_TEXT_LENGTH + 1] for text in found]


class _Links:
    """The resources that a reference can lead to without asking a server."""

    def __init__(self, contained: object, bundled: dict[str, Resource]) -> None:
        self._contained = {f"#{e.get('id')}": e for e in _objects(contained)} if contained else {}
        self._bundled = bundled

    def follow(self, reference: Resource) -> Resource:
        if not (self._contained or self._bundled):
            return {}
        target = _text(reference.get("reference")).partition("/_history/")[0]
        relative = "/".join(target.split("/")[-2:])
        found = self._contained.get(target) or self._bundled.get(target)
        return found or self._bundled.get(relative) or {}


def _complaint(resource: Resource, links: _Links) -> Resource:
    """The reason for the visit, else its type."""
    for element in ("reasonCode", "reasonReference", "reason", "indication"):
        for item in _objects(resource[element]) if element in resource else ():
            if concept := _concept(item, links):
                return concept
    for element in ("serviceType", "appointmentType", "type"):
        for item in _objects(resource[element]) if element in resource else ():
            is_type = _NO_VISIT_TYPES.isdisjoint(map(spelling, _codes(item)))
            if is_type and (concept := _concept(item, links)):
                return concept
    return {}


def _concept(item: Resource, links: _Links) -> Resource:
    """The name and code of a concept, of what a reference leads to, or of R5's pair of both."""
    if "coding" in item or "text" in item:
        spellings = _spellings(item)
    else:
        reference = item["reference"] if type(item.get("reference")) is dict else item
        concepts = [*_objects(item.get("concept")), *_objects(links.follow(reference).get("code"))]
        spellings = next(filter(None, map(_spellings, concepts)), [])
        spellings = spellings or [_text(reference.get("display"))]
    if not any(spellings):
        return {}
    return {"text": spellings[0]} | ({"coding": [{"code": spellings[-1]}]} if spellings[1:] else {})


def _spellings(value: object) -> list[str]:
    """A concept's spellings, the code's own name first, since free text splits a complaint up."""
    if not isinstance(value, dict):
        return [str(value).strip()] if isinstance(value, str | int | float) else []
    if type(value.get("concept")) is dict:
        return _spellings(value["concept"])
    if "coding" not in value and type(value.get("text")) is str:
        return [value["text"].strip()]
    texts = (
        _dig(value, "coding", "display") or _text(value.get("display")),
        _text(value.get("text")),
        _dig(value, "coding", "code") or _text(value.get("code") or value.get("reference")),
    )
    return [text for text in texts if text]


def _provider(resource: Resource, links: _Links) -> str:
    candidates: list[tuple[bool, int, bool, int, str]] = []
    for position, participant in enumerate(_objects(resource.get("participant"))):
        ranks = []
        if "type" in participant:
            codes = _codes(participant["type"])
            ranks = [rank for rank, role in enumerate(_PROVIDER_ROLES) if role in codes]
            if not ranks and not _BYSTANDER_ROLES.isdisjoint(codes):
                continue
        absent = (
            participant.get("status") == "declined"
            or participant.get("required") == "information-only"
        )
        for actor in _objects(participant.get("actor")):
            if name := _provider_name(actor, links, has_role=bool(ranks)):
                rank = min(ranks, default=len(_PROVIDER_ROLES))
                candidates.append((absent, rank, not name.startswith(PRACTITIONER), position, name))
    return min(candidates)[-1] if candidates else ""


def _provider_name(actor: Resource, links: _Links, *, has_role: bool) -> str:
    """An actor's name if it is plainly a provider, since a bare name could be the patient's."""
    reference = _text(actor.get("reference"))
    if reference.startswith(("Patient/", "Location/")):
        return ""
    target = links.follow(actor)
    if target.get("resourceType") == "PractitionerRole":
        for person in _objects(target.get("practitioner")):
            is_role = links.follow(person).get("resourceType") == "PractitionerRole"
            if not is_role and (name := _provider_name(person, links, has_role=True)):
                return name
    if match := _REFERENCE.search(reference):
        # OpenEMR calls a provider who has no national number a Person.
        return f"{match[1]}/{match[2]}" if has_role or match[1] != "Person" else ""
    kind = target.get("resourceType") or actor.get("type")
    if kind not in _PROVIDER_TYPES and (kind or "/" in reference or not has_role):
        return ""
    own_id = "" if reference.startswith("#") else _text(target.get("id"))
    if own_id and kind == "PractitionerRole":
        return PRACTITIONER_ROLE + own_id
    name = (
        own_id
        or _dig(target, "identifier", "value")
        or _dig(actor, "identifier", "value")
        or _text(actor.get("display"))
    )
    return name and PRACTITIONER + name


def _codes(concepts: object) -> list[str]:
    return [
        _text(code)
        for concept in _objects(concepts)
        for code in (concept.get("text"), *(c.get("code") for c in _objects(concept.get("coding"))))
    ]


def _objects(value: object) -> list[Resource]:
    """An element's objects as a list, since senders confuse an element with a list of one."""
    if type(value) is list:
        return [item for item in value if type(item) is dict]
    return [value] if type(value) is dict else []


def _text(value: object) -> str:
    return value.strip() if type(value) is str else str(value) if type(value) is int else ""


def _dig(resource: Resource, element: str, name: str) -> str:
    """The first text of that name in an element."""
    for child in _objects(resource[element]) if element in resource else ():
        if text := _text(child.get(name)):
            return text
    return ""
