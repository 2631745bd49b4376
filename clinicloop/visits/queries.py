"""Visits and reader coverage as tables, as of the last refresh."""

from datetime import date

import pandas as pd

from clinicloop.booking.groups import group_types
from clinicloop.clinic import Clinic
from clinicloop.common.complaints import complaint_name
from clinicloop.common.time_spans import span_of, wall_time
from clinicloop.settings.clinic import Settings
from clinicloop.settings.rfid import zone_of_antenna
from clinicloop.visits.groups import one_row_a_session
from clinicloop.warehouse.visits.presence_days import load_losses, load_presence
from clinicloop.warehouse.visits.rows import select_visits
from ingest.presence.spans import Span, duration, within
from ingest.records import VISIT_FIELDS

# The share of its opening hours that a day may lose before its demand is not to be trusted.
TOLERATED_LOSS = 0.05

_TYPE_OF_FORM = {
    "text": "object",
    "names": "object",
    "number": "float64",
    "time": "datetime64[ns, UTC]",
    "day": "datetime64[ns]",
}
_COLUMN_TYPES = {
    "appointment_id": "str",
    "day": "datetime64[ns]",
    "start_minute": "int64",
    "channel": "str",
    "channel_assumed": "bool",
    "outcome": "str",
    "lead_days": "float64",
    "request_minute": "float64",
    "cancel_notice_hours": "float64",
    "minutes": "float64",
    "censored": "bool",
    "length_source": "object",
    "wait_minutes": "float64",
    "arrival_minute": "float64",
    "roomed_minute": "float64",
    "begin_minute": "float64",
    "end_minute": "float64",
    "departure_minute": "float64",
    "recorded": "bool",
    "requested_on": "datetime64[ns]",
    "cancelled_on": "datetime64[ns]",
    **{name: _TYPE_OF_FORM[field.kind.form] for name, field in VISIT_FIELDS.items()},
    "complaint": "str",  # never missing once aliases have applied
}


def load_visits(
    clinic: Clinic,
    calendar: str,
    through: date,
    since: date | None = None,
    *,
    each_patient: bool = False,
) -> pd.DataFrame:
    """One row for each appointment, and for each visit seen without one, in order of start.

    A group session is one row, unless `each_patient`. Blocked time has none.
    """
    rows = select_visits(clinic.warehouse, _COLUMN_TYPES, calendar, since or date.min, through)
    columns = dict(zip(_COLUMN_TYPES, zip(*rows, strict=True), strict=False))
    spellings = clinic.settings.complaint_spellings
    complaints = columns.get("complaint", ())
    names = {text: complaint_name(text, spellings) for text in set(complaints)}
    columns["complaint"] = tuple(map(names.__getitem__, complaints))
    visits = pd.DataFrame(
        {
            name: pd.Series(list(columns.get(name, ())), dtype=kind)
            for name, kind in _COLUMN_TYPES.items()
        }
    ).assign(patients=1)
    return visits if each_patient else one_row_a_session(visits, group_types(clinic.settings))


def reader_coverage(clinic: Clinic, calendar: str, first: date, last: date) -> pd.DataFrame:
    """Columns `day`, `reader` and `share`: of the opening hours, how much it is known to be up."""
    settings = clinic.settings
    readers = sorted(
        {
            reader
            for (reader, _), name in zone_of_antenna(settings.zones).items()
            if (owner := settings.zones[name].calendar) is None
            or settings.calendar_of_record(owner) == calendar
        }
    )
    rows = []
    with clinic.warehouse.read() as connection:
        for day in settings.open_days(calendar, first, last) if readers else ():
            hours = _opening_hours(settings, calendar, day)
            up = load_presence(connection, hours[0][0], hours[-1][1]).readers
            rows += [(day, reader, _share(up.get(reader, []), hours)) for reader in readers]
    table = pd.DataFrame(rows, columns=["day", "reader", "share"])
    return table.astype({"day": "datetime64[ns]", "reader": "str", "share": "float64"})


def feed_outage_days(clinic: Clinic, calendar: str, first: date, last: date) -> set[date]:
    """Open days on which the broker dropped messages, so that some requests may be missing."""
    settings = clinic.settings
    with clinic.warehouse.read() as connection:
        gaps = load_losses(connection, *span_of(first, last, settings.zone))[""]
    return {
        day
        for day in (settings.open_days(calendar, first, last) if gaps else ())
        if _share(gaps, _opening_hours(settings, calendar, day)) > TOLERATED_LOSS
    }


def _opening_hours(settings: Settings, calendar: str, day: date) -> list[Span]:
    return [
        (wall_time(day, opens, settings.zone), wall_time(day, closes, settings.zone))
        for opens, closes in settings.sessions(calendar, day)
    ]


def _share(spans: list[Span], hours: list[Span]) -> float:
    return sum(duration(within(spans, *session)) for session in hours) / max(duration(hours), 1.0)
