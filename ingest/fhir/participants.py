"""The providers whom a FHIR Appointment or Slot names."""

import re

from ingest.fhir.elements import Links, Resource, codes_of, dig, objects_of, text_of
from ingest.records import PRACTITIONER, PRACTITIONER_ROLE, SCHEDULE

_PROVIDER_TYPES = ("Practitioner", "PractitionerRole")
_REFERENCE = re.compile(
    r"(?:^|/)(Practitioner|PractitionerRole|Person)(?:/|\?identifier=(?:.*\|)?)([^/]+)"
)
_SCHEDULE = re.compile(r"(?:^|/)Schedule/([^/]+)")
# Participation types that only a provider has, the one whose calendar it is first.
_PROVIDER_ROLES = ("PPRF", "ATND", "CON", "SPRF", "ADM")
_BYSTANDER_ROLES = frozenset({"REF", "ESC", "translator", "CALLBCK", "emergency"})


def participants_of(resource: Resource, links: Links) -> list[Resource]:
    """An Appointment's leading provider, and then each other who is required to attend."""
    candidates: list[tuple[bool, int, bool, int, str, bool]] = []
    for position, participant in enumerate(objects_of(resource.get("participant"))):
        ranks = []
        if "type" in participant:
            codes = codes_of(participant["type"])
            ranks = [rank for rank, role in enumerate(_PROVIDER_ROLES) if role in codes]
            if not ranks and not _BYSTANDER_ROLES.isdisjoint(codes):
                continue
        absent = (
            participant.get("status") == "declined"
            or participant.get("required") == "information-only"
        )
        required = not absent and participant.get("required") not in ("optional", False)
        for actor in objects_of(participant.get("actor")):
            if name := _provider_name(actor, links, has_role=bool(ranks)):
                rank = min(ranks, default=len(_PROVIDER_ROLES))
                candidates.append(
                    (absent, rank, not name.startswith(PRACTITIONER), position, name, required)
                )
    ranked = enumerate(sorted(candidates))
    names = dict.fromkeys(name for place, (*_, name, required) in ranked if required or not place)
    if len(names) < 2:
        return [{"actor": {"reference": name}} for name in names]
    return [
        {"type": {"text": "SPRF" if place else "PPRF"}, "actor": {"reference": name}}
        for place, name in enumerate(names)
    ]


def owner_of_schedule(slot: Resource, links: Links) -> str | None:
    """A Slot's provider, or else its Schedule. None where that is known to be no provider's."""
    schedule = next(iter(objects_of(slot.get("schedule"))), {})
    actors = objects_of(links.follow(schedule).get("actor"))
    names = (_provider_name(each, links, has_role=False) for each in actors or [schedule])
    if (name := next(filter(None, names), None)) or actors:
        return name
    found = _SCHEDULE.search(text_of(schedule.get("reference")))
    name = found[1] if found else dig(schedule, "identifier", "value")
    return name and SCHEDULE + name


def _provider_name(actor: Resource, links: Links, *, has_role: bool) -> str:
    """An actor's name if it is plainly a provider, since a bare name could be the patient's."""
    reference = text_of(actor.get("reference"))
    if reference.startswith(("Patient/", "Location/")):
        return ""
    target = links.follow(actor)
    if target.get("resourceType") == "PractitionerRole":
        for person in objects_of(target.get("practitioner")):
            is_role = links.follow(person).get("resourceType") == "PractitionerRole"
            if not is_role and (name := _provider_name(person, links, has_role=True)):
                return name
    if match := _REFERENCE.search(reference):
        # OpenEMR calls a provider who has no national number a Person.
        return f"{match[1]}/{match[2]}" if has_role or match[1] != "Person" else ""
    kind = target.get("resourceType") or actor.get("type")
    if kind not in _PROVIDER_TYPES and (kind or "/" in reference or not has_role):
        return ""
    own_id = "" if reference.startswith("#") else text_of(target.get("id"))
    if own_id and kind == "PractitionerRole":
        return PRACTITIONER_ROLE + own_id
    name = (
        own_id
        or dig(target, "identifier", "value")
        or dig(actor, "identifier", "value")
        or text_of(actor.get("display"))
    )
    return name and PRACTITIONER + name
