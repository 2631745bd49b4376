"""Who changed what is live, when and why."""

import getpass
from datetime import UTC, datetime
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from clinicloop.warehouse.tables.policies import audit_entries

NIGHTLY_RUN = "nightly run"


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
    entry = AuditEntry(datetime.now(UTC), actor, action, calendar, detail, storable)
    connection.execute(audit_entries.insert(), entry._asdict())


def audit_trail(connection: Connection, calendar: str | None, limit: int) -> list[AuditEntry]:
    """The entries of the audit trail, newest first."""
    query = select(*(audit_entries.c[name] for name in AuditEntry._fields))
    if calendar is not None:
        query = query.where(audit_entries.c.calendar == calendar)
    rows = connection.execute(query.order_by(audit_entries.c.id.desc()).limit(limit))
    return [AuditEntry(*row) for row in rows]


def last_audit_id(connection: Connection) -> int:
    return int(connection.scalar(select(func.max(audit_entries.c.id))) or 0)
