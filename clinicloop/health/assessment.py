"""Is the loop healthy? One answer for `status`, the dashboard, /metrics and the watch DAG."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple

from clinicloop.clinic import Clinic
from clinicloop.common.messages import Message
from clinicloop.flow.listeners import listener_stopped_at
from clinicloop.health.ages import SourceHealth, check_sources, old_records
from clinicloop.health.notices import AlertName, Notice, Trouble, notice, notices
from clinicloop.health.reader_faults import Fault, reader_fault
from clinicloop.health.settings_doubts import settings_doubts
from clinicloop.policies.catalog import live_versions
from clinicloop.policies.goals import GoalResult, live_goals
from clinicloop.policies.limits import faults_by_day, has_limits
from clinicloop.policies.track_record import RESULT_DAYS, Disagreement, disagreements, followed_days
from clinicloop.settings.clinic import Settings
from clinicloop.settings.rfid import zone_of_antenna
from clinicloop.warehouse.arrivals.feed import FeedStatus, feed_status
from clinicloop.warehouse.policies.day_results import DayResult, recent_day_results
from clinicloop.warehouse.policies.nights import MeasuredAccess, Night, latest_access, latest_night
from clinicloop.warehouse.policies.versions import PolicyVersion, newest_through

_LONGEST_SILENCE_DAYS = 60


class Alert(NamedTuple):
    name: AlertName
    subject: str
    """The reader, source or calendar; empty for the whole feed."""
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
    """The age of the data behind that policy, or else behind the newest."""
    results: list[DayResult]
    disagreements: list[Disagreement]
    """Where results differ from their predictions. That is no alert: nothing has stopped."""
    access: MeasuredAccess | None
    broken_limits: dict[date, list[Message]]
    """What each coming day's live policy breaks."""
    goals: list[GoalResult]

    @property
    def followed_results(self) -> list[DayResult]:
        """The results that may be set beside their predictions."""
        return followed_days(self.results)


@dataclass(frozen=True)
class Health:
    checked_at: datetime
    last_record_at: datetime | None
    readers: list[ReaderHealth]
    calendars: list[CalendarHealth]
    alerts: list[Alert]
    """The alerts for programs: one for each reader or calendar."""
    notices: list[Notice]
    """The same alerts for people."""
    sources: list[SourceHealth]


def check_health(clinic: Clinic, now: datetime | None = None) -> Health:
    settings = clinic.settings
    now = (now or datetime.now(settings.zone)).astimezone(settings.zone)
    feed = feed_status(clinic.warehouse)
    readers = _readers(settings, feed, now)
    calendars = [_calendar(clinic, name, now.date()) for name in settings.calendars]
    sources, troubles = check_sources(clinic, now)
    troubles += [*old_records(clinic, now), *_feed_troubles(settings, feed, readers, now)]
    troubles += settings_doubts(clinic, now.date())
    for calendar in calendars:
        troubles += _calendar_troubles(settings, calendar, has_feed=bool(feed.listeners))
    alerts = [Alert(each.name, each.subject, notice([each]).text) for each in troubles]
    return Health(now, feed.last_record_at, readers, calendars, alerts, notices(troubles), sources)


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
    gaps, goals = disagreements(results), live_goals(clinic, name)
    return CalendarHealth(
        name, night, through, day, live, age, results, gaps, access, broken, goals
    )


def _broken_limits(clinic: Clinic, name: str, first: date) -> dict[date, list[Message]]:
    if not has_limits(clinic.settings.gate):
        return {}
    coming = live_versions(clinic, name, first, date.max)
    with clinic.warehouse.read() as connection:
        return faults_by_day(connection, coming, clinic.settings.gate)


def _feed_troubles(
    settings: Settings, feed: FeedStatus, readers: list[ReaderHealth], now: datetime
) -> Iterator[Trouble]:
    zone, watch = settings.zone, settings.watch
    for reader in readers:
        if not (reader.silent and reader.in_settings):
            continue
        if reader.last_heard is None:
            cause = Message("reader_never_heard", "check_reader")
        elif reader.fault and (fault := _fault(settings, feed, reader.name)):
            since = fault.since.astimezone(zone)
            cause = Message("reader_fault", fault.remedy, state=fault.state, since=since)
        else:
            since = reader.last_heard.astimezone(zone)
            cause = Message("reader_silent", "check_reader", since=since)
        yield Trouble("silent_reader", reader.name, f"reader {reader.name}", [cause])
    last = feed.last_record_at
    # A clinic that only imports files has no feed to fall silent.
    if not feed.listeners or not last:
        return
    sensed = filter(None, map(feed.last_arrival.get, ("stage_events", "reads", "signals")))
    arrived = max((t for t in sensed if t.astimezone(zone).date() == now.date()), default=last)
    stopped = listener_stopped_at(feed.listeners, arrived.timestamp(), now.timestamp())
    if _open_for(settings, last, now, watch.feed_silent_minutes):
        cause = Message("feed_silent", "check_sender", since=last.astimezone(zone))
        yield Trouble("silent_feed", "", "", [cause])
    elif stopped and _open_for(settings, stopped, now, watch.listener_silent_minutes):
        cause = Message("listener_stopped", "check_listener", since=stopped.astimezone(zone))
        yield Trouble("silent_feed", "", "", [cause])


def _calendar_troubles(
    settings: Settings, calendar: CalendarHealth, *, has_feed: bool
) -> Iterator[Trouble]:
    night, age = calendar.last_night, calendar.policy_age_days

    def trouble(name: AlertName, causes: list[Message]) -> Trouble:
        shown = settings.display_name(calendar.name)
        is_nameless = len(settings.calendars) == 1 and shown == calendar.name
        return Trouble(name, calendar.name, "" if is_nameless else shown, causes)

    ended_badly = night is not None and night.state in ("held", "failed")
    if night and ended_badly:
        yield trouble("night_held" if night.state == "held" else "night_failed", night.reasons)
    if broken := calendar.broken_limits:
        yield trouble("broken_limit", broken[min(broken)])
    if missed := [goal.message for goal in calendar.goals if not goal.met]:
        yield trouble("goal_out_of_reach", missed)
    remedy = "run_night"
    if ended_badly:
        remedy = "mend_night"
    elif calendar.next_policy and calendar.next_policy.pinned:
        remedy = "unpin"
    elif calendar.published_through and not (has_feed or settings.exports_only or settings.sources):
        remedy = "import_newest"
    is_old = age is not None and age > settings.watch.stale_after_days
    cause = Message("old_policy" if is_old else "", remedy, days=age)
    if calendar.next_open_day and not calendar.next_policy:
        yield trouble("missing_policy", [cause])
    if calendar.next_open_day and is_old:
        yield trouble("stale_policy", [cause])
