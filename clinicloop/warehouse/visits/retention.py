"""Deleting old reads, once every day that they bear on is stored for good."""

from collections import defaultdict
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from itertools import groupby

from sqlalchemy import Connection, delete, func, select, update

from clinicloop.common.time_spans import DAY, at, span_of
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.records.pruned import delete_read_hour, hold_reads
from clinicloop.warehouse.tables.raw import read_hours, reader_signals
from clinicloop.warehouse.tables.visits import presence_days
from clinicloop.warehouse.visits.presence_days import from_document, stored_presence
from clinicloop.warehouse.visits.progress import (
    OvertakenError,
    first_stale,
    read_progress,
    rules_of,
    take_turn,
)
from clinicloop.warehouse.visits.reads import days_fed_by

_DAY_US = int(DAY) * 1_000_000


def prune_reads(warehouse: Warehouse, settings: Settings, through: date) -> int:
    """Deletes the reads from over `rfid.keep_reads_days` before `through`, and says how many.

    A day with reads that the settings do not explain yet is kept that long after they arrived.
    """
    keep = timedelta(days=settings.rfid.keep_reads_days)
    cutoff = max(min(through, settings.today()), date.min + keep) - keep
    with warehouse.read() as connection:
        progress = read_progress(connection)
        outdated = progress.presence_rules != rules_of(settings)[0]
        if outdated or first_stale(connection, "presence", 1):
            return 0
        hours = _expired_hours(connection, cutoff, datetime.now(UTC) - keep)

    deleted = 0
    with suppress(OvertakenError):  # another run is at work; the rest can wait for a night
        for _, of_one_day in groupby(sorted(hours), lambda hour: hour // _DAY_US):
            with take_turn(warehouse, progress) as connection:
                hold_reads(connection)
                for hour in of_one_day:
                    deleted += _delete(connection, hour, hours[hour], progress.revision)
            progress = progress._replace(turn=progress.turn + 1)
        if hours:
            with take_turn(warehouse, progress) as connection:
                _delete_heartbeats(connection, set().union(*hours.values()), progress.revision)
    return deleted


def _expired_hours(
    connection: Connection, cutoff: date, long_ago: datetime
) -> dict[int, set[date]]:
    """The hours of reads that are old enough to prune, with the days that each bears on."""
    columns = read_hours.c
    fed: dict[int, set[date]] = defaultdict(set)
    lately_fed: set[date] = set()
    held = select(*columns["hour_us", "least_lag_us", "received_hour_us"])
    for hour, lag, received in connection.execute(held.where(columns.reads > columns.pruned)):
        days = days_fed_by(hour / 1e6, lag / 1e6)
        fed[hour] |= days
        if received / 1e6 > long_ago.timestamp():
            lately_fed |= days
    waiting = {day for day in lately_fed if day < cutoff and _unexplained(connection, day)}
    return {
        hour: days
        for hour, days in fed.items()
        if all(day < cutoff for day in days) and days.isdisjoint(waiting)
    }


def _unexplained(connection: Connection, day: date) -> bool:
    document, _ = stored_presence(connection, day)
    return document is not None and from_document(document).unexplained > 0


def _delete(connection: Connection, hour: int, days: set[date], counted: int) -> int:
    newest = select(func.max(read_hours.c.revision)).where(read_hours.c.hour_us == hour)
    if connection.execute(newest).scalar_one() > counted:
        return 0
    frozen = update(presence_days).where(presence_days.c.day.in_(days))
    connection.execute(frozen.values(pruned=True))
    return delete_read_hour(connection, hour)


def _delete_heartbeats(connection: Connection, days: set[date], counted: int) -> None:
    """Deletes the heartbeats of days pruned along with both neighbours, which also use them."""
    stored = select(presence_days.c.day).where(~presence_days.c.pruned)
    live = set(connection.scalars(stored))
    columns = reader_signals.c
    for day in {day - timedelta(days=back) for day in days for back in (0, 1)}:
        if live.isdisjoint(day + timedelta(days=offset) for offset in (-1, 0, 1)):
            since, until = map(at, span_of(day, day, UTC))
            connection.execute(
                delete(reader_signals).where(
                    columns.kind == "heartbeat",
                    columns.time >= since,
                    columns.time < until,
                    columns.revision <= counted,
                )
            )
