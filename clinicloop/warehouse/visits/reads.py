"""Loading what the readers sent around a UTC day, whatever their clocks made of it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
import orjson
import pandas as pd
from sqlalchemy import ColumnElement, Connection, Text, cast, exists, func, or_, select, true

from clinicloop.common.time_spans import HOUR, at, days_near, span_of
from clinicloop.warehouse.tables.raw import read_hours, reader_signals, reads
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
    starts = _true_starts(time, lag)
    return {day for start in starts for day in days_near(start, start + HOUR, UTC, READ_REACH)}


def _true_starts(time: float, lag: float) -> list[float]:
    starts = [time] if plausible(time, time + lag) else []
    return [*starts, time + lag] if may_be_skew(time, time + lag) else starts


def load_reads(connection: Connection, *days: date) -> pd.DataFrame:
    windows = (span_of(day, day, UTC, READ_REACH) for day in days)
    hours = {hour for window in windows for _, hour in count_reads(connection, window)}
    return _load_reads(connection, [_stamped(hour, hour + HOUR) for hour in sorted(hours)])


def load_stamped(connection: Connection, span: Span, reader: str | None = None) -> pd.DataFrame:
    """The reads between two whole seconds by their readers' own clocks."""
    sender = true() if reader is None else reads.c.reader == reader
    return _load_reads(connection, [_stamped(*span) & sender])


def _stamped(since: float, until: float) -> ColumnElement[bool]:
    return reads.c.time_us.between(_microseconds(since), _microseconds(until) - 1)


def _load_reads(connection: Connection, parts: list[ColumnElement[bool]]) -> pd.DataFrame:
    columns = reads.c["reader", "antenna", "tag", "time_us", "received_us", "rssi"]
    reader, antenna, tag, stamp, arrival, rssi = _by_column(connection, columns, parts)
    return _messages(reader, antenna, stamp, arrival).assign(
        tag=_names(tag), rssi=np.array(rssi, float)
    )


def load_signals(connection: Connection, day: date) -> pd.DataFrame:
    return signals_during(connection, span_of(day, day, UTC, READ_REACH))


def signals_during(
    connection: Connection, window: Span, revisions: tuple[int, int] | None = None
) -> pd.DataFrame:
    """A window's signals and the faults open at its start; or only what those revisions stored."""
    columns = reader_signals.c
    past, skewed, future = _possible_stamps(window)
    since, until = map(at, window)
    near = or_(columns.time.between(since, until), columns.received_at.between(since, until))
    parts: list[ColumnElement[bool]] = [
        columns.time < at(past),
        columns.time.between(at(skewed[0]), at(skewed[1])),
        columns.time > at(future),
    ]
    if revisions:
        parts = [columns.revision.between(*revisions)]
    values = _by_column(
        connection,
        columns["reader", "antenna", "kind", "working", "failed", "time", "received_at"],
        [each & near & columns.kind.not_in(("overflow", "gap")) for each in parts],
    )
    start = since.replace(tzinfo=None).isoformat()
    for fault in () if revisions else _standing_faults(connection, since):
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
    """Bounds on a window's messages: stamped before the first, in the second or after the third."""
    skewed = (window[0] - LARGEST_SKEW - HOUR, window[1] + LARGEST_SKEW + HOUR)
    return min(EARLIEST_PLAUSIBLE, skewed[0]), skewed, window[0] + FURTHEST_AHEAD - HOUR


def count_reads(connection: Connection, window: Span) -> dict[tuple[str, float], int]:
    """Counts the reads that may be the window's, by reader and hour of its clock."""
    columns = read_hours.c
    past, skewed, future = _possible_stamps(window)
    query = select(
        columns.reader, columns.hour_us, columns.least_lag_us, columns.reads - columns.pruned
    ).where(columns.reads > columns.pruned)
    counts: Counter[tuple[str, float]] = Counter()
    feeding = set()
    for stamped in (
        columns.hour_us < _microseconds(past),
        columns.hour_us.between(_microseconds(skewed[0]), _microseconds(skewed[1])),
        columns.hour_us > _microseconds(future),
    ):
        for reader, hour, lag, held in connection.execute(query.where(stamped)).all():
            counts[reader, hour / 1e6] += held
            starts = _true_starts(hour / 1e6, lag / 1e6)
            if any(window[0] - HOUR <= start < window[1] for start in starts):
                feeding.add((reader, hour / 1e6))
    return {batch: counts[batch] for batch in sorted(feeding)}


def last_read_hour(connection: Connection, before: float) -> float | None:
    columns = read_hours.c
    query = select(func.max(columns.hour_us)).where(columns.hour_us < _microseconds(before))
    hour: int | None = connection.scalar(query)
    return None if hour is None else hour / 1e6


def _microseconds(seconds: float) -> int:
    return round(seconds) * 1_000_000


def _by_column(
    connection: Connection,
    columns: Iterable[ColumnElement[Any]],
    parts: Iterable[ColumnElement[bool]],
) -> list[list[Any]]:
    """Fetches each column as one JSON array, at a third of the cost of fetching rows."""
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
    """A table of reads or signals, from columns whose times are microseconds or ISO text."""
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
