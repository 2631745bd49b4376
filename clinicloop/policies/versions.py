"""The versions of a day's policy, and the pointer to the live one."""

from datetime import UTC, date, datetime, timedelta
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, and_, false, func, select

from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.database import insert_into
from clinicloop.warehouse.documents import digest_of
from clinicloop.warehouse.policy_tables import live_policies, policy_versions

# solved: passed the gate. forced: an operator overruled it. carried: an earlier week's policy,
# while newer ones are held. provisional: held, but the day had nothing else.
Origin = Literal["solved", "forced", "carried", "provisional"]


class PolicyVersion(NamedTuple):
    calendar: str
    day: date
    version: int
    through: date
    origin: Origin
    solution: str
    context: str
    published_at: datetime
    live: bool
    pinned: bool

    @property
    def digest(self) -> str:
        """Changes exactly when the served document does."""
        return digest_of(list(self[: self._fields.index("live")]))

    def age_days(self, today: date) -> int:
        """Days since the last day of data behind it; 1 after an ordinary night."""
        return (today - self.through).days

    def is_stale(self, settings: Settings) -> bool:
        return self.age_days(settings.today()) > settings.watch.stale_after_days

    def summary(self, settings: Settings) -> dict[str, Any]:
        return {
            "calendar": self.calendar,
            "date": self.day,
            "version": self.version,
            "through": self.through,
            "origin": self.origin,
            "published_at": self.published_at,
            "live": self.live,
            "pinned": self.pinned,
            "age_days": self.age_days(settings.today()),
            "stale": self.is_stale(settings),
        }


IS_LIVE = live_policies.c.version.is_not(None)
_VERSIONS = (
    select(policy_versions, IS_LIVE, func.coalesce(live_policies.c.pinned, false()))
    .outerjoin(live_policies)
    .order_by(policy_versions.c.day, policy_versions.c.version)
)


def select_versions(
    connection: Connection, calendar: str, first: date, last: date, *conditions: ColumnElement[bool]
) -> list[PolicyVersion]:
    """By day, then version."""
    days = and_(policy_versions.c.calendar == calendar, policy_versions.c.day.between(first, last))
    return [PolicyVersion(*row) for row in connection.execute(_VERSIONS.where(days, *conditions))]


def last_version(
    connection: Connection, calendar: str, *conditions: ColumnElement[bool]
) -> PolicyVersion | None:
    """The one for the latest day among those that meet the conditions."""
    query = _VERSIONS.where(policy_versions.c.calendar == calendar, *conditions).order_by(None)
    latest_first = policy_versions.c.day.desc(), policy_versions.c.version.desc()
    row = connection.execute(query.order_by(*latest_first).limit(1)).first()
    return PolicyVersion(*row) if row else None


def last_weekday_version(
    connection: Connection, calendar: str, day: date, through: date
) -> PolicyVersion | None:
    """What is live on this day, else on the same weekday of the nearest week in the year before.

    Policies on data later than `through` do not count.
    """
    days = policy_versions.c.day.in_([day - timedelta(weeks=back) for back in range(53)])
    return last_version(connection, calendar, IS_LIVE, days, policy_versions.c.through <= through)


def newest_through(connection: Connection, calendar: str) -> date | None:
    """The last day of data behind any version of this calendar."""
    query = select(func.max(policy_versions.c.through))
    through: date | None = connection.scalar(query.where(policy_versions.c.calendar == calendar))
    return through


def publishing_lock(calendar: str) -> str:
    return f"publish {calendar}"


def add_version(
    connection: Connection,
    calendar: str,
    day: date,
    *,
    through: date,
    origin: Origin,
    solution: str,
    context: str,
) -> int:
    """Returns its number. The caller holds the calendar's `publishing_lock`."""
    number = len(select_versions(connection, calendar, day, day)) + 1
    connection.execute(
        policy_versions.insert().values(
            calendar=calendar,
            day=day,
            version=number,
            through=through,
            origin=origin,
            solution=solution,
            context=context,
            published_at=datetime.now(UTC),
        )
    )
    return number


def carry_forward(connection: Connection, source: PolicyVersion, day: date) -> None:
    """Makes another day's policy live on this one too."""
    number = add_version(
        connection,
        source.calendar,
        day,
        through=source.through,
        origin="carried",
        solution=source.solution,
        context=source.context,
    )
    set_live(connection, source.calendar, day, number)


def set_live(
    connection: Connection, calendar: str, day: date, version: int, *, pinned: bool = False
) -> None:
    pointer = {"version": version, "pinned": pinned}
    insert = insert_into(connection, live_policies).values(calendar=calendar, day=day, **pointer)
    connection.execute(
        insert.on_conflict_do_update(index_elements=["calendar", "day"], set_=pointer)
    )


def withdraw(connection: Connection, calendar: str, day: date) -> None:
    connection.execute(
        live_policies.delete().where(
            live_policies.c.calendar == calendar, live_policies.c.day == day
        )
    )
