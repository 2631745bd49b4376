"""Whether each reader's radio and antennas work now, kept up as its messages are stored."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import groupby
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, select

from clinicloop.warehouse.bulk import insert_or_update, time_text
from clinicloop.warehouse.tables.raw import from_microseconds, reader_parts
from ingest.records import EARLIEST_PLAUSIBLE, LATE_READ_SECONDS

ReadRow = tuple[int, str, int, str, float | None, int]


class Part(NamedTuple):
    reader: str
    port: int  # 0 is the radio
    stated_at: datetime
    failed_since: datetime | None
    in_use: bool  # it has been connected


def load_parts(connection: Connection) -> list[Part]:
    query = select(reader_parts).order_by(*reader_parts.primary_key)
    return [Part(*row) for row in connection.execute(query)]


def note_stated_parts(connection: Connection, signals: Sequence[Row[Any]]) -> None:
    """Notes which parts work or have failed, as these rows of `reader_signals` state."""
    known = {part[:2]: part for part in load_parts(connection)}
    parts = dict(known)
    ordered = sorted(
        signals, key=lambda row: (row.reader, _when(row.time, row.received_at), row.time)
    )
    for _, alike in groupby(ordered, lambda r: (r.reader, r.kind, r.antenna, r.working, r.failed)):
        run = list(alike)
        signal = run[0]
        first, last = (_when(row.time, row.received_at) for row in (signal, run[-1]))
        for port, works in _statements(signal):
            part = parts.get((signal.reader, port)) or Part(signal.reader, port, first, None, False)
            if last >= part.stated_at:
                parts[signal.reader, port] = part._replace(
                    stated_at=last,
                    failed_since=None if works else part.failed_since or max(first, part.stated_at),
                    in_use=part.in_use or works or signal.kind == "antenna_down",
                )
    _save(connection, (part for key, part in parts.items() if part != known.get(key)))


def note_reading_parts(connection: Connection, groups: Iterable[Sequence[ReadRow]]) -> None:
    """Ends the fault of each part that read, since word of that may be lost. Groups are sorted."""
    failed = [part for part in load_parts(connection) if part.failed_since]
    readers = {part.reader for part in failed}
    mended = {}
    for rows in groups:
        if rows and rows[0][1] in readers:
            latest = {row[2]: row for row in rows} | {0: rows[-1]}
            for part in failed:
                if part.reader == rows[0][1] and (row := latest.get(part.port)):
                    when = _when(from_microseconds(row[0]), from_microseconds(row[5]))
                    if when - part.stated_at > timedelta(seconds=LATE_READ_SECONDS):
                        mended[part] = part._replace(stated_at=when, failed_since=None, in_use=True)
    _save(connection, mended.values())


def _statements(signal: Row[Any]) -> Iterator[tuple[int, bool]]:
    if signal.kind in ("antenna_up", "antenna_down") and signal.antenna:
        yield signal.antenna, signal.kind == "antenna_up"
    stated = signal.working | signal.failed
    for port in range(stated.bit_length()):
        if stated >> port & 1:
            yield port, bool(signal.working >> port & 1)


def _when(stamp: datetime, arrival: datetime) -> datetime:
    """A message's time by its reader's clock, which keeps a file's order, unless plainly wrong."""
    return min(stamp, arrival) if stamp.timestamp() >= EARLIEST_PLAUSIBLE else arrival


def _save(connection: Connection, parts: Iterable[Part]) -> None:
    insert_or_update(
        connection,
        reader_parts,
        Part._fields,
        [
            (reader, port, time_text(stated), failed and time_text(failed), in_use)
            for reader, port, stated, failed, in_use in parts
        ],
        ", ".join(f"{name} = excluded.{name}" for name in Part._fields[2:]),
    )
