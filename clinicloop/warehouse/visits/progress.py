"""How far the visits have come, and taking turns to write.

Work is done outside any transaction, so that the listener is never kept waiting. It is saved only
if no other run has written meanwhile; otherwise it may be out of date, and is done again.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from typing import Literal, NamedTuple

from sqlalchemy import Connection, delete, func, select, update

from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.database import Warehouse, insert_into
from clinicloop.warehouse.tables.visits import stale_days, visit_progress

# Raise it when the same records would give other visits: history is then rebuilt.
METHOD_VERSION = 2

StaleKind = Literal["presence", "visits"]


class OvertakenError(Exception):
    """Another run wrote first."""


class RebuildProgress(NamedTuple):
    turn: int
    revision: int
    presence_rules: str
    visit_rules: str


def read_progress(connection: Connection) -> RebuildProgress:
    return RebuildProgress._make(connection.execute(select(visit_progress)).one())


@contextmanager
def take_turn(warehouse: Warehouse, progress: RebuildProgress) -> Iterator[Connection]:
    with warehouse.write() as connection:
        mine = update(visit_progress).where(visit_progress.c.turn == progress.turn)
        if not connection.execute(mine.values(turn=progress.turn + 1)).rowcount:
            raise OvertakenError
        yield connection


def rules_of(settings: Settings) -> tuple[str, str]:
    """Digests of the settings that presence days and visits depend on."""
    presence = [
        {name: zone.model_dump() for name, zone in settings.zones.items()},
        settings.rfid.staff,
        sorted(settings.rfid.ignore),
    ]
    visits = [
        settings.timezone,
        {name: sorted(calendar.aliases) for name, calendar in settings.calendars.items()},
        settings.booking.walk_in_within_minutes,
        *sorted(settings.block_types),
    ]
    return _digest(presence), _digest(visits)


def _digest(rules: object) -> str:
    text = json.dumps([METHOD_VERSION, rules], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def first_stale(connection: Connection, kind: StaleKind, most: int) -> list[date]:
    days = select(stale_days.c.day).where(stale_days.c.kind == kind).order_by(stale_days.c.day)
    return list(connection.scalars(days.limit(most)))


def count_stale(connection: Connection) -> int:
    return connection.scalar(select(func.count()).select_from(stale_days)) or 0


def mark_stale(connection: Connection, kind: StaleKind, days: Iterable[date]) -> None:
    if rows := [{"kind": kind, "day": day} for day in days]:
        connection.execute(insert_into(connection, stale_days).on_conflict_do_nothing(), rows)


def mark_done(connection: Connection, kind: StaleKind, days: Iterable[date]) -> None:
    columns = stale_days.c
    connection.execute(delete(stale_days).where(columns.kind == kind, columns.day.in_(list(days))))
