"""Tying stage events and badge episodes to appointments, or to each other where there is none."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from math import inf
from typing import Literal

from clinicloop.common.time_spans import HOUR, VISIT_REACH, at
from clinicloop.visits.appointments import Scheduled
from clinicloop.visits.badge_reuse import Holder, Piece, hand_out
from clinicloop.visits.stages import JITTER, Event, cut_badge_events, first_time
from ingest.presence.results import Episode

# An arrival earlier than this before its appointment has the wrong time zone, or is another's.
_EARLIEST_ARRIVAL = 4 * HOUR


@dataclass(slots=True, eq=False)
class Case:
    """All that is known of one visit."""

    start: float
    appointment_id: str
    scheduled: Scheduled | None = None
    tag: str | None = None
    events: list[Event] = field(default_factory=list)
    episodes: list[Episode] = field(default_factory=list)

    @property
    def status(self) -> str:
        return (self.scheduled.record.status or "booked") if self.scheduled else "fulfilled"

    @property
    def seen(self) -> bool:
        return bool(self.events or self.episodes)

    def arrival_time(self, stage: Literal["check_in", "roomed"]) -> float | None:
        """When the stage was first reported, passing over a report that is hours early."""
        timely = [event for event in self.events if event.time > self.start - _EARLIEST_ARRIVAL]
        return first_time(timely, stage)


def gather_cases(
    scheduled: Sequence[Scheduled],
    events: Sequence[Event],
    episodes: Sequence[Episode],
    zone: tzinfo,
) -> list[Case]:
    """A case for each appointment, and for evidence that fits none. Inputs are sorted by time."""
    cases = [Case(entry.start, entry.record.appointment_id, entry) for entry in scheduled]
    cases += _attach_named(cases, [event for event in events if event.appointment_id], zone)
    holders: dict[str, list[Case]] = defaultdict(list)
    for case in cases:
        tags = [event.tag for event in case.events]
        tags.append(case.scheduled.record.tag or "" if case.scheduled else "")
        for tag in filter(None, dict.fromkeys(tags)):
            holders[tag].append(case)
            case.tag = case.tag or tag

    unnamed: dict[str, list[Event]] = defaultdict(list)
    for event in events:
        if not event.appointment_id:
            unnamed[event.tag].append(event)
    for tag, tag_events in unnamed.items():
        unclaimed = _attach_events(tag, tag_events, holders[tag])
        holders[tag] += unclaimed
        cases += unclaimed

    heard: dict[str, list[Episode]] = defaultdict(list)
    for episode in episodes:
        heard[episode.tag].append(episode)
    for tag, tag_episodes in heard.items():
        cases += _attach_episodes(tag, tag_episodes, holders[tag])
    return cases


def _attach_named(cases: list[Case], events: list[Event], zone: tzinfo) -> list[Case]:
    """Gives events to their appointments, and returns new cases for those on another day."""
    by_id: dict[str, list[Case]] = defaultdict(list)
    for each in cases:
        by_id[each.appointment_id].append(each)
    unrecorded: dict[str, list[Case]] = defaultdict(list)
    for event in events:
        named = by_id[event.appointment_id]
        case = min(named, key=lambda each: abs(each.start - event.time), default=None)
        if case is None or not _near(case.start, event.time, zone):
            others = unrecorded[event.appointment_id]
            if not others or not _near(others[-1].start, event.time, zone):
                others.append(Case(event.time, event.appointment_id))
            case = others[-1]
        case.events.append(event)
    return [case for others in unrecorded.values() for case in others]


def _near(start: float, moment: float, zone: tzinfo) -> bool:
    return abs(moment - start) < VISIT_REACH or at(start, zone).date() == at(moment, zone).date()


def _attach_events(tag: str, events: list[Event], holders: list[Case]) -> list[Case]:
    handed_out = [first_time(case.events, "check_in") for case in holders]
    runs, pieces = cut_badge_events(events, [time for time in handed_out if time is not None])
    unclaimed = []
    for part, case in _match_holders(pieces, holders):
        if case is None:
            case = _unrecorded(tag, pieces[part.start].start)
            unclaimed.append(case)
        case.events = sorted(case.events + [event for run in runs[part] for event in run])
    return unclaimed


def _attach_episodes(tag: str, episodes: list[Episode], holders: list[Case]) -> list[Case]:
    pieces = [
        Piece(
            episode.start,
            episode.end,
            # Midway is safely inside the times that a desk's clock gives for the same visit.
            min((episode.start + episode.end) / 2, episode.start + JITTER),
            episode.fresh,
            minor=not episode.roomed,
        )
        for episode in episodes
    ]
    unclaimed = []
    for part, case in _match_holders(pieces, holders):
        if case is None:
            case = _unrecorded(tag, episodes[part.start].start)
            unclaimed.append(case)
        case.episodes += episodes[part]
    return unclaimed


def _unrecorded(tag: str, start: float) -> Case:
    return Case(start, f"{tag}@{at(start):%Y-%m-%dT%H:%M:%SZ}", tag=tag)


def _match_holders(pieces: list[Piece], holders: list[Case]) -> list[tuple[slice, Case | None]]:
    holders = sorted(holders, key=lambda case: (_when(case), case.appointment_id))
    candidates: list[Holder] = []
    next_handout = inf
    for case in reversed(holders):
        handed_out = first_time(case.events, "check_in")
        handed_back = first_time(case.events, "check_out")
        since = -inf if handed_out is None else handed_out - JITTER
        until = min(next_handout, inf if handed_back is None else handed_back + JITTER)
        is_mistimed = handed_out != case.arrival_time("check_in")
        due = case.start if is_mistimed else _when(case)
        candidates.append(Holder(due, case.status, since, until))
        next_handout = next_handout if handed_out is None else handed_out
    return [
        (part, None if index is None else holders[index])
        for part, index in hand_out(pieces, candidates[::-1])
    ]


def _when(case: Case) -> float:
    return case.events[0].time if case.events else case.start
