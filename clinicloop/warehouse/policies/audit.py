"""The audit trail: who changed what is live, and what the server's callers wrote."""

import getpass
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from clinicloop.warehouse.tables.policies import audit_entries, caller_audit_entries

NIGHTLY_RUN = "nightly run"
_CALLERS_ACTIONS = {"reported", "held", "released", "signed in", "token added", "token revoked"}


class AuditEntry(NamedTuple):
    at: datetime
    actor: str
    action: str
    calendar: str
    detail: str
    reason: str


def operator() -> str:
    """The account that runs this command."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"


def add_audit_entry(
    connection: Connection, actor: str, action: str, calendar: str, detail: str, reason: str = ""
) -> None:
    storable = reason.encode(errors="replace").decode()
    add_audit_entries(connection, actor, action, [(calendar, detail)], storable)


def add_audit_entries(
    connection: Connection,
    actor: str,
    action: str,
    subjects: Sequence[tuple[str, str]],
    reason: str = "",
) -> None:
    """Adds an entry for each calendar and detail in `subjects`."""
    now = datetime.now(UTC)
    table = caller_audit_entries if action in _CALLERS_ACTIONS else audit_entries
    entries = [AuditEntry(now, actor, action, *subject, reason)._asdict() for subject in subjects]
    connection.execute(table.insert(), entries)


def audit_trail(
    connection: Connection,
    calendar: str | None,
    limit: int,
    *,
    with_callers: bool = False,
    actor: str | None = None,
    about: str | None = None,
) -> list[AuditEntry]:
    """The entries of the audit trail, newest first. `actor` and `about` may be parts of a text."""
    found: list[AuditEntry] = []
    for table in (audit_entries, caller_audit_entries) if with_callers else (audit_entries,):
        query = select(*(table.c[name] for name in AuditEntry._fields))
        if calendar is not None:
            query = query.where(table.c.calendar == calendar)
        for column, part in ((table.c.actor, actor), (table.c.detail, about)):
            query = query.where(column.icontains(part, autoescape=True)) if part else query
        rows = connection.execute(query.order_by(table.c.id.desc()).limit(limit))
        found += (AuditEntry(*row) for row in rows)
    return sorted(found, key=lambda entry: entry.at, reverse=True)[:limit]


def last_audit_id(connection: Connection) -> int:
    return int(connection.scalar(select(func.max(audit_entries.c.id))) or 0)
