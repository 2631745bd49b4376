"""Deleting the policies and estimates that later nights have superseded."""

from collections import Counter
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

from sqlalchemy import Column, Connection, MetaData, delete, exc, exists, func, select, tuple_

from clinicloop.warehouse.bulk import among
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.policies.nights import last_accepted_night
from clinicloop.warehouse.policies.versions import newest_through, publishing_lock
from clinicloop.warehouse.tables.policies import (
    candidates,
    day_results,
    documents,
    live_policies,
    nights,
    policy_versions,
    solutions,
)

_ROWS_AT_ONCE = 500
_LONGEST_NIGHT = timedelta(hours=6)  # one that has not moved for longer was killed
_DAY = timedelta(days=1)


def prune_superseded(warehouse: Warehouse, keep_days: int, through: date) -> dict[str, int]:
    """Deletes superseded versions, nights and documents, and says how many of each went.

    Age counts back from each calendar's newest policy, so one whose nights have stopped keeps all
    that it could go back to.
    """
    with warehouse.read() as connection:
        # A night under way holds digests that it has not stored yet.
        if _night_under_way(connection):
            return {}
        calendars = connection.scalars(select(nights.c.calendar).distinct()).all()
    deleted: Counter[str] = Counter()
    for calendar in calendars:
        with warehouse.write(publishing_lock(calendar)) as connection:
            newest = min(through, newest_through(connection, calendar) or date.min)
            if (newest - date.min).days > keep_days:
                cutoff = newest - timedelta(days=keep_days)
                deleted["versions"] += _delete_versions(connection, calendar, cutoff)
                deleted["nights"] += _delete_nights(connection, calendar, cutoff)
    with suppress(exc.IntegrityError):  # a night has begun and wants one; the rest can wait
        deleted["documents"] = _delete_unused_documents(warehouse)
    return dict(+deleted)


def _night_under_way(connection: Connection) -> bool:
    unfinished = nights.c.state.not_in(("published", "held", "failed"))
    lately = nights.c.updated_at > datetime.now(UTC) - _LONGEST_NIGHT
    return bool(connection.scalar(select(exists().where(unfinished, lately))))


def _delete_versions(connection: Connection, calendar: str, cutoff: date) -> int:
    """Deletes old versions but a day's last, and any from its eve's data, which were live on it.

    It keeps all where an operator's pin or rollback left an earlier one live.
    """
    columns, live, results = policy_versions.c, live_policies.c, day_results.c
    old = (columns.calendar == calendar) & (columns.day < cutoff)
    last = func.max(columns.version).over(partition_by=columns.day).label("last")
    query = (
        select(columns.day, columns.version, columns.through, last, live.pinned)
        .add_columns(live.version.label("live"), results.version.label("judged"))
        .outerjoin(live_policies, (live.calendar == calendar) & (live.day == columns.day))
        .outerjoin(day_results, (results.calendar == calendar) & (results.day == columns.day))
    )
    superseded = [
        (row.day, row.version)
        for row in connection.execute(query.where(old))
        if row.live in (None, row.last)
        and not row.pinned
        and row.version not in (row.last, row.judged)
        and row.through < row.day - _DAY
    ]
    for first in range(0, len(superseded), _ROWS_AT_ONCE):
        keys = superseded[first : first + _ROWS_AT_ONCE]
        chosen = tuple_(columns.day, columns.version).in_(keys)
        connection.execute(delete(policy_versions).where(old, chosen))
    return len(superseded)


def _delete_nights(connection: Connection, calendar: str, cutoff: date) -> int:
    """Deletes old nights but the last accepted, whose estimates the gate compares new ones with."""
    good = last_accepted_night(connection, calendar, date.max)
    # So do the last two solves: run again, the newest night must start from the same one.
    solved = select(candidates.c.through).where(candidates.c.calendar == calendar).distinct()
    newest = connection.scalars(solved.order_by(candidates.c.through.desc()).limit(2)).all()
    for table, before in ((candidates, min([cutoff, *newest])), (nights, cutoff)):
        old = (table.c.calendar == calendar) & (table.c.through < before)
        if good:
            old &= table.c.through != good.through
        deleted = connection.execute(delete(table).where(old)).rowcount
    return deleted


def _delete_unused_documents(warehouse: Warehouse) -> int:
    with warehouse.read() as connection:
        users = [select(column) for column in _digest_columns(connection)]
        unused = connection.scalars(select(documents.c.digest).except_(*users)).all()
    for first in range(0, len(unused), _ROWS_AT_ONCE):
        digests = unused[first : first + _ROWS_AT_ONCE]
        with warehouse.write() as connection:
            for column in (solutions.c.solution, documents.c.digest):
                connection.execute(delete(column.table).where(among(connection, column, digests)))
    return len(unused)


def _digest_columns(connection: Connection) -> list[Column[str]]:
    """The columns that name a document, asked of the database so that later tables count too.

    `solutions` only remembers what was solved, and forgets a solution along with its document.
    """
    schema = MetaData()
    schema.reflect(connection)
    digest = schema.tables[documents.name].c.digest
    return [
        column
        for table in schema.tables.values()
        if table.name not in (documents.name, solutions.name)
        for column in table.columns
        if column.references(digest) or getattr(column.type, "length", None) == 64
    ]
