"""Do the last days' records look like the clinic's usual ones?

"Usual" is a median over twice `lasting_change_days`, so a real change stops being unusual once
it has lasted about that long. Only a feed that sends nothing at all is held for good.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from datetime import date, timedelta

import pandas as pd
from scipy.special import pdtr

from clinicloop.booking.blocks import blocked_spans
from clinicloop.clinic import Clinic
from clinicloop.common.dates import days_between
from clinicloop.common.messages import Message
from clinicloop.pipeline.gate import odd_days
from clinicloop.pipeline.gate.odd_days import CHANCE, MIN_USUAL_DAYS, RECENT_DAYS, daily_figures
from clinicloop.pipeline.sharing import read_sharing
from clinicloop.planning.usual_weeks import open_share
from clinicloop.settings.clinic import MAX_HORIZON_DAYS
from clinicloop.settings.hours import weekday_of
from clinicloop.settings.policy import GateSettings
from clinicloop.visits.bookings import blocked_time, current_bookings
from clinicloop.visits.queries import load_visits, reader_coverage
from clinicloop.warehouse.arrivals.feed import reject_share
from clinicloop.warehouse.policies.nights import Finding

LOOKBACK = timedelta(days=190)
MIN_REJECTS = 20
MAX_VOLUME_RATIO = 3
_MADE_UP_SHARE = 0.5
_DAYS_TOLD = 10


def check_recent_data(clinic: Clinic, calendar: str, through: date) -> list[Finding]:
    settings, limits = clinic.settings, clinic.settings.gate
    first = through - LOOKBACK
    ignored = settings.ignored_days(first, through)
    blocked = blocked_time(clinic, first, through)

    def figures_of(name: str) -> pd.DataFrame:
        """A calendar's figures for each day that took patients, with the day's `open_share`."""
        shares = {
            day: share
            for day in days_between(first, through)
            if day not in ignored
            and (share := open_share(settings, name, day, blocked.get(day, {})))
        }
        visits = load_visits(clinic, name, through, since=min(shares, default=through))
        return daily_figures(visits, list(shares)).assign(open_share=list(shares.values()))

    def partners() -> list[pd.DataFrame]:
        group = read_sharing(clinic, through).group_of(calendar)
        return [figures_of(n) for n in group.calendars if n != calendar and group.shares_patients]

    findings = [*_rejects(clinic, through), *_stranded(clinic, calendar, through)]
    if not (daily := figures_of(calendar)).empty:
        findings += _volume(daily, partners, limits)
        findings += _no_shows(daily, limits)
        findings += _lengths(daily, limits, bool(settings.zones))
        findings += _coverage(clinic, calendar, daily.index[-1].date())
    return findings


def _stranded(clinic: Clinic, calendar: str, through: date) -> Iterator[Finding]:
    """Finds bookings in hours that leave, a half day or a closure has since taken away."""
    settings, by_day = clinic.settings, Counter[date]()
    first, last = through + timedelta(days=1), through + timedelta(days=MAX_HORIZON_DAYS)
    bookings = current_bookings(clinic, calendar, first, last)
    blocked = blocked_spans(bookings, settings.zone)
    for booking in (each for each in bookings if not each.is_block):
        start = booking.start.astimezone(settings.zone)
        day, minute = start.date(), 60 * start.hour + start.minute
        usual, actual, is_blocked = (
            any(opens <= minute < closes for opens, closes in sessions)
            for sessions in (
                settings.calendars[calendar].sessions(weekday_of(day)),
                settings.sessions(calendar, day),
                blocked.get(day, {}).get(calendar, ()),
            )
        )
        if is_blocked or (usual and not actual):
            by_day[day] += 1
    if by_day:
        days = [{"day": day, "count": count} for day, count in sorted(by_day.items())[:_DAYS_TOLD]]
        message = Message("stranded", total=by_day.total(), days=days)
        yield Finding("stranded", message, blocking=False)


def _volume(
    daily: pd.DataFrame, partners: Callable[[], list[pd.DataFrame]], limits: GateSettings
) -> Iterator[Finding]:
    """Finds days with far too few or too many records, unless the partners made up the gap."""
    if not daily["volume"].any():
        if not any(each["volume"].any() for each in partners()):  # or else it is a new partner
            message = Message("no_recent_appointments", "check_feed", days=LOOKBACK.days)
            yield Finding("volume", message, blocking=True)
        return
    odd = []
    for day in daily.index[-RECENT_DAYS:]:
        count, usual = daily["volume"][day], _usual_volume(daily, day, limits)
        too_few = count < limits.min_volume_share * usual and pdtr(count, usual) < 0.01
        too_many = count > MAX_VOLUME_RATIO * usual > 0 and 1 - pdtr(count, usual) < CHANCE
        if too_few or too_many:
            theirs = sum(
                each["volume"].get(day, 0) - _usual_volume(each, day, limits) for each in partners()
            )
            if theirs / (usual - count) < _MADE_UP_SHARE:
                odd.append({"day": day.date(), "count": count, "usual": usual})
    if odd:
        blocking = len(odd) == RECENT_DAYS
        remedy = "check_feed_or_close" if blocking else "await_second_day"
        yield Finding("volume", Message("odd_volume", remedy, days=odd), blocking)


def _usual_volume(daily: pd.DataFrame, day: pd.Timestamp, limits: GateSettings) -> float:
    """The weekday's usual count, in as much of the day as was not blocked. It is 0 if unknown."""
    weeks = max(MIN_USUAL_DAYS, 2 * limits.lasting_change_days // 7)
    days = pd.DatetimeIndex(daily.index)
    alike = daily[(days.day_of_week == day.weekday()) & (days < day) & (daily["volume"] > 0)]
    if alike.empty:
        return 0.0
    whole_days = (alike["volume"] / alike["open_share"]).tail(weeks)
    return float(whole_days.median() * daily["open_share"].get(day, 1.0))


def _recent_and_usual(
    daily: pd.DataFrame, limits: GateSettings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    window = pd.Timedelta(days=2 * limits.lasting_change_days)
    earlier = daily.iloc[:-RECENT_DAYS]
    return daily.tail(RECENT_DAYS), earlier[earlier.index > daily.index[-1] - window]


def _no_shows(daily: pd.DataFrame, limits: GateSettings) -> Iterator[Finding]:
    recent, earlier = _recent_and_usual(daily, limits)
    rates = (earlier["missed"] / earlier["due"]).dropna()
    if len(rates) < MIN_USUAL_DAYS:
        return
    if odd_days.has_odd_no_shows(recent, earlier, usual := rates.median()):
        missed, due = int(recent["missed"].sum()), int(recent["due"].sum())
        message = Message(
            "odd_no_shows", "check_arrivals", share=missed / due, due=due, usual=usual
        )
        yield Finding("no_shows", message, blocking=True)


def _lengths(daily: pd.DataFrame, limits: GateSettings, has_readers: bool) -> Iterator[Finding]:
    recent, earlier = _recent_and_usual(daily, limits)
    if earlier["minutes"].count() < MIN_USUAL_DAYS:
        return
    if odd_days.has_odd_lengths(recent, earlier, usual := earlier["minutes"].median()):
        remedy = "check_zones" if has_readers else "check_times"
        minutes = odd_days.typical_minutes(recent)
        message = Message("odd_lengths", remedy, minutes=minutes, usual=usual)
        yield Finding("lengths", message, blocking=True)


def _coverage(clinic: Clinic, calendar: str, day: date) -> Iterator[Finding]:
    limits = clinic.settings.gate
    first = day - timedelta(days=2 * limits.lasting_change_days)
    coverage = reader_coverage(clinic, calendar, first, day)
    if coverage.empty:
        return
    latest = coverage[coverage["day"] == coverage["day"].max()]
    down = latest[latest["share"] < limits.min_reader_coverage]
    if down.empty:
        return
    by_day = coverage.groupby("day")["share"].mean()
    usual = by_day[by_day.cumsum() > 0].median()  # since the readers were installed
    readers = down[["reader", "share"]].to_dict("records")
    message = Message("readers_down", "check_readers", day=day, readers=readers)
    blocking = latest["share"].mean() < limits.min_reader_coverage <= usual
    yield Finding("reader_coverage", message, blocking=bool(blocking))


def _rejects(clinic: Clinic, through: date) -> Iterator[Finding]:
    last = max(through, clinic.settings.today())
    rejected, stored = reject_share(clinic.warehouse, through, last, clinic.settings.zone)
    if rejected > clinic.settings.gate.max_reject_share * (total := rejected + stored):
        message = Message("rejects", "see_rejects", rejected=rejected, arrived=total, since=through)
        yield Finding("rejects", message, blocking=rejected >= MIN_REJECTS)
