"""What `clinicloop import` says of each file, to programs and to people."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from clinicloop.cli.console import note, say, say_table

if TYPE_CHECKING:
    from clinicloop.importing import FileReport
    from ingest.files.reading import Reading

LISTED_BAD_ROWS = 50

_NOUNS = {
    "appointments": "appointment record",
    "stage_events": "stage event",
    "reads": "read",
    "signals": "reader signal",
}


def as_document(path: Path, report: "FileReport", zone: ZoneInfo) -> dict[str, Any]:
    def local(value: object) -> object:
        return value.astimezone(zone).isoformat() if isinstance(value, datetime) else value

    return {
        "file": str(path),
        "read_as": [_describe(reading) for reading in report.readings],
        "read": {kind: report.read[kind] for kind in (*_NOUNS, "rejected")},
        "new": None if report.new is None else {kind: report.new[kind] for kind in _NOUNS},
        "statuses": dict(report.statuses.most_common()),
        "first": local(report.first),
        "last": local(report.last),
        "examples": [
            {name: local(value) for name, value in record._asdict().items() if value is not None}
            for record in report.examples
        ],
        "bad_rows": [
            {"source": reject.source, "line": reject.line, "reason": reject.reason}
            for reject in report.bad_rows
        ],
        "warnings": _warnings(report),
    }


def _describe(reading: "Reading") -> dict[str, Any]:
    columns, notation = reading.columns, reading.notation
    headers = columns.headers if columns else ()
    return {
        "source": reading.source,
        "format": reading.format,
        "encoding": reading.charset and reading.charset.encoding,
        "mapping": reading.options.mapping,
        "header_line": reading.header_line,
        "columns": {
            field: [headers[position] for position in positions]
            for field, positions in (columns.positions.items() if columns else ())
        },
        "ignored_columns": [headers[position] for position in (columns.unused if columns else ())],
        "date_order": {True: "day-first", False: "month-first", None: None}[notation.day_first],
        "decimal": "comma" if notation.decimal_comma else "point",
        "dates_only": list(notation.dates_only),
        "made_up_ids": bool(columns and columns.needs_ids),
    }


def _warnings(report: "FileReport") -> list[str]:
    warnings = [
        f"it is not UTF-8 and was read as {charset.encoding.replace('utf-8', 'UTF-8 with cp1252')}; "
        "if accents come out wrong, give --encoding"
        for reading in report.readings
        if (charset := reading.charset) and charset.assumed
    ]
    for calendar, count in report.unknown_calendars.most_common(10):
        records = _count(count, _NOUNS["appointments"])
        warnings.append(
            f"calendar {calendar!r} ({records}) counts only once clinic.toml has it as a "
            "calendar's name or among its aliases"
            if calendar
            else f"no calendar is named in {records}, and there are several; give --calendar"
        )
    return warnings


def show(document: dict[str, Any]) -> None:
    name, bad = document["file"], document["read"]["rejected"]
    say(f"{name}: {_summary(document)}")
    if document["new"] is None:
        for reading in document["read_as"]:
            _show_reading(reading)
        _show_examples(document)
    for warning in document["warnings"]:
        note(f"warning: {name}: {warning}.")
    for row in document["bad_rows"][:LISTED_BAD_ROWS]:
        note(f"{row['source']} line {row['line']}: {row['reason']}")
    if bad > LISTED_BAD_ROWS:
        note(f"... and {_count(bad - LISTED_BAD_ROWS, 'more bad row')}; --json lists them.")


def _summary(document: dict[str, Any]) -> str:
    read, new = document["read"], document["new"]
    parts = [
        _count(read[kind], noun) + ("" if new is None else f" ({new[kind]:,} new)")
        for kind, noun in _NOUNS.items()
        if read[kind]
    ] or ["no records"]
    if read["rejected"]:
        parts.append(_count(read["rejected"], "bad row") + ("" if new is None else " rejected"))
    return ", ".join(parts) + (". Dry run: nothing was stored." if new is None else ".")


def _show_reading(reading: dict[str, Any]) -> None:
    facts = [
        reading["format"],
        reading["encoding"],
        reading["header_line"] and f"header on line {reading['header_line']}",
        reading["mapping"] and f"mapping {reading['mapping']}",
        reading["date_order"] and f"dates {reading['date_order']}",
        reading["decimal"] == "comma" and "decimal comma",
        reading["made_up_ids"] and "ids made up",
        *(f"{field} holds dates with no time of day" for field in reading["dates_only"]),
    ]
    say(f"  {reading['source']}: {', '.join(filter(None, facts))}")
    for field, headers in reading["columns"].items():
        say(f"    {field:<16}from {' and '.join(map(repr, headers))}")
    if reading["ignored_columns"]:
        say(f"    not read: {', '.join(map(repr, reading['ignored_columns']))}")


def _show_examples(document: dict[str, Any]) -> None:
    if document["first"]:
        say(f"  From {document['first'][:10]} to {document['last'][:10]}")
    if total := sum(document["statuses"].values()):
        shares = (f"{n:,} {status} ({n / total:.1%})" for status, n in document["statuses"].items())
        say(f"  {', '.join(shares)}")
    if examples := document["examples"]:
        fields = list({field: None for example in examples for field in example})
        say()
        rows = ([str(example.get(field, "")) for field in fields] for example in examples)
        say_table(fields, rows, left=len(fields))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
