"""One row to one record, or to a reject that holds the used cells and how they were read."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

import orjson

from ingest.appointments.fields import appointment_from_fields, longest_minutes, minutes_between
from ingest.mapping import Options, value_key
from ingest.readers import read_from_fields
from ingest.records import ID_FIELDS, STATUSES, Record, Reject
from ingest.rows.cells import Notation, read_number, read_time
from ingest.rows.columns import FIELDS, NUMBER_FIELDS, OUTCOME_FLAGS, TIME_FIELDS, Row
from ingest.rows.local_times import LocalTimes
from ingest.rows.outcomes import outcome, says_blocked, without_note
from ingest.scrubbing import kept_json, known_value
from ingest.stages import stage_event_from_fields
from ingest.values.fields import Fault, FieldError, is_missing, optional_number
from ingest.values.reasons import says_missed
from ingest.values.times import FIRST_YEAR, iso_time, to_utc

REJECT_FORMAT = 1
STAGE_STAMPS = ("arrived_at", "consult_start", "consult_end")

_UNLISTED = object()
_ROUNDED_ID = re.compile(r"\d(?:[.,]\d+)?E\+\d+")
# What spreadsheets make of an id: 12.0, or ="0012" to protect its zeros.
_DRESSED_ID = re.compile(r'(\d+)\.0|="(.*)"')
# The fields whose cells are the desk's own words, which could be about a patient.
WORDED_FIELDS = ("status", "calendar", "complaint")


class RowDecoder:
    def __init__(self, source: str, options: Options, notation: Notation) -> None:
        self.source, self.options, self.notation = source, options, notation
        # By field, the lines whose value gave way to the mapping's `others`.
        self.unlisted: defaultdict[str, set[int]] = defaultdict(set)
        self._local_times = LocalTimes(options.zone, options.clock, options.first_hour)
        self._has_flags = not {*OUTCOME_FLAGS, "cancel_reason"}.isdisjoint(options.columns)
        self._translated = {*options.meanings, *options.others}
        came = options.columns.get("is_fulfilled")
        self._came = next((f for f in STAGE_STAMPS if came and options.columns.get(f) == came), "")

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
            # Where a mapping lists what may be stored, a file's bad row is no way round that.
            is_guarded = row.line and not self.options.others.keys().isdisjoint(WORDED_FIELDS)
            fault = error.fault
            if is_guarded or _belongs_elsewhere(fault.field, row.cells.get(fault.field)):
                row = row._replace(in_doubt=True)
            return self.reject(row, fault._replace(value="") if row.in_doubt else fault)

    def reject(self, row: Row, why: Fault | str) -> Reject:
        for lines in self.unlisted.values():
            lines.discard(row.line)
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
        return Reject.of(self.source, why, payload, row.line or None)

    def _unlisted(self, cells: dict[str, object]) -> Iterator[str]:
        """The fields whose cell gives way to the mapping's `others`."""
        return (f for f in self.options.others if self._meant(f, cells.get(f)) is _UNLISTED)

    def _meant(self, field: str, cell: object) -> object:
        options = self.options
        meanings = options.meanings.get(field, {})
        if (meant := meanings.get(key := value_key(cell))) is not None:
            return meant
        if field not in options.others or is_missing(cell) or options.names(field, key):
            return cell
        if field == "cancel_reason" and says_missed(key):
            return "noshow"
        status = field == "status" and (STATUSES.find(key) or without_note(key, options))
        return status or _UNLISTED

    def _mapped(self, row: Row) -> dict[str, object]:
        fields = {
            field: cell.rstrip("\x00") if type(cell) is str else cell
            for field, cell in row.cells.items()
        }
        for field in self._translated.intersection(fields):
            fields[field] = self._meant(field, fields[field])
            if fields[field] is _UNLISTED:
                fields[field] = self.options.others[field]
                if field in WORDED_FIELDS:
                    self.unlisted[field].add(row.line)
        status = fields.get("status")
        if row.kind == "appointments" and type(status) is str and not STATUSES.find(status):
            fields["status"] = without_note(status, self.options) or status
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
        if _has_no_clock(fields.get("start")) and self._is_all_unlisted(row):
            raise FieldError("start", "has no time of day, and its row has no listed value")
        if "consult_minutes" in fields:
            self._read_length(fields)
        if self._came and not fields.get(self._came):
            fields["is_fulfilled"] = None
        if self._has_flags or "cancelled_at" in fields:
            fields["status"] = outcome(fields, row.cells.get("status"))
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

    def _is_all_unlisted(self, row: Row) -> bool:
        """Whether a row is foreign to the mapping, as a patient's name and date of birth are."""
        listing = [field for field in WORDED_FIELDS if field in self.options.others]
        filled = [field for field in listing if not is_missing(row.cells.get(field))]
        is_foreign = all(row.line in self.unlisted.get(field, ()) for field in filled)
        return bool(filled) and is_foreign and "status" in listing and len(listing) > 1

    def _is_block(self, fields: dict[str, object]) -> bool:
        return says_blocked(fields) or self.options.blocks(value_key(fields.get("complaint")))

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
            if _is_unset(field, written, fields.get("start")):
                written = None
            elif self.options.first_hour and isinstance(written, datetime):
                near = fields.get("start") if field in (*STAGE_STAMPS, "end") else None
                written = self._local_times.by_day(written, cell, near)
            if field == "start" and written:
                day = date(written.year, written.month, written.day)
            fields[field] = written

    def _read_length(self, fields: dict[str, object]) -> None:
        minutes = optional_number("consult_minutes", fields.pop("consult_minutes"), 0, 24 * 60)
        began = fields.get("consult_start") or fields.get("start")
        if minutes and isinstance(began, date) and not fields.get("consult_end"):
            start = to_utc("consult_start", began, self.options.zone)
            fields |= {"consult_start": start, "consult_end": start + timedelta(minutes=minutes)}


def _is_unset(field: str, stamp: date | None, start: object) -> bool:
    """Whether a stamp is the midnight that a database writes for none."""
    if not isinstance(stamp, datetime) or stamp.time() != time():
        return False
    if field not in STAGE_STAMPS:
        return field not in ("start", "time") and stamp.year <= 1970
    is_by_night = isinstance(start, datetime) and not 3 <= start.hour < 21
    return stamp.year <= 1970 or not is_by_night or _has_no_clock(start)


def _has_no_clock(start: object) -> bool:
    return not isinstance(start, datetime) or start.time() == time()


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
