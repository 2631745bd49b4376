"""Which days new records and changed settings make stale."""

from collections.abc import Iterator
from datetime import UTC, date, tzinfo
from typing import Any

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Select,
    Table,
    cast,
    extract,
    func,
    insert,
    select,
    update,
)

from clinicloop.common.time_spans import DAY, HOUR, VISIT_REACH, days_near, span_of
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.arrivals.feed import current_revision
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.tables import raw
from clinicloop.warehouse.tables.visits import feed_losses, presence_days, visit_progress, visits
from clinicloop.warehouse.visits.progress import (
    RebuildProgress,
    mark_stale,
    read_progress,
    rules_of,
    take_turn,
)
from clinicloop.warehouse.visits.reads import FAULT_MEMORY, IS_CHANGE, days_fed_by
from ingest.presence.clocks import plausible
from ingest.presence.tracking import READ_REACH

_LONGEST_LOSS = 366 * DAY
_QUARTER = HOUR / 4
_ROWS_AT_ONCE = 10_000

Revisions = tuple[int, int]
Loss = tuple[str, float, float]


def note_changes(warehouse: Warehouse, settings: Settings) -> None:
    """Moves the watermark up to the newest records, and queues the days that they touch."""
    zone = settings.zone
    presence_rules, visit_rules = rules_of(settings)
    with warehouse.read() as connection:
        before = read_progress(connection)
        after = RebuildProgress(
            before.turn, current_revision(connection), presence_rules, visit_rules
        )
        if after == before:
            return
        new, everything = (before.revision + 1, after.revision), (0, after.revision)
        losses = losses_among(connection, new)
        presence = _presence_days(connection, new)
        if presence_rules != before.presence_rules:
            presence |= _unpruned_days(connection, everything)
        if visit_rules == before.visit_rules:
            days = _visit_days(connection, new, zone)
        else:
            days = _visit_days(connection, everything, zone) | _built_days(connection, zone)
        for _, since, until in losses:
            days.update(days_near(since, until, zone, VISIT_REACH))
            presence.update(days_near(since, until, UTC, READ_REACH))

    with take_turn(warehouse, before) as connection:
        connection.execute(
            update(visit_progress).values(
                revision=after.revision, presence_rules=presence_rules, visit_rules=visit_rules
            )
        )
        if losses:
            rows = [{"reader": name, "since": since, "until": to} for name, since, to in losses]
            connection.execute(insert(feed_losses), rows)
        mark_stale(connection, "presence", presence)
        mark_stale(connection, "visits", days)


def visit_days_of(presence_day: date, zone: tzinfo) -> Iterator[date]:
    return days_near(*span_of(presence_day, presence_day, UTC), zone, VISIT_REACH)


def _among(table: Table, revisions: Revisions, *columns: str) -> Select[*tuple[Any, ...]]:
    query = select(*table.c[columns]).where(table.c.revision.between(*revisions))
    return query.execution_options(yield_per=_ROWS_AT_ONCE)


def losses_among(connection: Connection, revisions: Revisions) -> list[Loss]:
    query = _among(raw.reader_signals, revisions, "reader", "time", "until", "received_at")
    losses = []
    for row in connection.execute(query.where(raw.reader_signals.c.kind.in_(("overflow", "gap")))):
        since, received = row.time.timestamp(), row.received_at.timestamp()
        lasting = min(max((row.until or row.time).timestamp() - since, 0.0), _LONGEST_LOSS)
        if not plausible(since, received):  # a reader reports an overflow as it ends
            lasting = min(lasting, DAY)
            since = received - lasting
        losses.append((row.reader, since, since + lasting))
    return losses


def _presence_days(connection: Connection, revisions: Revisions) -> set[date]:
    days: set[date] = set()
    hours = _among(raw.read_hours, revisions, "hour_us", "least_lag_us")
    for hour, lag in connection.execute(hours):
        days |= days_fed_by(hour / 1e6, lag / 1e6)
    signals = raw.reader_signals.c
    in_hours = [
        cast(extract("epoch", time), BigInteger) // int(HOUR)
        for time in (signals.time, signals.received_at)
    ]
    pairs = select(*in_hours).where(signals.revision.between(*revisions)).distinct()
    for row in connection.execute(pairs):
        sent, received = row[0], row[1]
        days |= days_fed_by(sent * HOUR, (received - sent) * HOUR)
    changes = select(func.min(signals.time), func.max(signals.time)).where(IS_CHANGE)
    first, last = connection.execute(changes.where(signals.revision.between(*revisions))).one()
    if first:  # a fault that is told once lasts into the days after it too
        day = presence_days.c.day
        after = day.between(first.date(), min(last.date(), date.max - FAULT_MEMORY) + FAULT_MEMORY)
        days.update(connection.scalars(select(day).where(after, ~presence_days.c.pruned)))
    return days


def _unpruned_days(connection: Connection, revisions: Revisions) -> set[date]:
    pruned = connection.scalars(select(presence_days.c.day).where(presence_days.c.pruned)).all()
    return _presence_days(connection, revisions).difference(pruned)


def _visit_days(connection: Connection, revisions: Revisions, zone: tzinfo) -> set[date]:
    records, events = raw.appointment_records.c.revision, raw.stage_events.c.revision
    return days_touched_by(
        connection, records.between(*revisions), events.between(*revisions), zone
    )


def days_touched_by(
    connection: Connection, records: ColumnElement[bool], events: ColumnElement[bool], zone: tzinfo
) -> set[date]:
    """The days that some records bear on: for an appointment, all it was ever on under any id."""
    columns = raw.appointment_records.c
    changed = columns.appointment_id.in_(
        select(columns.appointment_id).where(records).correlate(None)
    )
    placers = select(columns.placer_id).where(changed).correlate(None)
    linked = select(columns.appointment_id).where(columns.placer_id.in_(placers)).correlate(None)
    starts = select(columns.start).distinct()
    queries = (
        starts.where(changed),
        starts.where(columns.appointment_id.in_(linked)),
        select(raw.stage_events.c.time).where(events),
    )
    quarters: set[float] = set()  # every midnight falls on a quarter of an hour
    for query in queries:
        times = connection.scalars(query.execution_options(yield_per=_ROWS_AT_ONCE))
        quarters.update(time.timestamp() // _QUARTER * _QUARTER for time in times if time)
    return {day for time in quarters for day in days_near(time, time, zone, VISIT_REACH)}


def _built_days(connection: Connection, zone: tzinfo) -> set[date]:
    days = set(connection.scalars(select(visits.c.day).distinct()))
    for presence_day in connection.scalars(select(presence_days.c.day)).all():
        days.update(visit_days_of(presence_day, zone))
    return days
