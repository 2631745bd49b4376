"""The versions of a day's policy, and the pointer to the live one."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, bindparam, false, func, select

from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.bulk import among
from clinicloop.warehouse.database import upsert
from clinicloop.warehouse.policies.candidates import Candidate
from clinicloop.warehouse.policies.documents import digest_of
from clinicloop.warehouse.tables.policies import live_policies, policy_versions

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
        """A digest that changes exactly when the served document does."""
        return digest_of(list(self[: self._fields.index("live")]))

    def age_days(self, today: date) -> int:
        """Days since the last day of data behind this version; 1 after an ordinary night."""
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


_columns = policy_versions.c
_IS_LIVE = live_policies.c.version.is_not(None)
_PINNED = func.coalesce(live_policies.c.pinned, false())
_VERSIONS = select(policy_versions, _IS_LIVE, _PINNED).outerjoin(live_policies)
# Built once, since every recommendation runs them.
_OF_DAYS = _VERSIONS.where(
    _columns.calendar == bindparam("calendar"),
    _columns.day.between(bindparam("first"), bindparam("last")),
).order_by(_columns.day, _columns.version)
_LIVE_OF_DAYS = _OF_DAYS.where(_IS_LIVE)
_NEWEST_THROUGH = select(func.max(_columns.through)).where(
    _columns.calendar == bindparam("calendar")
)


def select_versions(
    connection: Connection, calendar: str, first: date, last: date, *, live: bool = False
) -> list[PolicyVersion]:
    """The policy versions that meet the conditions, by day and then by version."""
    days = {"calendar": calendar, "first": first, "last": last}
    rows = connection.execute(_LIVE_OF_DAYS if live else _OF_DAYS, days)
    return [PolicyVersion(*row) for row in rows]


def last_live_version(
    connection: Connection, calendar: str, through: date, days: list[date] | None = None
) -> PolicyVersion | None:
    """What is live on the latest day, or the latest of `days`, from data up to `through`."""
    query = _VERSIONS.where(_columns.calendar == calendar, _IS_LIVE, _columns.through <= through)
    if days is not None:
        query = query.where(_columns.day.in_(days))
    row = connection.execute(query.order_by(_columns.day.desc()).limit(1)).first()
    return PolicyVersion(*row) if row else None


def last_weekday_version(
    connection: Connection, calendar: str, day: date, through: date
) -> PolicyVersion | None:
    """What is live on this day, else on its weekday in the nearest week of the year before."""
    days = [day - timedelta(weeks=back) for back in range(53)]
    return last_live_version(connection, calendar, through, days)


def version_before(connection: Connection, calendar: str, through: date) -> PolicyVersion | None:
    """A version from the newest night before this one that published any."""
    query = _VERSIONS.where(_columns.calendar == calendar, _columns.through < through)
    newest = _columns.through.desc(), _columns.published_at.desc()
    row = connection.execute(query.order_by(*newest).limit(1)).first()
    return PolicyVersion(*row) if row else None


def newest_through(connection: Connection, calendar: str) -> date | None:
    """The last day of data behind any version of this calendar."""
    through: date | None = connection.scalar(_NEWEST_THROUGH, {"calendar": calendar})
    return through


def last_live_day(connection: Connection, calendars: Iterable[str]) -> date | None:
    """The latest day on which one of these calendars has a live version."""
    live = live_policies.c
    day: date | None = connection.scalar(
        select(func.max(live.day)).where(among(connection, live.calendar, calendars))
    )
    return day


def publishing_lock(calendar: str) -> str:
    return f"publish {calendar}"


def add_version(
    connection: Connection, source: Candidate | PolicyVersion, day: date, origin: Origin
) -> int:
    """Adds a version and returns its number. The caller holds the calendar's `publishing_lock`."""
    known = select_versions(connection, source.calendar, day, day)
    number = known[-1].version + 1 if known else 1  # earlier ones may have been pruned
    row = {name: getattr(source, name) for name in ("calendar", "through", "solution", "context")}
    row |= {"day": day, "version": number, "origin": origin, "published_at": datetime.now(UTC)}
    connection.execute(policy_versions.insert(), row)
    return number


def carry_forward(connection: Connection, source: PolicyVersion, day: date) -> None:
    """Makes another day's policy live on this one too."""
    set_live(connection, source.calendar, day, add_version(connection, source, day, "carried"))


def set_live(
    connection: Connection, calendar: str, day: date, version: int, *, pinned: bool = False
) -> None:
    pointer = {"version": version, "pinned": pinned}
    upsert(connection, live_policies, {"calendar": calendar, "day": day}, pointer)


def withdraw(connection: Connection, calendar: str, day: date) -> None:
    pointer = live_policies.delete().where(live_policies.c.calendar == calendar)
    connection.execute(pointer.where(live_policies.c.day == day))
