"""One row to one record, or to a reject that holds the used cells and how they were read."""

import re
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import Any

import orjson

from ingest.appointments.fields import appointment_from_fields, longest_minutes, minutes_between
from ingest.mapping import Options, value_key
from ingest.readers import read_from_fields
from ingest.records import BLOCK_STATUSES, ID_FIELDS, STATUSES, Record, Reject
from ingest.rows.cells import Notation, read_number, read_time
from ingest.rows.columns import FIELDS, NUMBER_FIELDS, OUTCOME_FLAGS, TIME_FIELDS, Row
from ingest.rows.local_times import LocalTimes
from ingest.scrubbing import kept_json, known_value
from ingest.stages import stage_event_from_fields
from ingest.values.fields import FieldError, Vocabulary, is_missing, optional_number
from ingest.values.times import FIRST_YEAR, iso_time, to_utc

REJECT_FORMAT = 1

_ROUNDED_ID = re.compile(r"\d(?:[.,]\d+)?E\+\d+")
# What spreadsheets make of an id: 12.0, or ="0012" to protect its zeros.
_DRESSED_ID = re.compile(r'(\d+)\.0|="(.*)"')
_ANSWERS = Vocabulary(
    "", {"yes": "y true t 1 x ja oui si sim wahr vrai", "no": "n false f 0 nein nee non nao falsch"}
)


class RowDecoder:
    def __init__(self, source: str, options: Options, notation: Notation) -> None:
        self.source, self.options, self.notation = source, options, notation
        self._local_times = LocalTimes(options.zone)
        self._has_flags = not OUTCOME_FLAGS.keys().isdisjoint(options.columns)

    def decode(self, row: Row) -> Record:
        if row.fault:
            return self.reject(row, row.fault)
        try:
            fields = self._fields(row)
            if row.kind == "stages":
                return stage_event_from_fields(fields, self.options.zone)
            if row.kind == "reads":
                return read_from_fields(fields, None, self.options.zone)
            return appointment_from_fields(fields, self.options.zone)
        except FieldError as error:
            if _belongs_elsewhere(error.field, row.cells.get(error.field)):
                row = row._replace(in_doubt=True)
            return self.reject(
                row, f"{error.field} {error.problem}" if row.in_doubt else str(error)
            )

    def reject(self, row: Row, reason: str) -> Reject:
        keep = _shape if row.in_doubt else _as_json
        withheld = {field: self.options.others[field] for field in self._unlisted(row.cells)}
        cells = {field: keep(cell) for field, cell in (row.cells | withheld).items()}
        document = {
            "format": REJECT_FORMAT,
            "kind": row.kind,
            "masked" if row.in_doubt or row.fault else "cells": cells,
            "mapping": self.options.mapping,
            "defaults": dict(self.options.defaults),
            **self.notation._asdict(),
            **({"in_series": True} if row.in_series else {}),
        }
        payload = kept_json(document, orjson.OPT_SORT_KEYS)
        return Reject(self.source, reason, payload, row.line or None)

    def _unlisted(self, cells: dict[str, object]) -> Iterator[str]:
        """The fields whose cell gives way to the mapping's `others`."""
        for field in self.options.others:
            cell = cells.get(field)
            if not is_missing(cell) and value_key(cell) not in self.options.meanings.get(field, ()):
                yield field

    def _mapped(self, row: Row) -> dict[str, object]:
        fields = {
            field: cell.rstrip("\x00") if type(cell) is str else cell
            for field, cell in row.cells.items()
        }
        unlisted = {field: self.options.others[field] for field in self._unlisted(fields)}
        for field, meanings in self.options.meanings.items():
            if field in fields:
                fields[field] = meanings.get(value_key(fields[field]), fields[field])
        fields |= unlisted
        for field, default in self.options.defaults.items():
            if field in FIELDS[row.kind] and is_missing(fields.get(field)):
                fields[field] = default
        return fields

    def _fields(self, row: Row) -> dict[str, object]:
        fields = self._mapped(row)
        for field, cell in fields.items():
            if field in NUMBER_FIELDS:
                fields[field] = read_number(field, cell, self.notation)
            elif field in ID_FIELDS and type(cell) is str:
                fields[field] = _identifier(field, cell)
        self._read_times(fields)
        if "consult_minutes" in fields:
            self._read_length(fields)
        if self._has_flags or "cancelled_at" in fields:
            fields["status"] = _outcome(fields, row.cells.get("status"))
        if (
            row.kind == "appointments"
            and is_missing(fields.get("status"))
            and self._is_block(fields)
        ):
            fields["status"] = "booked"  # a lunch has no outcome to report
        if "end" in fields and is_missing(fields.get("booked_minutes")):
            span = fields.get("start"), fields.pop("end")
            fields["booked_minutes"] = minutes_between(*span, longest_minutes(fields))
        if row.in_series and isinstance(start := fields.get("start"), date):
            fields["series_number"] = f"{start:%Y-%m-%d}"
        return fields

    def _is_block(self, fields: dict[str, object]) -> bool:
        return _says_blocked(fields) or self.options.blocks(value_key(fields.get("complaint")))

    def _read_times(self, fields: dict[str, object]) -> None:
        day = None
        for field in filter(fields.__contains__, TIME_FIELDS):
            cell = fields[field]
            written: date | None = iso_time(cell) if type(cell) is str else None
            # What passes for an offset may be a slot's end, or part of a date with no time.
            is_sure = isinstance(written, datetime) and (not written.tzinfo or field == "time")
            if not written or not is_sure or written.year < FIRST_YEAR:
                on_day = day if field.startswith(("consult", "arrived", "end")) else None
                if isinstance(cell, tuple) and _is_all_day(cell[1]) and self._is_block(fields):
                    cell = cell[0]
                cell = self._local_times.plain(field, cell)
                written = read_time(field, cell, self.notation, on_day)
            if isinstance(written, datetime) and self.options.ignore_offsets:
                written = written.replace(tzinfo=None)
            if field == "start" and written:
                day = date(written.year, written.month, written.day)
            fields[field] = written

    def _read_length(self, fields: dict[str, object]) -> None:
        minutes = optional_number("consult_minutes", fields.pop("consult_minutes"), 0, 24 * 60)
        began = fields.get("consult_start") or fields.get("start")
        if minutes and isinstance(began, date) and not fields.get("consult_end"):
            start = to_utc("consult_start", began, self.options.zone)
            fields |= {"consult_start": start, "consult_end": start + timedelta(minutes=minutes)}


def _outcome(fields: dict[str, object], status_cell: object) -> object:
    """The status, where it is spread over several columns."""
    is_block = _says_blocked(fields)
    flags = {flag: fields.pop(flag) for flag in OUTCOME_FLAGS if flag in fields}
    status = fields.get("status")
    # A column of yes and no cannot say that a visit was cancelled, so the time of that does.
    says_all = status_cell is not None and not _ANSWERS.find(value_key(status_cell))
    if fields.get("cancelled_at") and (is_missing(status_cell) or not says_all):
        return "unblocked" if is_block else "cancelled"
    if is_block:
        is_off = STATUSES.find(status) in ("cancelled", "unblocked")
        return "unblocked" if is_off or _is_set("is_cancelled", flags) else "blocked"
    if flag := next((flag for flag in flags if _is_set(flag, flags)), None):
        return OUTCOME_FLAGS[flag]
    return "booked" if flags and is_missing(status) else status


def _is_set(flag: str, fields: dict[str, object]) -> bool:
    if is_missing(cell := fields.get(flag)):
        return False
    answer = _ANSWERS.find(text := value_key(cell))
    if answer is None and not re.search(r"\d[-/.:]\d|\d{8}", text):
        raise FieldError(flag, "is not yes, no or a time", cell)
    return answer != "no"


def _says_blocked(fields: dict[str, object]) -> bool:
    return _is_set("is_blocked", fields) or STATUSES.find(fields.get("status")) in BLOCK_STATUSES


def _is_all_day(clock: object) -> bool:
    return is_missing(clock) or value_key(clock) in ("all day", "all-day")


def _belongs_elsewhere(field: str, cell: object) -> bool:
    """Whether a cell has slipped into this column: words for a time, or a time for a word."""
    parts = [str(part) for part in (cell if isinstance(cell, tuple) else [cell]) if part]
    if field in TIME_FIELDS:
        return any(re.fullmatch(r"\D*[^\W\d]\D*", part[:200]) for part in parts)
    return field in ("status", "stage") and any(re.search(r"\d[-/.:]\d", part) for part in parts)


def _identifier(field: str, cell: str) -> str:
    text = cell.strip()
    if "E+" in text and _ROUNDED_ID.fullmatch(text):
        raise FieldError(field, "was rounded by a spreadsheet; format the column as text", text)
    dressed = _DRESSED_ID.fullmatch(text)
    return (dressed[1] or dressed[2]) if dressed else text


def _as_json(cell: object) -> object:
    if isinstance(cell, tuple):
        return [_as_json(part) for part in cell]
    if cell is None or isinstance(cell, dict | list | bool | float):
        return known_value(cell)
    return known_value(str(cell).encode(errors="replace").decode())


def _shape(cell: object) -> object:
    """A cell with letters as x and digits as 9, which is enough to see which cell went where."""
    if isinstance(cell, tuple):
        return [_shape(part) for part in cell]
    text = "" if cell is None else str(cell)[:40]
    return re.sub(r"[^9 ,.:/-]", "x", re.sub(r"\d", "9", text))


def rejected_row(reject: Reject) -> dict[str, Any] | None:
    """The document that `RowDecoder.reject` wrote, if this reject is one of its."""
    try:
        document = orjson.loads(reject.payload)
    except orjson.JSONDecodeError:
        return None
    is_row = isinstance(document, dict) and document.get("format") == REJECT_FORMAT
    return document if is_row and "kind" in document else None
