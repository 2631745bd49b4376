"""A visit's length, from the best source that has one."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from clinicloop.common.time_spans import DAY
from clinicloop.visits.evidence import Case
from clinicloop.visits.stages import consultation, first_time
from ingest.presence.results import Episode, Length

CalendarOf = Callable[[str | None], str | None]


class Measured(NamedTuple):
    source: Literal["record", "stages", "badges", "room"]
    length: Length


def best_length(case: Case, calendar: str | None, calendar_of: CalendarOf) -> Measured | None:
    """The practice system's word, then stage events, then badges; a whole length before a bound."""
    stages = consultation(case.events) if case.events else None
    if reported := _from_record(case):
        return Measured("record", reported)
    if stages and not stages.censored:
        return Measured("stages", stages)
    badges = _from_badges(case.episodes, calendar, calendar_of) if case.episodes else None
    if stages and not (badges and badges.source == "badges" and not badges.length.censored):
        return Measured("stages", stages)
    return badges


def consult_start(case: Case) -> float | None:
    began = reported_times(case)[0]
    return first_time(case.events, "consult_start") if began is None else began


def badge_calendar(episodes: Sequence[Episode], calendar_of: CalendarOf) -> str | None:
    """The calendar of the provider longest with it, else the room's, else the only one."""
    seconds: dict[str, float] = defaultdict(float)
    for episode in episodes:
        for calendar, length in episode.with_staff.items():
            seconds[calendar] += length.seconds
    named = sorted(seconds, key=lambda calendar: -seconds[calendar])
    named += [episode.calendar for episode in episodes if episode.calendar]
    return next(filter(None, map(calendar_of, named)), None) or calendar_of(None)


def reported_times(case: Case) -> list[float | None]:
    """Times left over from before the appointment moved to another day are not this visit's."""
    if case.scheduled is None:
        return [None, None]
    record = case.scheduled.record
    return [
        time.timestamp() if time and abs(time.timestamp() - case.start) < DAY else None
        for time in (record.consult_start, record.consult_end)
    ]


def _from_record(case: Case) -> Length | None:
    began, ended = reported_times(case)
    if began is None and ended is None:
        return None
    began = first_time(case.events, "consult_start") if began is None else began
    ended = first_time(case.events[::-1], "consult_end") if ended is None else ended
    if began is None or ended is None or ended <= began:
        return None
    return Length(ended - began, began, ended, censored=False)


def _from_badges(
    episodes: Sequence[Episode], calendar: str | None, calendar_of: CalendarOf
) -> Measured | None:
    # A pruned day may name a calendar that the settings have since lost.
    own = (calendar, None)
    staffed = [calendar_of(name) for episode in episodes for name in episode.staffed]
    if not any(calendar is None or name in own for name in staffed):
        return _total("room", [episode.in_room for episode in episodes if episode.in_room])
    met = [pair for episode in episodes for pair in episode.with_staff.items()]
    lengths = [length for name, length in met if calendar_of(name) in own]
    return _total("badges", lengths or [length for _, length in met])  # a colleague may cover


def _total(source: Literal["badges", "room"], parts: Sequence[Length]) -> Measured | None:
    seconds = sum(part.seconds for part in parts)
    if seconds <= 0:
        return None
    start, end = min(part.start for part in parts), max(part.end for part in parts)
    censored = any(part.censored for part in parts)
    return Measured(source, Length(min(seconds, end - start), start, end, censored))
