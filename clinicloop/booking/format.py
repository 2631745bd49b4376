"""The name and version of a published day's document."""

from collections.abc import Mapping
from typing import Any

FORMAT = "clinicloop-day-policy"
FORMAT_VERSION = 2  # version 1 and a `diary`, which ranks across days
_SINCE_VERSION_2 = (
    "diary",
    "booked_minutes",
    "room_minutes",
    "never_sees",
    "partners",
    "weekly_template",
)


def check_format(document: object) -> None:
    if not isinstance(document, Mapping) or document.get("format") != FORMAT:
        raise ValueError(f"format: this is not a {FORMAT} document")
    if (version := document.get("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"format_version: {version!r} is not from 1 to {FORMAT_VERSION}; "
            "upgrade clinicloop to read it"
        )


def in_format(document: dict[str, Any], newest_read: int) -> dict[str, Any]:
    """The document for a reader of versions up to `newest_read`. Version 1 has each date alone."""
    if document["format_version"] <= newest_read:
        return document
    from solver.policy_file import as_version_1  # brings in the compiled solver

    older = {name: value for name, value in document.items() if name not in _SINCE_VERSION_2}
    return older | {"format_version": 1, "policy": as_version_1(document["policy"])}
