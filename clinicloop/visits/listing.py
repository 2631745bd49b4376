"""One day's visits, and what its readers heard, for people to look at."""

from datetime import UTC, date
from typing import Any

import numpy as np

from clinicloop.booking.layout import clock
from clinicloop.clinic import Clinic
from clinicloop.common.complaints import complaint_name
from clinicloop.common.time_spans import at, days_near, span_of
from clinicloop.visits.refresh import site_of
from clinicloop.warehouse.visits.presence_days import load_presence
from clinicloop.warehouse.visits.reads import load_reads
from clinicloop.warehouse.visits.rows import select_visits
from ingest.presence.spans import within
from ingest.presence.tracking import with_true_times

_SHOWN = (
    "calendar",
    "appointment_id",
    "start_minute",
    "complaint",
    "outcome",
    "minutes",
    "censored",
    "length_source",
    "wait_minutes",
    "tag",
)


def visits_of(clinic: Clinic, day: date, calendar: str | None) -> list[dict[str, Any]]:
    rows = [row._asdict() for row in select_visits(clinic.warehouse, _SHOWN, calendar, day, day)]
    for row in rows:
        row["start"] = clock(row.pop("start_minute"))
        row["complaint"] = complaint_name(row["complaint"], clinic.settings.complaint_spellings)
    return rows


def heard_on(clinic: Clinic, day: date) -> dict[str, list[dict[str, Any]]]:
    """Antennas and badges with what the settings make of them, and when readers were up."""
    settings, site = clinic.settings, site_of(clinic.settings)
    span = span_of(day, day, settings.zone)
    with clinic.warehouse.read() as connection:
        (reads,) = with_true_times([load_reads(connection, *days_near(*span, UTC, 0))])
        uptimes = load_presence(connection, *span).readers
    reads = reads[(reads["time"] >= span[0]) & (reads["time"] < span[1])]
    reads = reads.assign(ahead=reads["stamp"] - reads["time"])
    antennas = reads.groupby(["reader", "antenna"], as_index=False).agg(
        reads=("time", "size"), rssi=("rssi", "median"), clock_ahead_seconds=("ahead", "last")
    )
    badges = reads.groupby("tag", as_index=False).agg(reads=("time", "size"), last=("time", "max"))
    return {
        "antennas": [
            {str(name): value for name, value in row.items()}
            | {"zone": site.zone_of(row["reader"], row["antenna"])}
            | {"rssi": None if np.isnan(row["rssi"]) else row["rssi"]}
            for row in antennas.to_dict("records")
        ],
        "badges": [
            {
                "tag": tag,
                "role": "ignored"
                if tag in site.ignored
                else "provider"
                if tag in site.staff
                else "patient",
                "reads": count,
                "last_heard": at(round(last), settings.zone),
            }
            for tag, count, last in badges.itertuples(index=False)
        ],
        "up": [
            {"reader": reader, "from": at(since, settings.zone), "to": at(until, settings.zone)}
            for reader, up in sorted(uptimes.items())
            for since, until in within(up, *span)
        ],
    }
