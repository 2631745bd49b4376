"""The name and version of a published day's document."""

from collections.abc import Mapping

FORMAT = "clinicloop-day-policy"
FORMAT_VERSION = 1


def check_format(document: object) -> None:
    if not isinstance(document, Mapping) or document.get("format") != FORMAT:
        raise ValueError(f"format: this is not a {FORMAT} document")
    if document.get("format_version") != FORMAT_VERSION:
        raise ValueError(
            f"format_version: {document.get('format_version')!r} is not {FORMAT_VERSION}; "
            "upgrade clinicloop to read it"
        )
