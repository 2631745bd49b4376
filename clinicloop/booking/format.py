"""The name and version of a published day's document."""

from collections.abc import Mapping

FORMAT = "clinicloop-day-policy"
FORMAT_VERSION = 2  # version 1 and a `diary`, which ranks across days


def check_format(document: object) -> None:
    if not isinstance(document, Mapping) or document.get("format") != FORMAT:
        raise ValueError(f"format: this is not a {FORMAT} document")
    if (version := document.get("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"format_version: {version!r} is not from 1 to {FORMAT_VERSION}; "
            "upgrade clinicloop to read it"
        )
