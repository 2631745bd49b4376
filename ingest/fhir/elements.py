"""Reading a FHIR resource's elements, whatever shape a sender gave them."""

from typing import Any

Resource = dict[str, Any]

HOLD_SYSTEM = "urn:clinicloop:hold"  # of the identifier by which an Appointment names its hold


class Links:
    """The resources that a reference can lead to without asking a server."""

    def __init__(self, contained: object, bundled: dict[str, Resource]) -> None:
        self._contained = {f"#{e.get('id')}": e for e in objects_of(contained)} if contained else {}
        self._bundled = bundled

    def follow(self, reference: Resource) -> Resource:
        if not (self._contained or self._bundled):
            return {}
        target = text_of(reference.get("reference")).partition("/_history/")[0]
        relative = "/".join(target.split("/")[-2:])
        found = self._contained.get(target) or self._bundled.get(target)
        return found or self._bundled.get(relative) or {}


def identifier_in(resource: Resource, system: str) -> str:
    """The value of a resource's identifier in a system; empty if it has none there."""
    identifiers = objects_of(resource.get("identifier"))
    return next((text_of(i.get("value")) for i in identifiers if i.get("system") == system), "")


def codes_of(concepts: object) -> list[str]:
    return [
        text_of(code)
        for concept in objects_of(concepts)
        for code in (
            concept.get("text"),
            *(c.get("code") for c in objects_of(concept.get("coding"))),
        )
    ]


def objects_of(value: object) -> list[Resource]:
    """An element's objects as a list, since senders confuse an element with a list of one."""
    if type(value) is list:
        return [item for item in value if type(item) is dict]
    return [value] if type(value) is dict else []


def text_of(value: object) -> str:
    return value.strip() if type(value) is str else str(value) if type(value) is int else ""


def dig(resource: Resource, element: str, name: str) -> str:
    """The first text of that name in an element."""
    for child in objects_of(resource[element]) if element in resource else ():
        if text := text_of(child.get(name)):
            return text
    return ""
