"""A FHIR resource cut down to the few elements that clinicloop uses, under their names in R4.

Only the reduced resource is decoded or kept with a reject, so nothing else can reach the warehouse.
"""

import re
from collections.abc import Iterator, Sequence

from ingest.appointments.fields import minutes_between
from ingest.fhir.elements import HOLD_SYSTEM, Links, Resource, codes_of, dig, objects_of, text_of
from ingest.fhir.participants import owner_of_schedule, participants_of
from ingest.records import MAX_BLOCK_MINUTES, MAX_MINUTES
from ingest.values.fields import MAX_TEXT_LENGTH, spelling
from ingest.values.paths import follow
from ingest.values.reasons import says_missed
from ingest.values.times import iso_time

# In a reduced resource, the spellings of the value at each path that the mapping names.
CHOSEN = "_chosen"
AUTHORITY = "_authority"

_PATIENT_NUMBERS = frozenset({"MR", "MRN", "PI", "PT", "SS"})
# Epic's appointmentType says where a visit is held, which is no complaint.
_NO_VISIT_TYPES = frozenset({"walkin", "amb", "imp"})
_RESOURCE_TYPE = re.compile(r"(?:[A-Z][a-z]+){1,5}")
_CHANGED = re.compile(
    r"(?:^|/)(Appointment|Slot)(?:/|\?(?:_id|identifier)=(?:.*(?:\||%7C))?)([^/&?]+)"
)
_DELETED = {"Appointment": "cancelled", "Slot": "free"}
_SERVER = re.compile(r"https?://([^/:@]+)[/:]")


def reduce_resource(resource: Resource, paths: Sequence[str] = ()) -> list[Resource]:
    """The Appointments and Slots of a Bundle, whatever else it holds; or the one resource given."""
    if resource.get("resourceType") == "Bundle":
        entries = list(_entries(resource))
        linked = {url: entry for url, entry in entries if url} | {
            f"{entry.get('resourceType')}/{entry.get('id')}": entry for _, entry in entries
        }
        return [each for url, entry in entries for each in _reduced(entry, linked, url, paths)]
    if resource.get("resourceType") in ("Appointment", "Slot"):
        return _reduced(resource, {}, "", paths)
    kind = text_of(resource.get("resourceType"))
    return [{"resourceType": kind if _RESOURCE_TYPE.fullmatch(kind) else "unknown"}]


def _reduced(
    resource: Resource, linked: dict[str, Resource], url: str, paths: Sequence[str]
) -> list[Resource]:
    if resource.get("resourceType") == "Slot":
        return _reduce_slot(resource, linked, url)
    is_appointment = resource.get("resourceType") == "Appointment"
    return [_reduce_appointment(resource, linked, url, paths)] if is_appointment else []


def has_more_pages(resource: Resource) -> bool:
    """Whether a Bundle is one page of a longer answer, and not its last."""
    links = {text_of(link.get("relation")) for link in objects_of(resource.get("link"))}
    total = resource.get("total")
    is_short = type(total) is int and total > len(objects_of(resource.get("entry")))
    return "next" in links or (is_short and not links & {"previous", "prev"})


def _entries(bundle: Resource) -> Iterator[tuple[str, Resource]]:
    """A Bundle's entries, oldest first. A history lists them the other way round."""
    entries = objects_of(bundle.get("entry"))
    for entry in reversed(entries) if bundle.get("type") == "history" else entries:
        url = text_of(entry.get("fullUrl"))
        if "request" in entry and (change := _change(entry, url)):
            yield url, change
            continue
        for resource in objects_of(entry.get("resource")):
            if resource.get("resourceType") == "Bundle":
                yield from _entries(resource)
            else:
                yield url, resource


def _change(entry: Resource, url: str) -> Resource | None:
    """Reads a deletion as a cancellation. A patch cannot be applied, and is left to be rejected."""
    method = dig(entry, "request", "method").upper()
    target = _CHANGED.search(dig(entry, "request", "url")) or _CHANGED.search(url)
    failed = dig(entry, "response", "status").startswith(("4", "5"))
    is_whole = dig(entry, "resource", "resourceType") in ("Appointment", "Slot")
    if not target or not (method == "DELETE" or (method == "PATCH" and not is_whole)):
        return None
    if failed and not dig(entry, "response", "status").startswith("410"):
        return None
    return {
        "resourceType": target[1],
        "id": target[2],
        "status": _DELETED[target[1]] if method == "DELETE" else method,
        "meta": {"lastUpdated": dig(entry, "response", "lastModified")},
    }


def _reduce_appointment(
    resource: Resource, linked: dict[str, Resource], url: str, paths: Sequence[str]
) -> Resource:
    links = Links(resource.get("contained"), linked)
    own_id, authority = _identity(resource, url)
    updated = dig(resource, "meta", "lastUpdated")
    complaint = _complaint(resource, links)
    first = _first_of_series(resource, own_id, links)
    kind = resource.get("appointmentType")
    walk_in = kind and "walkin" in map(spelling, codes_of(kind))
    reduced = {
        "resourceType": "Appointment",
        "id": own_id,
        "identifier": "identifier" in resource and _hold(resource),
        "meta": updated and {"lastUpdated": updated},
        AUTHORITY: authority or text_of(resource.get(AUTHORITY)),
        "status": _status(resource),
        "start": text_of(resource.get("start")),
        "minutesDuration": _minutes(resource, MAX_BLOCK_MINUTES if complaint else MAX_MINUTES),
        "created": _day_or_time(resource.get("created")),
        "cancellationDate": _day_or_time(resource.get("cancellationDate")),
        "requestedPeriod": "requestedPeriod" in resource and _period(resource),
        "appointmentType": walk_in and {"coding": [{"code": "WALKIN"}]},
        "reasonCode": complaint and [complaint],
        "participant": participants_of(resource, links),
        "originatingAppointment": first and {"reference": f"Appointment/{first}"},
        CHOSEN: paths and {path: _at(resource, path) for path in paths},
    }
    return {name: value for name, value in reduced.items() if value}


def _status(resource: Resource) -> str:
    """The status, where a no-show may be filed as a cancellation. Its reason is never kept."""
    status = text_of(resource.get("status"))
    if status.lower() not in ("cancelled", "canceled"):
        return status
    reasons = objects_of(resource.get("cancelationReason") or resource.get("cancellationReason"))
    codings = [coding for each in reasons for coding in objects_of(each.get("coding"))]
    texts = (text for each in (*reasons, *codings) for text in _spellings(each))
    return "noshow" if any(map(says_missed, texts)) else status


def _hold(resource: Resource) -> list[Resource]:
    """The identifier that names a hold, and none of the others."""
    named = (e for e in objects_of(resource["identifier"]) if e.get("system") == HOLD_SYSTEM)
    return [{"system": HOLD_SYSTEM, "value": text_of(each.get("value"))} for each in named][:1]


def _first_of_series(resource: Resource, own_id: str, links: Links) -> str:
    """The id of the appointment from which this one recurs, as R5 tells it."""
    for origin in objects_of(resource.get("originatingAppointment")):
        target = text_of(origin.get("reference")).partition("/_history/")[0]
        named = text_of(links.follow(origin).get("id")) or target.rpartition("/")[2]
        return named or dig(origin, "identifier", "value")
    return own_id if resource.get("recurrenceTemplate") else ""


def _reduce_slot(slot: Resource, linked: dict[str, Resource], url: str) -> list[Resource]:
    if (owner := owner_of_schedule(slot, Links(slot.get("contained"), linked))) is None:
        return []
    updated = dig(slot, "meta", "lastUpdated")
    reduced = {
        "resourceType": "Slot",
        "id": _identity(slot, url)[0],
        "meta": updated and {"lastUpdated": updated},
        "status": text_of(slot.get("status")),
        "start": text_of(slot.get("start")),
        "minutesDuration": _minutes(slot, MAX_BLOCK_MINUTES),
        "schedule": owner and {"reference": owner},
    }
    return [{name: value for name, value in reduced.items() if value}]


def _identity(resource: Resource, url: str) -> tuple[str, str]:
    """An appointment's id, and who issued it. A patient's number is never taken for it."""
    server = _SERVER.match(url) if url else None
    if own_id := text_of(resource.get("id")):
        return own_id, server[1] if server else ""
    for identifier in objects_of(resource.get("identifier")):
        value = text_of(identifier.get("value"))
        if value and _PATIENT_NUMBERS.isdisjoint(codes_of(identifier.get("type"))):
            return value, text_of(identifier.get("system"))[:200]
    return url.rpartition("/")[2], server[1] if server else ""


def _day_or_time(value: object) -> str:
    """A date or time, but not FHIR's bare year or month, which says nothing of the lead time."""
    text = text_of(value)
    return text if len(text) > len("2026-03") else ""


def _period(resource: Resource) -> list[Resource]:
    """One period that spans all those asked for. An open end leaves the whole open."""
    periods = objects_of(resource["requestedPeriod"])
    starts, ends = ([_day_or_time(each.get(end)) for each in periods] for end in ("start", "end"))
    span = {
        "start": min(filter(None, starts), default=""),
        "end": max(ends) if ends and all(ends) else "",
    }
    return [{end: text for end, text in span.items() if text}] if any(span.values()) else []


def _minutes(resource: Resource, longest: int) -> float | None:
    stated = resource.get("minutesDuration")
    if type(stated) is str and stated.isdecimal() and len(stated) < 5:
        stated = int(stated)
    if isinstance(stated, int | float) and stated is not True and 0 < stated <= longest:
        return stated
    if "end" not in resource:
        return None
    return minutes_between(iso_time(resource.get("start")), iso_time(resource["end"]), longest)


def _at(resource: Resource, path: str) -> list[str]:
    kept = resource.get(CHOSEN)
    if type(kept) is dict and type(kept.get(path)) is list:
        return list(map(text_of, kept[path][:4]))
    found = next(filter(None, map(_spellings, follow(resource, path))), [])
    return [text[: MAX_TEXT_LENGTH + 1] for text in found]


def _complaint(resource: Resource, links: Links) -> Resource:
    """The reason for the visit, else its type."""
    for element in ("reasonCode", "reasonReference", "reason", "indication"):
        for item in objects_of(resource[element]) if element in resource else ():
            if concept := _concept(item, links):
                return concept
    for element in ("serviceType", "appointmentType", "type"):
        for item in objects_of(resource[element]) if element in resource else ():
            is_type = _NO_VISIT_TYPES.isdisjoint(map(spelling, codes_of(item)))
            if is_type and (concept := _concept(item, links)):
                return concept
    return {}


def _concept(item: Resource, links: Links) -> Resource:
    """The name and code of a concept, of what a reference leads to, or of R5's pair of both."""
    if "coding" in item or "text" in item:
        spellings = _spellings(item)
    else:
        reference = item["reference"] if type(item.get("reference")) is dict else item
        concepts = [
            *objects_of(item.get("concept")),
            *objects_of(links.follow(reference).get("code")),
        ]
        spellings = next(filter(None, map(_spellings, concepts)), [])
        spellings = spellings or [text_of(reference.get("display"))]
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
        dig(value, "coding", "display") or text_of(value.get("display")),
        text_of(value.get("text")),
        dig(value, "coding", "code") or text_of(value.get("code") or value.get("reference")),
    )
    return [text for text in texts if text]
