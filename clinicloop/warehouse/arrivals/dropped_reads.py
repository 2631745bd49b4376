"""Overflows, worked out from the running count of lost reads in a Zebra reader's heartbeats."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import pairwise

from sqlalchemy import Connection, select

from clinicloop.warehouse.bulk import insert_new, time_text
from clinicloop.warehouse.tables.raw import reader_signals
from ingest.records import EARLIEST_PLAUSIBLE, ReaderSignal

_FURTHEST_APART = timedelta(days=7)
_COLUMNS = ("reader", "kind", "antenna", "time", "until", "received_at")


def note_dropped_reads(
    connection: Connection, heartbeats: Iterable[ReaderSignal], now: datetime, revision: int
) -> None:
    """Stores an overflow wherever these stored heartbeats show that reads were lost."""
    times: defaultdict[str, list[datetime]] = defaultdict(list)
    for each in heartbeats:
        # A clock that was reset leaves no order. The next good one is compared with the last.
        if each.time.timestamp() >= EARLIEST_PLAUSIBLE and each.time - now < _FURTHEST_APART:
            times[each.reader].append(each.time)
    rows = [
        (reader, "overflow", 0, time_text(since), time_text(until), time_text(now))
        for reader, own in times.items()
        for since, until in _lossy_spans(connection, reader, min(own), max(own))
    ]
    insert_new(connection, reader_signals, _COLUMNS, rows, revision)


def _lossy_spans(
    connection: Connection, reader: str, first: datetime, last: datetime
) -> Iterator[tuple[datetime, datetime]]:
    """The count starts again with the reader, so any change but one to zero is a loss."""
    time, dropped = reader_signals.c["time", "dropped"]
    counts = select(time, dropped).where(reader_signals.c.reader == reader, dropped.is_not(None))
    before = counts.where(time < first, time >= first - _FURTHEST_APART).order_by(time.desc())
    after = counts.where(time > last, time <= last + _FURTHEST_APART).order_by(time)
    queries = (
        before.limit(1),
        counts.where(time.between(first, last)).order_by(time),
        after.limit(1),
    )
    for earlier, later in pairwise(row for query in queries for row in connection.execute(query)):
        if later.dropped not in (0, earlier.dropped):
            yield earlier.time, later.time
