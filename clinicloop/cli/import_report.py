"""What `clinicloop import` says of each file, to programs and to people."""

from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from clinicloop.cli.causes import cause_document, row_document, show_causes
from clinicloop.common.terminal import counted, note, say, say_table
from clinicloop.common.toml_text import key_text, value_text
from clinicloop.intake.causes import by_cause

if TYPE_CHECKING:
    from clinicloop.intake.importing import FileReport
    from ingest.files.reading import Reading

_NOUNS = {
    "appointments": "appointment record",
    "stage_events": "stage event",
    "reads": "read",
    "signals": "reader signal",
}
_FATES = {
    "visits": "new visit",
    "blocks": "new block",
    "free_slots": "free slot",
    "updates": "update",
    "events": "event",
    "repeats": "repeat",
    "rejects": "reject",
    "skipped": "heading or total row",
}


def as_document(path: Path, report: "FileReport", zone: ZoneInfo) -> dict[str, Any]:
    def local(value: object) -> object:
        return value.astimezone(zone).isoformat() if isinstance(value, datetime) else value

    unlisted: Counter[str] = Counter()
    for reading in report.readings:
        unlisted += Counter({name: len(lines) for name, lines in reading.unlisted.items()})
    return {
        "file": str(path),
        "import_id": report.import_id,
        "outcomes_changed": report.changed.total(),
        "read_as": [_describe(reading) for reading in report.readings],
        "read": {kind: report.read[kind] for kind in (*_NOUNS, "rejected")},
        "new": None if report.new is None else {kind: report.new[kind] for kind in _NOUNS},
        "rows": report.rows,
        "unlisted": dict(unlisted),
        "blocks": report.blocks,
        "snapshot": report.snapshot
        and {"cancelled": report.snapshot.cancelled, "restated": report.snapshot.restated},
        "statuses": dict(report.statuses.most_common()),
        "first": local(report.first),
        "last": local(report.last),
        "examples": [
            {
                name: local(value)
                for name, value in record._asdict().items()
                if value is not None and name != "message"
            }
            for record in report.examples
        ],
        "bad_rows": list(map(row_document, report.bad_rows)),
        "causes": [
            cause_document(cause) | {"column": report.readings[0].header_of(cause.field) or None}
            for cause in by_cause(report.bad_rows)
        ],
        "warnings": _warnings(report),
    }


def _describe(reading: "Reading") -> dict[str, Any]:
    columns, notation = reading.columns, reading.survey.notation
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


def changes_warning(report: "FileReport") -> str:
    kinds = ", ".join(f"{n:,} {old} to {new}" for (old, new), n in report.changed.most_common(4))
    return (
        f"it changes the outcome of {counted(report.changed.total(), 'visit')} ({kinds}); "
        "check that it is not an older export"
    )


def _warnings(report: "FileReport") -> list[str]:
    from ingest.mapping import gap_warning
    from ingest.records import BLOCK_STATUSES

    warnings = [warning for reading in report.readings for warning in reading.warnings()]
    warnings += [*report.snapshot.doubts, *report.snapshot.notes] if report.snapshot else []
    if report.changes_many:
        undo = f"`clinicloop imports withdraw {report.import_id}` undoes it"
        warnings.append(changes_warning(report) + (f"; {undo}" if report.import_id else ""))
    if report.overruled and not report.snapshot:
        warnings.append(
            f"later records overrule its outcome for {counted(report.overruled, 'visit')}; if they "
            "came in a wrong file, find that with `clinicloop imports` and withdraw it"
        )
    if report.future_stamps:
        warnings.append(
            f"updated_at is in the future in {counted(report.future_stamps, 'record')}; "
            "it holds back no later update, but check the sender's clock and its dates"
        )
    for complaint, count in report.spanning_days.most_common(3):
        table = key_text("complaints", complaint or "NAME")
        warnings.append(
            f"a length of over a day was not counted in {counted(count, 'record')}; if that is "
            f"leave, set blocks = true under [{table}] in clinic.toml"
        )
    has_patients = report.read["appointments"] > sum(
        map(report.statuses.__getitem__, BLOCK_STATUSES)
    )
    if report.first and has_patients and not report.has_complaints:
        warnings.append(gap_warning("complaint"))
    for calendar, count in report.unknown_calendars.most_common(10):
        if calendar and calendar == report.readings[0].options.others.get("calendar"):
            continue  # the warning about unlisted values has the remedy
        records = counted(count, _NOUNS["appointments"])
        warnings.append(
            f"calendar {calendar!r} ({records}) counts only once clinic.toml has "
            f"aliases = {value_text([calendar])} under a [calendars.NAME]"
            if calendar
            else f"no calendar is named in {records}, and there are several; give --calendar, "
            "or say where the provider is with columns.calendar under [imports.NAME]"
        )
    if report.repeated_ids:
        warnings.append(
            f"in {counted(report.repeated_ids, 'row')} an earlier row's appointment_id has another "
            "start, and the later row wins; check that the id is not the patient's"
        )
    warnings += _unknown_words(report)
    if report.unused_mappings and any("[imports.NAME]" in warning for warning in warnings):
        warnings.append(
            f"imports.{report.unused_mappings[0]} was not used; give it `files`, or give --mapping"
        )
    if mapping := report.readings[0].options.mapping:
        table = f"[{key_text('imports', mapping)}]"
        return [warning.replace("[imports.NAME]", table) for warning in warnings]
    return warnings


def _unknown_words(report: "FileReport") -> list[str]:
    """One warning for each field with unknown words, since one mapping mends all such rows."""
    words: dict[str, Counter[str]] = {}
    for reject in report.bad_rows:
        if (fault := reject.fault) and fault.code == "unknown_word" and fault.value:
            words.setdefault(fault.field, Counter())[fault.value] += 1
    return [
        f"unknown {field}: {', '.join(f'{word} ({n:,})' for word, n in counts.most_common(10))}; "
        f"say what each means in values.{field} under [imports.NAME] in clinic.toml"
        for field, counts in words.items()
    ]


def show(document: dict[str, Any]) -> None:
    name, bad = document["file"], document["read"]["rejected"]
    say(f"{name}: {_summary(document)}")
    if (rows := document["rows"]) and document["read"]["appointments"]:
        parts = (counted(rows[kind], noun) for kind, noun in _FATES.items() if rows[kind])
        say(f"  {counted(rows['total'], 'row')}: {', '.join(parts)}.")
    if document["new"] is None:
        for reading in document["read_as"]:
            _show_reading(reading)
        _show_examples(document)
    is_array = any(each["format"].split(",")[0] == "JSON" for each in document["read_as"])
    place = "item" if is_array else "line"
    show_causes(document["causes"], note, place)
    if bad > (grouped := len(document["bad_rows"])):
        note(f"Those are the first {grouped:,} of {counted(bad, 'bad row')}.")
    for warning in document["warnings"]:
        note(f"warning: {name}: {warning}.")


def _summary(document: dict[str, Any]) -> str:
    read, new = document["read"], document["new"]
    parts = [
        counted(read[kind], noun) + ("" if new is None else f" ({new[kind]:,} new)")
        for kind, noun in _NOUNS.items()
        if read[kind]
    ] or ["no records"]
    if blocks := document["blocks"]:
        parts.insert(1, f"{blocks:,} of them blocked time")
    if document["first"]:
        parts.append(f"from {document['first'][:10]} to {document['last'][:10]}")
    if snapshot := document["snapshot"]:
        missing = counted(snapshot["cancelled"], "missing booking")
        parts.append(f"{missing} {'to cancel' if new is None else 'cancelled'}")
        parts += [f"{snapshot['restated']:,} set back to what it says"] * bool(snapshot["restated"])
    if read["rejected"]:
        parts.append(counted(read["rejected"], "bad row") + ("" if new is None else " rejected"))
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
        say(f"    {field:<15} from {' and '.join(map(repr, headers))}")
    if reading["ignored_columns"]:
        say(f"    not read: {', '.join(map(repr, reading['ignored_columns']))}")


def _show_examples(document: dict[str, Any]) -> None:
    if total := sum(document["statuses"].values()):
        shares = (f"{n:,} {status} ({n / total:.1%})" for status, n in document["statuses"].items())
        say(f"  {', '.join(shares)}")
    if examples := document["examples"]:
        fields = list({field: None for example in examples for field in example})
        say()
        rows = ([str(example.get(field, "")) for field in fields] for example in examples)
        say_table(fields, rows, left=len(fields))
