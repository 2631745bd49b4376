"""Is the loop healthy? One answer for `status`, the dashboard, /metrics and the watch DAG."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal, NamedTuple

from clinicloop.clinic import Clinic
from clinicloop.health.reader_faults import Fault, reader_fault
from clinicloop.policies.catalog import live_versions
from clinicloop.policies.limits import faults_by_day, has_limits, live_breach_message
from clinicloop.policies.track_record import RESULT_DAYS, Disagreement, disagreements
from clinicloop.settings.clinic import Settings
from clinicloop.settings.rfid import zone_of_antenna
from clinicloop.warehouse.day_results import DayResult, recent_day_results
from clinicloop.warehouse.feed import FeedStatus, feed_status
from clinicloop.warehouse.nights import MeasuredAccess, Night, latest_access, latest_night
from clinicloop.warehouse.versions import PolicyVersion, newest_through

AlertName = Literal[
    "silent_reader",
    "silent_feed",
    "missing_policy",
    "stale_policy",
    "night_held",
    "night_failed",
    "broken_limit",
]
_LONGEST_SILENCE_DAYS = 60


class Alert(NamedTuple):
    name: AlertName
    subject: str
    """The reader or calendar; empty for the whole feed."""
    message: str


@dataclass(frozen=True)
class ReaderHealth:
    name: str
    last_heard: datetime | None
    in_settings: bool
    silent: bool
    """It has not been heard, or has had a fault, for too long."""
    fault: str | None = None
    """What keeps it from reading, though it is heard."""


@dataclass(frozen=True)
class CalendarHealth:
    name: str
    last_night: Night | None
    published_through: date | None
    next_open_day: date | None
    next_policy: PolicyVersion | None
    """What is live on `next_open_day`."""
    policy_age_days: int | None
    """Of that policy, or else of the newest."""
    results: list[DayResult]
    disagreements: list[Disagreement]
    """Between those results and their predictions. They are no alert: nothing has stopped."""
    access: MeasuredAccess | None
    broken_limits: dict[date, list[str]]
    """What each coming day's live policy breaks."""


@dataclass(frozen=True)
class Health:
    checked_at: datetime
    last_record_at: datetime | None
    readers: list[ReaderHealth]
    calendars: list[CalendarHealth]
    alerts: list[Alert]


def check_health(clinic: Clinic, now: datetime | None = None) -> Health:
    settings = clinic.settings
    now = (now or datetime.now(settings.zone)).astimezone(settings.zone)
    feed = feed_status(clinic.warehouse)
    readers = _readers(settings, feed, now)
    calendars = [_calendar(clinic, name, now.date()) for name in settings.calendars]
    alerts = list(_feed_alerts(settings, feed, readers, now))
    for calendar in calendars:
        alerts += _calendar_alerts(settings, calendar)
    return Health(now, feed.last_record_at, readers, calendars, alerts)


def _readers(settings: Settings, feed: FeedStatus, now: datetime) -> list[ReaderHealth]:
    configured = {reader for reader, _ in zone_of_antenna(settings.zones)}
    minutes = settings.watch.reader_silent_minutes
    readers = []
    for name in sorted(configured | feed.readers.keys()):
        heard = feed.readers[name].last_heard if name in feed.readers else None
        if heard is None or _open_for(settings, heard, now, minutes):
            silent, state = True, None
        elif fault := _fault(settings, feed, name):
            silent, state = _open_for(settings, fault.since, now, minutes), fault.state
        else:
            silent, state = False, None
        readers.append(ReaderHealth(name, heard, name in configured, silent, state))
    return readers


def _fault(settings: Settings, feed: FeedStatus, reader: str) -> Fault | None:
    parts = [part for part in feed.parts if part.reader == reader]
    return reader_fault(parts, zone_of_antenna(settings.zones))


def _open_for(settings: Settings, since: datetime, now: datetime, minutes: int) -> bool:
    """Has some calendar been open for longer than this? Nights and weekends are no silence."""
    since = max(since, now - timedelta(days=_LONGEST_SILENCE_DAYS)).astimezone(settings.zone)
    for calendar in settings.calendars:
        total = 0
        for day in settings.open_days(calendar, since.date(), now.date()):
            first = since.hour * 60 + since.minute if day == since.date() else 0
            last = now.hour * 60 + now.minute if day == now.date() else 24 * 60
            for opens, closes in settings.sessions(calendar, day):
                total += max(0, min(closes, last) - max(opens, first))
        if total > minutes:
            return True
    return False


def _calendar(clinic: Clinic, name: str, today: date) -> CalendarHealth:
    with clinic.warehouse.read() as connection:
        night = latest_night(connection, name)
        through = newest_through(connection, name)
        results = recent_day_results(connection, name, RESULT_DAYS)
        access = latest_access(connection, name)
    # The horizon's last day is only published tonight.
    last = today + timedelta(days=max(clinic.settings.least_horizon_days - 2, 0))
    # A night run early, through today, publishes from tomorrow.
    first = today + timedelta(days=through == today)
    day = next(iter(clinic.settings.open_days(name, first, last)), None)
    live = next(iter(live_versions(clinic, name, day, day)), None) if day else None
    newest = live.through if live else through
    age = (today - newest).days if newest else None
    broken = _broken_limits(clinic, name, min(today, (through or today) + timedelta(days=1)))
    return CalendarHealth(
        name, night, through, day, live, age, results, disagreements(results), access, broken
    )


def _broken_limits(clinic: Clinic, name: str, first: date) -> dict[date, list[str]]:
    if not has_limits(clinic.settings.gate):
        return {}
    coming = live_versions(clinic, name, first, date.max)
    with clinic.warehouse.read() as connection:
        return faults_by_day(connection, coming, clinic.settings.gate)


def _feed_alerts(
    settings: Settings, feed: FeedStatus, readers: list[ReaderHealth], now: datetime
) -> Iterator[Alert]:
    def since(moment: datetime | None) -> str:
        return f"since {moment.astimezone(settings.zone):%a %Y-%m-%d %H:%M}" if moment else "yet"

    for reader in readers:
        if reader.silent and reader.in_settings:
            message = (
                f"Reader {reader.name} has not been heard {since(reader.last_heard)}; "
                "check its power, its network and the listener."
            )
            if reader.fault and (fault := _fault(settings, feed, reader.name)):
                message = (
                    f"Reader {reader.name} is heard, but has reported '{fault.state}' "
                    f"{since(fault.since)}; {fault.remedy}."
                )
            yield Alert("silent_reader", reader.name, message)
    last = feed.last_record_at
    # A clinic that only imports files has no feed to fall silent.
    if (
        feed.listeners
        and last
        and _open_for(settings, last, now, settings.watch.feed_silent_minutes)
    ):
        message = f"No record has arrived {since(last)}; check the broker and the listener."
        yield Alert("silent_feed", "", message)


def _calendar_alerts(settings: Settings, calendar: CalendarHealth) -> Iterator[Alert]:
    name, night, age = calendar.name, calendar.last_night, calendar.policy_age_days
    if night and night.state in ("held", "failed"):
        verdict = "was held" if night.state == "held" else "failed"
        message = f"The night of {night.through} {verdict} for {name}. {' '.join(night.reasons)}"
        yield Alert("night_held" if night.state == "held" else "night_failed", name, message)
    if calendar.broken_limits:
        message = f"Calendar {name}: {live_breach_message(calendar.broken_limits)}"
        yield Alert("broken_limit", name, message)
    if calendar.next_open_day and not calendar.next_policy:
        first = "mend what held the night, then " if night and night.state == "held" else ""
        message = (
            f"Calendar {name} has no policy for {calendar.next_open_day}; "
            f"{first}run `clinicloop nightly`."
        )
        yield Alert("missing_policy", name, message)
    if calendar.next_open_day and age is not None and age > settings.watch.stale_after_days:
        message = (
            f"Calendar {name}'s policy rests on data that is {age} days old; "
            "check that the nightly run works and is not held, or release the pin."
        )
        yield Alert("stale_policy", name, message)
