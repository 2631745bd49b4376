"""The record of each calendar's nights: what was found, what was decided and why."""

from datetime import UTC, date, datetime
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, select

from clinicloop.warehouse.database import upsert
from clinicloop.warehouse.policy_tables import nights

State = Literal["checked", "estimated", "solved", "gated", "published", "held", "failed"]


class Finding(NamedTuple):
    """What a data check saw. A blocking one holds the night's policies."""

    check: str
    message: str
    blocking: bool


class Night(NamedTuple):
    calendar: str
    through: date
    state: State
    findings: list[Finding]
    reasons: list[str]
    """Why it was held or failed."""
    estimate: str | None
    """The digest of its estimates."""
    updated_at: datetime


def record_night(
    connection: Connection, calendar: str, through: date, state: State, **fields: Any
) -> None:
    if "findings" in fields:
        fields["findings"] = [finding._asdict() for finding in fields["findings"]]
    changes = {"state": state, "reasons": [], "updated_at": datetime.now(UTC), **fields}
    upsert(connection, nights, {"calendar": calendar, "through": through, "findings": []}, changes)


def latest_night(
    connection: Connection, calendar: str, *conditions: ColumnElement[bool]
) -> Night | None:
    """The night with the newest data among those that meet the conditions."""
    query = select(nights).where(nights.c.calendar == calendar, *conditions)
    row = connection.execute(query.order_by(nights.c.through.desc()).limit(1)).first()
    if row is None:
        return None
    return Night(**{**row._asdict(), "findings": [Finding(**found) for found in row.findings]})


def find_night(connection: Connection, calendar: str, through: date) -> Night | None:
    return latest_night(connection, calendar, nights.c.through == through)


def last_estimated_night(connection: Connection, calendar: str) -> Night | None:
    return latest_night(connection, calendar, nights.c.estimate.is_not(None))


def last_published_night(connection: Connection, calendar: str, before: date) -> Night | None:
    earlier = nights.c.through < before
    return latest_night(connection, calendar, earlier, nights.c.state == "published")


def unsolved_nights(connection: Connection) -> list[tuple[str, date]]:
    query = select(nights.c.calendar, nights.c.through).where(nights.c.state == "estimated")
    return [(calendar, through) for calendar, through in connection.execute(query)]
