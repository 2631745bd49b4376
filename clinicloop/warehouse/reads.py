"""Loading what the readers sent around a UTC day, whatever their clocks made of it."""

from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
import orjson
import pandas as pd
from sqlalchemy import ColumnElement, Connection, Text, cast, exists, func, or_, select, true

from clinicloop.common.time_spans import HOUR, at, days_near, span_of
from clinicloop.warehouse.raw_tables import read_hours, reader_signals, reads
from ingest.presence.clocks import (
    FURTHEST_AHEAD,
    LARGEST_SKEW,
    may_be_skew,
    plausible,
)
from ingest.presence.spans import Span
from ingest.presence.tracking import READ_REACH
from ingest.records import EARLIEST_PLAUSIBLE, LATE_READ_SECONDS, RADIO

FAULT_MEMORY = timedelta(days=31)

_signals = reader_signals.c
# Said once, as it happens. A heartbeat that lists the ports says all again each time.
IS_CHANGE = _signals.kind.in_(("antenna_up", "antenna_down")) | (
    _signals.working + _signals.failed == RADIO
)


def days_fed_by(time: float, lag: float) -> set[date]:
    """The UTC days that an hour's reads may count for, once their clock is set right."""
    starts = [time] if plausible(time, time + lag) else []
    if may_be_skew(time, time + lag):
        starts.append(time + lag)
    return {day for start in starts for day in days_near(start, start + HOUR, UTC, READ_REACH)}


def load_reads(connection: Connection, *days: date) -> pd.DataFrame:
    stamped = [
        reads.c.time_us.between(_microseconds(hour), _microseconds(hour + HOUR) - 1)
        for hour in sorted({hour for day in days for hour in _hours_feeding(connection, day)})
    ]
    columns = reads.c["reader", "antenna", "tag", "time_us", "received_us", "rssi"]
    reader, antenna, tag, stamp, arrival, rssi = _by_column(connection, columns, stamped)
    return _messages(reader, antenna, stamp, arrival).assign(
        tag=_names(tag), rssi=np.array(rssi, float)
    )


def load_signals(connection: Connection, day: date) -> pd.DataFrame:
    columns = reader_signals.c
    window = span_of(day, day, UTC, READ_REACH)
    past, skewed, future = _possible_stamps(window)
    since, until = map(at, window)
    near = or_(columns.time.between(since, until), columns.received_at.between(since, until))
    stamped = (
        columns.time < at(past),
        columns.time.between(at(skewed[0]), at(skewed[1])),
        columns.time > at(future),
    )
    values = _by_column(
        connection,
        columns["reader", "antenna", "kind", "working", "failed", "time", "received_at"],
        [each & near & columns.kind.not_in(("overflow", "gap")) for each in stamped],
    )
    start = since.replace(tzinfo=None).isoformat()
    for fault in _standing_faults(connection, since):
        for known, value in zip(values, (*fault, start, start), strict=True):
            known.append(value)
    reader, antenna, kind, working, failed, stamp, arrival = values
    return _messages(reader, antenna, stamp, arrival).assign(
        kind=_names(kind), working=np.array(working, np.int64), failed=np.array(failed, np.int64)
    )


def _standing_faults(connection: Connection, moment: datetime) -> Iterator[tuple[Any, ...]]:
    """The signals that told of a fault before `moment`, with no word or read to end it by then."""
    fields = _signals["reader", "antenna", "kind", "working", "failed"]
    last = func.max(_signals.time).label("last")
    query = select(*fields, last).where(
        IS_CHANGE, _signals.time.between(moment - FAULT_MEMORY, moment)
    )
    changes = connection.execute(query.group_by(*fields).order_by(last))
    for change in {(row.reader, row.antenna): row for row in changes}.values():
        if change.failed or change.kind == "antenna_down":
            after = _microseconds(change.last.timestamp() + LATE_READ_SECONDS)
            heard = exists().where(
                reads.c.time_us.between(after, _microseconds(moment.timestamp())),
                reads.c.reader == change.reader,
                reads.c.antenna == change.antenna if change.antenna else true(),
            )
            if not connection.scalar(select(heard)):
                yield tuple(change[:-1])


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
        columns.hour_us.between(_microseconds(skewed[0]), _microseconds(skewed[1])),
        columns.hour_us > _microseconds(future),
    ):
        for hour, lag in connection.execute(query.where(stamped)).all():
            if day in days_fed_by(hour / 1e6, lag / 1e6):
                yield hour / 1e6


def _microseconds(seconds: float) -> int:
    return round(seconds) * 1_000_000


def _by_column(
    connection: Connection,
    columns: Iterable[ColumnElement[Any]],
    parts: Iterable[ColumnElement[bool]],
) -> list[list[Any]]:
    """Each column comes as one JSON array, at a third of the cost of fetching rows."""
    gather = func.json_group_array if connection.dialect.name == "sqlite" else func.json_agg
    query = select(*(cast(gather(column), Text) for column in columns))
    values: list[list[Any]] = [[] for _ in query.selected_columns]
    for part in parts:
        for known, text in zip(values, connection.execute(query.where(part)).one(), strict=True):
            known += orjson.loads(text or "[]")
    return values


def _messages(
    reader: list[str], antenna: list[int], stamp: list[Any], arrival: list[Any]
) -> pd.DataFrame:
    """Times are in microseconds or ISO text."""
    stamps, arrivals = (
        np.array(times, "datetime64[us]").view(np.int64) for times in (stamp, arrival)
    )
    return pd.DataFrame(
        {
            "reader": _names(reader),
            "antenna": np.array(antenna, int),
            "stamp": stamps / 1e6,
            "arrival": arrivals / 1e6,
        }
    )


def _names(texts: list[str]) -> pd.Categorical:
    codes, names = pd.factorize(np.array(texts, object), sort=True)
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype="str"))
