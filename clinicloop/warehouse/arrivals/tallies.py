"""Keeping the small tables that sum up the raw records, in the transaction that stores those."""

from collections import Counter
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection

from clinicloop.warehouse.arrivals.reader_parts import note_stated_parts
from clinicloop.warehouse.bulk import insert_or_update, time_text
from clinicloop.warehouse.tables import raw

WILLS = ("connected", "disconnected")


class ReadHour(NamedTuple):
    """The new reads of one row of `read_hours`."""

    hour_us: int
    reader: str
    received_hour_us: int
    reads: int
    least_lag_us: int
    last_received_us: int


def note_reads(connection: Connection, hours: list[ReadHour], revision: int) -> None:
    insert_or_update(
        connection,
        raw.read_hours,
        (*ReadHour._fields[:-1], "pruned", "revision"),
        [(*hour[:-1], 0, revision) for hour in hours],
        "reads = read_hours.reads + excluded.reads, revision = excluded.revision, "
        + _set_unless("read_hours", "least_lag_us", "<"),
    )
    by_arrival = sorted(hours, key=lambda hour: hour.last_received_us)
    latest = {hour.reader: hour.last_received_us for hour in by_arrival}
    insert_or_update(
        connection,
        raw.readers_heard,
        ("reader", "last_read_at"),
        [(reader, time_text(raw.from_microseconds(at))) for reader, at in latest.items()],
        _set_unless("readers_heard", "last_read_at", ">"),
    )


def note_signals(connection: Connection, revision: int) -> None:
    columns = raw.reader_signals.c
    query = raw.reader_signals.select().where(columns.revision == revision, columns.reader != "")
    latest: dict[str, tuple[str, str, str, str | None]] = {}
    wills: dict[str, str] = {}
    signals = connection.execute(query.order_by(columns.id)).all()
    note_stated_parts(connection, signals)
    for row in signals:
        if row.kind in WILLS:
            wills[row.reader] = row.kind
        latest[row.reader] = (
            row.reader,
            row.kind,
            time_text(row.received_at),
            wills.get(row.reader),
        )
    insert_or_update(
        connection,
        raw.readers_heard,
        ("reader", "last_signal", "last_signal_at", "last_will"),
        list(latest.values()),
        "last_signal = excluded.last_signal, last_signal_at = excluded.last_signal_at, "
        "last_will = coalesce(excluded.last_will, readers_heard.last_will) "
        "WHERE (readers_heard.last_signal_at > excluded.last_signal_at) IS NOT TRUE",
    )


def note_arrivals(connection: Connection, new: Counter[str], now: datetime) -> None:
    quarter = now.replace(minute=now.minute // 15 * 15, second=0, microsecond=0)
    insert_or_update(
        connection,
        raw.arrivals,
        ("kind", "quarter", "stored", "last_at"),
        [(kind, time_text(quarter), count, time_text(now)) for kind, count in new.items()],
        "stored = arrivals.stored + excluded.stored, " + _set_unless("arrivals", "last_at", ">"),
    )


def _set_unless(table: str, column: str, better: str) -> str:
    """SQL that keeps the stored value if it is `better`, since a replay brings old times."""
    old, new = f"{table}.{column}", f"excluded.{column}"
    return f"{column} = CASE WHEN {old} {better} {new} THEN {old} ELSE {new} END"
