"""Which column of a table, or key of a JSON object, holds which field."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ingest.appointments.fields import APPOINTMENT_TIMES, RECORD_FIELDS
from ingest.mapping import MappingError, Options
from ingest.records import Kind, StageEvent, TagRead, fields_holding
from ingest.values.fields import spelling

# Columns that each say yes or no to one outcome. The first yes counts. Only a mapping names them.
OUTCOME_FLAGS = {
    "is_blocked": "blocked",
    "is_free": "unblocked",
    **{f"is_{status}": status for status in ("cancelled", "left", "noshow", "fulfilled")},
}
FIELDS: dict[Kind, tuple[str, ...]] = {
    "appointments": (*RECORD_FIELDS, "consult_minutes", "end", "cancel_reason", *OUTCOME_FLAGS),
    "stages": StageEvent._fields,
    "reads": (*TagRead._fields, "status"),
}
TIME_FIELDS = (*APPOINTMENT_TIMES, "end", "time")
NUMBER_FIELDS = (*fields_holding("number"), "consult_minutes", "rssi")

_REQUIRED: dict[Kind, tuple[str, ...]] = {
    "appointments": ("appointment_id", "start", "status"),
    "stages": ("stage", "time"),
    "reads": ("reader", "tag", "time"),
}
# Headers under which a date and its time of day are found apart without a mapping.
_APART = {
    "start": ("start_date appointment_date date", "start_time appointment_time time"),
    "time": ("date", "timestamp"),
    "requested_at": ("requested_date request_date", "requested_time request_time"),
    "consult_start": ("consult_start_date", "consult_start_time"),
    "consult_end": ("consult_end_date", "consult_end_time"),
    "updated_at": ("updated_date", "updated_time"),
}
_PATIENTS_NUMBER = re.compile(
    r"(?:patient|pat|pt)?(?:mrn|medicalrecord|nhs|ssn)(?:id|no|nr|num|number)?"
    r"|(?:patient|pat|pt|chart)(?:id|uuid|no|nr|num|number)|patient|chart"
)


class Row(NamedTuple):
    """The cells that are used, by field. A date and a time from two columns come as a pair."""

    line: int
    kind: Kind
    cells: dict[str, object]
    needs_id: bool = False
    in_doubt: bool = False  # cells may have slipped, so that any could be a patient's details
    fault: str | None = None
    in_series: bool = False  # its id names a visit on each of several days


@dataclass(frozen=True)
class Columns:
    options: Options
    kind: Kind
    headers: tuple[str, ...]
    positions: dict[str, tuple[int, ...]]
    missing: tuple[str, ...]  # required fields, and mapped headers in quotes
    repeated: tuple[str, ...]

    @property
    def needs_ids(self) -> bool:
        mapped = self.options.mapping is not None
        return mapped and self.kind == "appointments" and "appointment_id" not in self.positions

    @property
    def unused(self) -> list[int]:
        used = {position for positions in self.positions.values() for position in positions}
        return [index for index, name in enumerate(self.headers) if name and index not in used]

    def check_id(self) -> None:
        options = self.options
        for header in options.columns.get("appointment_id", ()):
            if _PATIENTS_NUMBER.fullmatch(spelling(header)):
                raise MappingError(
                    f"imports.{options.mapping}.columns.appointment_id names {header!r}, which is "
                    "the patient's number; remove that key, and a file's rows get ids of their own"
                )

    def check_mapping(self) -> None:
        """Raises where a key of the mapping has nothing to act on, or would store a patient."""
        self.check_id()
        options = self.options
        for key in options.stated:
            table, _, field = key.partition(".")
            if field and field not in FIELDS[self.kind]:
                raise options.misfit(key, f"a file of {self.kind}")
            if table == "values" and field not in self.positions and field not in options.defaults:
                raise options.misfit(key, f"it, as no column holds {field}")

    def pick(self, cells: Sequence[object]) -> dict[str, object]:
        return {
            field: cells[at[0]] if len(at) == 1 else (cells[at[0]], cells[at[1]])
            for field, at in self.positions.items()
        }


def match_columns(header: Sequence[object], options: Options) -> Columns:
    headers = tuple("" if cell is None else str(cell).strip() for cell in header)
    found: dict[str, list[int]] = {}
    for position, name in enumerate(headers):
        found.setdefault(_header_key(name), []).append(position)
    mapped = {field: tuple(map(_header_key, names)) for field, names in options.columns.items()}
    taken = {key for field, keys in mapped.items() if field not in OUTCOME_FLAGS for key in keys}
    free = found.keys() - taken
    kind = options.kind or _kind(free | set(map(spelling, (*mapped, *options.defaults))))
    keys = {field: mapped.get(field, _usual_keys(field, free)) for field in FIELDS[kind]}
    positions = {
        field: tuple(found[key][0] for key in wanted)
        for field, wanted in keys.items()
        if wanted and found.keys() >= set(wanted)
    }
    absent = [
        repr(name)
        for names in options.columns.values()
        for name in names
        if _header_key(name) not in found
    ]
    given = {*positions, *filter(mapped.get, mapped), *options.defaults}
    if not given.isdisjoint(OUTCOME_FLAGS):
        given.add("status")
    if options.mapping is not None or ("tag" in given and kind == "stages"):
        given.add("appointment_id")
    required = (*_REQUIRED[kind], "appointment_id") if kind == "stages" else _REQUIRED[kind]
    missing = (*absent, *(field for field in required if field not in given))
    repeated = tuple(
        headers[found[key][0]] for field in positions for key in keys[field] if found[key][1:]
    )
    return Columns(options, kind, headers, positions, missing, repeated)


def best_columns(header: Sequence[object], candidates: Sequence[Options]) -> list[Columns]:
    """The candidates that fit this header best; more than one only if they fit equally well."""
    matches = [match_columns(header, options) for options in candidates]
    best = max(map(fit, matches))
    return [columns for columns in matches if fit(columns) == best]


def fit(columns: Columns) -> tuple[bool, int, int]:
    """How well a mapping fits; greater is better. It is blamed only for a file with its columns."""
    if columns.missing:
        related = not columns.options.mapping or columns.positions.keys() & columns.options.columns
        return False, len(columns.positions) if related else -1, -len(columns.missing)
    return True, len(columns.options.columns), 0


def _header_key(name: str) -> str:
    return spelling(name) or name.strip()  # "#" is a header too


def _kind(keys: set[str]) -> Kind:
    if "stage" in keys and not {"start", "status"} <= keys:
        return "stages"
    if {"appointmentid", "tag", "time"} <= keys and not keys & {"start", "date", "status"}:
        return "stages"
    of_reads = keys & {"reader", "antenna", "rssi"} or ("tag" in keys and "status" not in keys)
    return "reads" if of_reads and not keys & {"start", "appointmentid"} else "appointments"


def _usual_keys(field: str, free: set[str]) -> tuple[str, ...]:
    if field in OUTCOME_FLAGS or field in ("end", "cancel_reason"):
        return ()
    day, clock = (
        next((key for key in map(spelling, names.split()) if key in free), None)
        for names in _APART.get(field, ("", ""))
    )
    if spelling(field) in free:
        # `start` beside `time` alone is the date; beside `date` it is the time of day.
        if field == "start" and clock and not day:
            return spelling(field), clock
        clock = spelling(field)
    return tuple(key for key in (day, clock) if key)
