"""Whether a calendar's patients are being seen coming and going, or silence may be an outage."""

import time
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from clinicloop.booking.day_state import Room
from clinicloop.common.time_spans import MINUTE, at, wall_time
from clinicloop.flow.evidence import Evidence
from clinicloop.flow.progress import Progress
from clinicloop.settings.clinic import Settings
from clinicloop.visits.absence import STAGE_SILENCE
from ingest.presence.results import Watch
from ingest.presence.spans import Span, covers, duration, within
from ingest.presence.stays import LONGEST_SILENCE, Stay

_LISTENER_SILENCE = 90.0  # it hears the broker at least every 30 s
_CLOCK_SLACK = 60.0
_DUE = 15 * MINUTE
_ENOUGH_MISSING = 4


class Verdict(NamedTuple):
    last_evidence: float | None
    trouble: str | None  # None where the calendar is live


class Liveness:
    """Stage events and readers are judged apart, and either will do."""

    def __init__(
        self,
        evidence: Evidence,
        settings: Settings,
        calendar: str,
        day: date,
        zones: Mapping[str, Watch],
        visits: Sequence[Progress],
    ) -> None:
        self._evidence, self._survey, self._moment = evidence, evidence.survey, evidence.moment
        self._settings, self._zones, self._visits = settings, zones, visits
        self._calendar = calendar
        self._midnight = wall_time(day, 0, settings.zone)
        edges = [
            wall_time(day, minute, settings.zone)
            for session in settings.sessions(calendar, day)
            for minute in session
        ]
        self._breaks: list[Span] = list(zip(edges[1::2], edges[2::2], strict=False))
        self.rooms = tuple(
            Room(name, zone.kind, self._is_silent(name), self._last_heard(name) is not None)
            for name, zone in zones.items()
        )

    def verdict(self) -> Verdict:
        cases = self._evidence.cases
        events = [
            event.time
            for case in cases.get(self._calendar, []) + cases.get(None, [])
            for event in case.events
            if event in self._evidence.events
        ]
        heard = [self._last_heard(zone) for zone in self._zones]
        by_readers = max((time for time in heard if time), default=None)
        verdicts = []
        if by_readers is not None:
            verdicts.append(Verdict(by_readers, self._readers_trouble(by_readers)))
        if events:
            verdicts.append(Verdict(max(events), self._events_trouble(max(events))))
        if not verdicts:
            source = "from the readers" if self._zones else "of patients' stages"
            return Verdict(None, f"Nothing has been heard {source} today.")
        last = max(each.last_evidence or 0.0 for each in verdicts)
        return Verdict(last, verdicts[0].trouble if all(v.trouble for v in verdicts) else None)

    def _events_trouble(self, last: float) -> str | None:
        if trouble := self._listener_trouble(last):
            return trouble
        if self._silence(last) > STAGE_SILENCE:
            return f"No stage has been reported since {self._clock(last)}."
        return self._blindness(
            lambda visit: not self._evidence.events.isdisjoint(visit.case.events)
        )

    def _readers_trouble(self, last: float) -> str | None:
        if trouble := self._listener_trouble(last):
            return trouble
        needed = [
            n for n, zone in self._zones.items() if zone.kind in ("waiting_room", "exam_room")
        ]
        silent = [room.name for room in self.rooms if room.silent and room.name in needed]
        proven = any(self._lapse(name) for name in needed)
        if (silent and self._moment - last > MINUTE) or (
            not proven and self._silence(last) > STAGE_SILENCE
        ):
            return f"The readers have been silent since {self._clock(last)}."
        waiting = [name for name in needed if self._zones[name].kind == "waiting_room"]
        if not any(map(self._last_heard, waiting or needed)):
            silent = waiting or needed
        if silent or not needed:
            return f"Nothing is heard from {', '.join(silent) or 'a waiting or exam room'}."
        return self._blindness(lambda visit: bool(visit.case.episodes))

    def _listener_trouble(self, last: float) -> str | None:
        """Evidence from after a listener's end shows that it comes by another way."""
        dead_before = min(self._moment, time.time()) - _LISTENER_SILENCE
        heard = [moment.timestamp() for moment in self._evidence.listeners.values()]
        stopped = [moment for moment in heard if last - _CLOCK_SLACK <= moment < dead_before]
        if stopped and len(stopped) == sum(moment >= last - _CLOCK_SLACK for moment in heard):
            return f"The listener has not heard the broker since {self._clock(max(stopped))}."
        return None

    def _blindness(self, sees: Callable[[Progress], bool]) -> str | None:
        """A source that works, but misses most of this calendar's patients."""
        booked = [visit for visit in self._visits if visit.case.scheduled]
        seen = sum(map(sees, booked))
        due = [visit for visit in booked if visit.case.start + _DUE < self._moment]
        missing = [visit for visit in due if not sees(visit)]
        came = sum(visit.stage is not None for visit in missing)
        if (len(missing) >= _ENOUGH_MISSING and not seen) or came >= max(seen + 1, _ENOUGH_MISSING):
            return f"Only {seen} of the {seen + len(missing)} patients due so far were noticed."
        return None

    def _is_silent(self, zone: str) -> bool:
        """An empty room is quiet too, unless its reader has a heartbeat."""
        last = self._last_heard(zone)
        if covers(self._zones[zone].down, self._moment, self._moment):
            return True
        if last is None:
            return False
        if lapse := self._lapse(zone):
            return self._moment - last > lapse
        return self._moment - last > LONGEST_SILENCE and self._lost_someone(zone)

    def _lost_someone(self, zone: str) -> bool:
        """Whether the zone fell silent on a badge that has not turned up where it should."""
        last = self._survey.last_reads.get(zone)
        kind = self._zones[zone].kind
        if last is None or kind not in ("waiting_room", "exam_room"):
            return False
        if kind == "exam_room":
            # The way out is short and a badge may pass it unread, so all else must be quiet too.
            has_exit = any(each.kind == "exit" for each in self._zones.values())
            if not has_exit or max(self._survey.last_reads.values()) > last + MINUTE:
                return False
        ends = (route[-1] for route in self._survey.routes.values() if route)
        return any(
            stay.zone == zone and last - stay.last <= stay.rhythm.patience and not self._left(stay)
            for stay in ends
        )

    def _left(self, stay: Stay) -> bool:
        zones, glimpses = self._survey.presence.zones, self._survey.tracks[stay.tag].glimpses
        return any(each.first > stay.last and zones[each.zone].kind == "exit" for each in glimpses)

    def _readers_of(self, zone: str) -> set[str]:
        names = self._settings.zones[zone].readers
        return names & self._survey.uptimes.keys()

    def _last_heard(self, zone: str) -> float | None:
        """The last sign of life today from any of its readers."""
        times = [self._survey.uptimes[reader].last for reader in self._readers_of(zone)]
        return max((time for time in times if time >= self._midnight), default=None)

    def _lapse(self, zone: str) -> float | None:
        lapses = [self._survey.uptimes[reader].lapse for reader in self._readers_of(zone)]
        return max(filter(None, lapses), default=None)

    def _silence(self, since: float) -> float:
        """A break with nobody in the clinic is no silence."""
        empty = not any(visit.is_inside for visit in self._visits)
        return self._moment - since - empty * duration(within(self._breaks, since, self._moment))

    def _clock(self, moment: float) -> str:
        return f"{at(moment, self._settings.zone):%H:%M}"
