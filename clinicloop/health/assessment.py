"""Is the loop healthy? One answer for `status`, the dashboard, /metrics and the watch DAG."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple

from clinicloop.clinic import Clinic
from clinicloop.health.notices import AlertName, Cause, Notice, Trouble, notice, notices
from clinicloop.health.reader_faults import Fault, reader_fault
from clinicloop.health.words import in_clinic_words
from clinicloop.policies.catalog import live_versions
from clinicloop.policies.goals import GoalResult, live_goals
from clinicloop.policies.limits import faults_by_day, has_limits
from clinicloop.policies.track_record import RESULT_DAYS, Disagreement, disagreements
from clinicloop.settings.clinic import Settings
from clinicloop.settings.rfid import zone_of_antenna
from clinicloop.warehouse.arrivals.feed import FeedStatus, feed_status
from clinicloop.warehouse.policies.day_results import DayResult, recent_day_results
from clinicloop.warehouse.policies.nights import MeasuredAccess, Night, latest_access, latest_night
from clinicloop.warehouse.policies.versions import PolicyVersion, newest_through

_LONGEST_SILENCE_DAYS = 60
# A record from later than this after a listener's end shows that records come by another way.
_LAST_BATCH = timedelta(minutes=1)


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
    goals: list[GoalResult]


@dataclass(frozen=True)
class Health:
    checked_at: datetime
    last_record_at: datetime | None
    readers: list[ReaderHealth]
    calendars: list[CalendarHealth]
    alerts: list[Alert]
    """For programs: one for each reader or calendar."""
    notices: list[Notice]
    """The same for people."""


def check_health(clinic: Clinic, now: datetime | None = None) -> Health:
    settings = clinic.settings
    now = (now or datetime.now(settings.zone)).astimezone(settings.zone)
    feed = feed_status(clinic.warehouse)
    readers = _readers(settings, feed, now)
    calendars = [_calendar(clinic, name, now.date()) for name in settings.calendars]
    troubles = list(_feed_troubles(settings, feed, readers, now))
    for calendar in calendars:
        troubles += _calendar_troubles(settings, calendar, has_feed=bool(feed.listeners))
    alerts = [Alert(each.name, each.subject, notice([each]).text) for each in troubles]
    return Health(now, feed.last_record_at, readers, calendars, alerts, notices(troubles))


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


def _broken_limits(clinic: Clinic, name: str, first: date) -> dict[date, list[str]]:
    if not has_limits(clinic.settings.gate):
        return {}
    coming = live_versions(clinic, name, first, date.max)
    with clinic.warehouse.read() as connection:
        return faults_by_day(connection, coming, clinic.settings.gate)


def _feed_troubles(
    settings: Settings, feed: FeedStatus, readers: list[ReaderHealth], now: datetime
) -> Iterator[Trouble]:
    def since(moment: datetime | None) -> str:
        return f"since {moment.astimezone(settings.zone):%a %Y-%m-%d %H:%M}" if moment else "yet"

    for reader in readers:
        if reader.silent and reader.in_settings:
            cause = Cause(
                f"Nothing has been heard {since(reader.last_heard)}.",
                "Check the reader's power and network, and that `clinicloop listen` is running.",
            )
            if reader.fault and (fault := _fault(settings, feed, reader.name)):
                cause = Cause(
                    f"It has reported '{fault.state}' {since(fault.since)}.", fault.remedy
                )
            yield Trouble("silent_reader", reader.name, f"reader {reader.name}", [cause])
    last = feed.last_record_at
    # A clinic that only imports files has no feed to fall silent.
    if not feed.listeners or settings.exports_only or not last:
        return
    heard, watch = max(feed.listeners.values()), settings.watch
    if _open_for(settings, last, now, watch.feed_silent_minutes):
        remedy = "Check that `clinicloop listen` is running, and that the sender can reach it."
        yield Trouble("silent_feed", "", "", [Cause(f"None has come {since(last)}.", remedy)])
    elif last < heard + _LAST_BATCH and _open_for(
        settings, heard, now, watch.listener_silent_minutes
    ):
        remedy = "Check that `clinicloop listen` and the broker are running."
        cause = Cause(f"The listener has been stopped or cut off {since(heard)}.", remedy)
        yield Trouble("silent_feed", "", "", [cause])


def _calendar_troubles(
    settings: Settings, calendar: CalendarHealth, *, has_feed: bool
) -> Iterator[Trouble]:
    night, age = calendar.last_night, calendar.policy_age_days

    def trouble(name: AlertName, causes: list[Cause]) -> Trouble:
        shown = settings.display_name(calendar.name)
        is_nameless = len(settings.calendars) == 1 and shown == calendar.name
        return Trouble(name, calendar.name, "" if is_nameless else shown, causes)

    ended_badly = night is not None and night.state in ("held", "failed")
    if night and ended_badly:
        causes = [Cause.of(_plain(reason, calendar.name, settings)) for reason in night.reasons]
        yield trouble("night_held" if night.state == "held" else "night_failed", causes)
    if broken := calendar.broken_limits:
        yield trouble("broken_limit", [Cause.of(f"Its {fault}") for fault in broken[min(broken)]])
    if missed := [Cause.of(goal.message) for goal in calendar.goals if not goal.met]:
        yield trouble("goal_out_of_reach", missed)
    remedy = "Run `clinicloop nightly`."
    if ended_badly:
        remedy = "Mend what stopped the last night, then run `clinicloop nightly`."
    elif calendar.next_policy and calendar.next_policy.pinned:
        remedy = "Release the pin with `clinicloop unpin`."
    elif calendar.published_through and not has_feed and not settings.exports_only:
        remedy = "Import the newest records, then run `clinicloop nightly`."
    old = []
    if age is not None and age > settings.watch.stale_after_days:
        old = [Cause(f"The last plan is {age:,} days old.", remedy)]
    if calendar.next_open_day and not calendar.next_policy:
        yield trouble("missing_policy", old or [Cause("", remedy)])
    if calendar.next_open_day and old:
        yield trouble("stale_policy", old)


def _plain(reason: str, calendar: str, settings: Settings) -> str:
    """Without its step and its calendar's name, a reason that many share is told once."""
    reason = re.sub(r"^[a-z ]+: ", "", reason).replace(f"Calendar {calendar} ", "The diary ")
    return in_clinic_words(reason, settings)
