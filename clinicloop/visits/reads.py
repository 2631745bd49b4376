"""Loading what the readers sent around a UTC day, whatever their clocks made of it."""

from collections.abc import Iterator, Sequence
from datetime import UTC, date
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import Connection, Row, or_, select

from clinicloop.settings.clinic import Settings
from clinicloop.settings.rfid import zone_of_antenna
from clinicloop.visits.days import HOUR, at, days_near, span_of
from clinicloop.warehouse.raw_tables import read_hours, reader_signals, reads
from ingest.presence.clocks import (
    EARLIEST_PLAUSIBLE,
    FURTHEST_AHEAD,
    LARGEST_SKEW,
    may_be_skew,
    plausible,
)
from ingest.presence.site import Site, Zone
from ingest.presence.spans import Span, union
from ingest.presence.tracking import READ_REACH

_READ_TYPES = {
    "reader": "category",
    "antenna": "int64",
    "tag": "category",
    "stamp": "float64",
    "arrival": "float64",
    "rssi": "float64",
}
_SIGNAL_TYPES = {
    "reader": "category",
    "antenna": "int64",
    "kind": "category",
    "stamp": "float64",
    "arrival": "float64",
}


def site_of(settings: Settings) -> Site:
    return Site(
        {name: Zone(zone.kind, zone.calendar) for name, zone in settings.zones.items()},
        zone_of_antenna(settings.zones),
        settings.rfid.staff,
        settings.rfid.ignore,
    )


def days_fed_by(time: float, lag: float) -> set[date]:
    """The UTC days that an hour's reads may count for, once their clock is set right."""
    starts = [time] if plausible(time, time + lag) else []
    if may_be_skew(time, time + lag):
        starts.append(time + lag)
    return {day for start in starts for day in days_near(start, start + HOUR, UTC, READ_REACH)}


def load_reads(connection: Connection, day: date) -> pd.DataFrame:
    columns = reads.c["reader", "antenna", "tag", "time_us", "received_us", "rssi"]
    rows: list[Row[Any]] = []
    for since, until in union((hour, hour + HOUR) for hour in _hours_feeding(connection, day)):
        stamped = reads.c.time_us.between(_microseconds(since), _microseconds(until) - 1)
        rows += connection.execute(select(*columns).where(stamped)).all()
    table = _table(rows, _READ_TYPES)
    return table.assign(stamp=table["stamp"] / 1e6, arrival=table["arrival"] / 1e6)


def load_signals(connection: Connection, day: date) -> pd.DataFrame:
    columns = reader_signals.c
    window = span_of(day, day, UTC, READ_REACH)
    near = or_(*(time.between(*map(at, window)) for time in (columns.time, columns.received_at)))
    query = select(*columns["reader", "antenna", "kind", "time", "received_at"]).where(
        near, columns.kind.not_in(("overflow", "gap"))
    )
    past, skewed, future = _possible_stamps(window)
    rows = [
        (reader, antenna, kind, time.timestamp(), received_at.timestamp())
        for stamped in (
            columns.time < at(past),
            columns.time.between(*map(at, skewed)),
            columns.time > at(future),
        )
        for reader, antenna, kind, time, received_at in connection.execute(query.where(stamped))
    ]
    return _table(rows, _SIGNAL_TYPES)


def _possible_stamps(window: Span) -> tuple[float, Span, float]:
    """A message of the window is stamped before the first, within the second or after the third."""
    skewed = (window[0] - LARGEST_SKEW - HOUR, window[1] + LARGEST_SKEW + HOUR)
    return min(EARLIEST_PLAUSIBLE, skewed[0]), skewed, window[0] + FURTHEST_AHEAD - HOUR


def _hours_feeding(connection: Connection, day: date) -> Iterator[float]:
    columns = read_hours.c
    past, skewed, future = _possible_stamps(span_of(day, day, UTC, READ_REACH))
    query = select(columns.hour_us, columns.least_lag_us).where(columns.reads > columns.pruned)
    for stamped in (
        columns.hour_us < _microseconds(past),
        columns.hour_us.between(*map(_microseconds, skewed)),
        columns.hour_us > _microseconds(future),
    ):
        for hour, lag in connection.execute(query.where(stamped)).all():
            if day in days_fed_by(hour / 1e6, lag / 1e6):
                yield hour / 1e6


def _microseconds(seconds: float) -> int:
    return round(seconds) * 1_000_000


def _table(rows: Sequence[Sequence[Any]], types: dict[str, str]) -> pd.DataFrame:
    columns = zip(*rows, strict=True) if rows else [()] * len(types)
    return pd.DataFrame(
        {
            name: pd.Categorical(np.array(values, object))
            if kind == "category"
            else np.array(values, kind)
            for (name, kind), values in zip(types.items(), columns, strict=True)
        }
    )
