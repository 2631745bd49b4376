"""A group's usual weeks: one turn of its rotas, with the time that is nearly always blocked."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from functools import partial

from clinicloop.booking.rules import Blocked
from clinicloop.planning.groups import Group
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import Spans

_LONGEST_TURN_WEEKS = 4  # A longer or monthly rota is stood for by its next four weeks.
_ROTA_WEEKS = 12  # over which a rota must repeat
_CLEAR_SHARE = 0.1  # of a day's hours
WEEKS_OF_BLOCKS = 6  # before the night and after it, from which the usual blocks are taken


def usual_weeks(settings: Settings, group: Group) -> tuple[Settings, dict[date, Blocked]]:
    """The settings without leave and holidays, and the weeks' dates from a Monday, with blocks."""
    through = group.pooled.through
    coming = _dates(through + timedelta(days=7 - through.weekday()), _ROTA_WEEKS)
    calendars = {}
    for name, own in settings.calendars.items():
        is_working = any(
            own.rota_opening(day).sessions for day in coming[: 7 * _LONGEST_TURN_WEEKS]
        )
        usual = {"closed": (), "dates": {}, "repeats": own.repeats if is_working else ()}
        calendars[name] = own.model_copy(update=usual)
    rotas = [[calendars[name].opening(day) for name in group.estimates] for day in coming]
    turns = range(7, 7 * _LONGEST_TURN_WEEKS + 1, 7)
    days = next((days for days in turns if rotas[days:] == rotas[:-days]), turns[-1])
    blocks = {name: _usual_blocks(settings, group, name) for name in group.estimates}
    return settings.model_copy(update={"closed": (), "calendars": calendars}), {
        day: {name: own[day.weekday()] for name, own in blocks.items()} for day in coming[:days]
    }


def blocked_minutes(sessions: Spans, blocks: Sequence[tuple[int, int]]) -> int:
    """The minutes of a day's sessions that are blocked."""
    return sum(
        max(min(closes, end) - max(opens, first), 0)
        for opens, closes in sessions
        for first, end in blocks
    )


def open_share(settings: Settings, calendar: str, day: date, blocked: Blocked) -> float:
    """The share of a date's opening hours that is not blocked; 0 if it is closed."""
    sessions = settings.opening(calendar, day).sessions
    minutes = sum(closes - opens for opens, closes in sessions)
    return 1 - blocked_minutes(sessions, blocked.get(calendar, ())) / minutes if minutes else 0.0


def unusually_blocked(
    settings: Settings, group: Group, calendar: str, days: Iterable[date]
) -> set[date]:
    """The days with clearly more or less blocked time than their weekday has in the usual weeks."""
    usual = _usual_blocks(settings, group, calendar)
    return {
        day
        for day in days
        for share in [partial(open_share, settings, calendar, day)]
        if abs(share(group.blocked.get(day, {})) - share({calendar: usual[day.weekday()]}))
        > _CLEAR_SHARE
    }


def _dates(first: date, weeks: int) -> list[date]:
    return [first + timedelta(days=number) for number in range(7 * weeks)]


def _usual_blocks(settings: Settings, group: Group, calendar: str) -> list[Spans]:
    """For each weekday, the blocks of its median day, so that a lunch counts even if it moves.

    Some schedulers send only past blocks and some only coming ones, so the fuller side is taken.
    """
    through = group.pooled.through

    def share(day: date) -> float:
        return open_share(settings, calendar, day, group.blocked.get(day, {}))

    medians: list[list[date]] = [[] for _ in range(7)]
    last = group.pooled.window.last_day or through
    for first in (last - timedelta(weeks=WEEKS_OF_BLOCKS), through) if group.blocked else ():
        weeks = [_dates(first + timedelta(days=1, weeks=n), 1) for n in range(WEEKS_OF_BLOCKS)]
        worked = [day for week in weeks if any(map(share, week)) for day in week]
        for weekday, found in enumerate(medians):
            alike = [d for d in worked if d.weekday() == weekday and settings.sessions(calendar, d)]
            if len(alike) > 2:
                found.append(sorted(alike, key=share)[len(alike) // 2])
    return [
        tuple(group.blocked.get(min(found, key=share), {}).get(calendar, ())) if found else ()
        for found in medians
    ]
