"""The record of each calendar's nights: what was found, what was decided and why."""

from datetime import UTC, date, datetime
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, select

from clinicloop.common.messages import Message
from clinicloop.warehouse.database import upsert
from clinicloop.warehouse.tables.policies import nights

State = Literal["checked", "estimated", "solved", "gated", "published", "held", "failed"]


class Finding(NamedTuple):
    """What a data check saw. A blocking one holds the night's policies."""

    check: str
    message: Message
    blocking: bool


class AccessFigures(NamedTuple):
    """Days count from the first day wanted. None is a figure that the records cannot give."""

    requests: int
    declined: int
    dated: int
    """The bookings whose days to visit are known."""
    first_day_assumed: int
    """Those of them whose record does not say which day was wanted."""
    days_to_visit_median: int | None
    days_to_visit_p90: int | None
    within_target: float | None
    declined_share: float
    third_next_available: float | None
    continuity: float | None = None
    """Of those seen whose record names a usual provider, the share for whom it is this one."""


class MeasuredAccess(NamedTuple):
    first: date
    last: date
    overall: AccessFigures
    by_complaint: dict[str, AccessFigures]

    def to_dict(self) -> dict[str, Any]:
        return {
            "first": self.first.isoformat(),
            "last": self.last.isoformat(),
            "overall": self.overall._asdict(),
            "by_complaint": {name: each._asdict() for name, each in self.by_complaint.items()},
        }


class Night(NamedTuple):
    calendar: str
    through: date
    state: State
    findings: list[Finding]
    reasons: list[Message]
    """Why it was held or failed."""
    estimate: str | None
    """The digest of its estimates."""
    updated_at: datetime
    accepted_estimate: str | None = None
    """That of the last run of this night whose data passed the gate, or was forced through."""


class PublishedDate(NamedTuple):
    """What a night's publication did to a date, and the version that it left live."""

    day: date
    outcome: str
    version: int | None


def record_night(
    connection: Connection, calendar: str, through: date, state: State, **fields: Any
) -> None:
    if "findings" in fields:
        fields["findings"] = [
            each._asdict() | {"message": each.message.to_stored()} for each in fields["findings"]
        ]
    if "dates" in fields:
        fields["dates"] = [[day.isoformat(), *rest] for day, *rest in fields["dates"]]
    fields["reasons"] = [reason.to_stored() for reason in fields.get("reasons", ())]
    changes = {"state": state, "updated_at": datetime.now(UTC), **fields}
    upsert(connection, nights, {"calendar": calendar, "through": through, "findings": []}, changes)


def latest_night(
    connection: Connection, calendar: str, *conditions: ColumnElement[bool]
) -> Night | None:
    """The night with the newest data among those that meet the conditions."""
    query = select(*nights.c[Night._fields]).where(nights.c.calendar == calendar, *conditions)
    row = connection.execute(query.order_by(nights.c.through.desc()).limit(1)).first()
    if row is None:
        return None
    read = Message.from_stored
    findings = [Finding(**each | {"message": read(each["message"])}) for each in row.findings]
    return Night(*row)._replace(findings=findings, reasons=list(map(read, row.reasons)))


def find_night(connection: Connection, calendar: str, through: date) -> Night | None:
    return latest_night(connection, calendar, nights.c.through == through)


def last_estimated_night(
    connection: Connection, calendar: str, through: date = date.max
) -> Night | None:
    estimated = nights.c.estimate.is_not(None)
    return latest_night(connection, calendar, nights.c.through <= through, estimated)


def last_accepted_night(connection: Connection, calendar: str, through: date) -> Night | None:
    accepted = nights.c.accepted_estimate.is_not(None)
    return latest_night(connection, calendar, nights.c.through <= through, accepted)


def published_dates(connection: Connection, calendar: str, through: date) -> list[PublishedDate]:
    """What a night's last publication did with each date. Earlier releases kept no such list."""
    query = select(nights.c.dates).where(nights.c.calendar == calendar, nights.c.through == through)
    stored = connection.scalar(query) or ()
    return [PublishedDate(date.fromisoformat(day), *rest) for day, *rest in stored]


def latest_access(connection: Connection, calendar: str) -> MeasuredAccess | None:
    """The access that the last estimated night measured."""
    query = select(nights.c.access).where(nights.c.calendar == calendar)
    query = query.where(nights.c.estimate.is_not(None)).order_by(nights.c.through.desc())
    if not (stored := connection.scalar(query.limit(1))):
        return None
    return MeasuredAccess(
        date.fromisoformat(stored["first"]),
        date.fromisoformat(stored["last"]),
        AccessFigures(**stored["overall"]),
        {name: AccessFigures(**each) for name, each in stored["by_complaint"].items()},
    )


def unsolved_nights(connection: Connection) -> list[tuple[str, date]]:
    query = select(nights.c.calendar, nights.c.through).where(nights.c.state == "estimated")
    return [(calendar, through) for calendar, through in connection.execute(query)]
