"""Whether a calendar's patients are being seen coming and going, or silence may be an outage."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from clinicloop.common.time_spans import MINUTE, at, wall_time
from clinicloop.flow.evidence import Evidence
from clinicloop.flow.hearing import ZoneStatus
from clinicloop.flow.listeners import listener_stopped_at
from clinicloop.flow.progress import VisitProgress
from clinicloop.settings.clinic import Settings
from clinicloop.visits.absence import DUE_WITHIN, STAGE_SILENCE
from ingest.presence.spans import Span, duration, union, within

_ENOUGH_MISSING = 4
_ENOUGH_TO_TELL = 3  # what a feed of stages leaves out


class Verdict(NamedTuple):
    last_evidence: float | None
    trouble: str | None  # None where the calendar is live


class Liveness:
    """Judges whether a calendar is live. Its stage events or its readers will do, each alone."""

    def __init__(
        self,
        evidence: Evidence,
        settings: Settings,
        calendar: str,
        zones: Mapping[str, ZoneStatus],
        visits: Sequence[VisitProgress],
    ) -> None:
        self._evidence, self._moment, self._settings = evidence, evidence.moment, settings
        self._calendar, self._zones, self._visits = calendar, zones, visits
        day = at(self._moment, settings.zone).date()
        # Yesterday's evidence counts only while one of its patients is still there.
        self._since = min(
            [wall_time(day, 0, settings.zone), *(t for v in visits for t in v.times.values())]
        )
        edges = [
            wall_time(day, minute, settings.zone)
            for session in settings.sessions(calendar, day)
            for minute in session
        ]
        self._breaks: list[Span] = union(
            [
                *zip(edges[1::2], edges[2::2], strict=False),
                *(
                    (wall_time(day, first, settings.zone), wall_time(day, end, settings.zone))
                    for first, end in evidence.blocked.get(calendar, ())
                ),
            ]
        )

    def verdict(self) -> Verdict:
        events = [
            event.time
            for case in self._evidence.cases.get(self._calendar, [])
            for event in case.events
            if event in self._evidence.events and event.time >= self._since
        ]
        by_readers = max((zone.last for zone in self._zones.values() if zone.last), default=None)
        verdicts = []
        if by_readers is not None:
            verdicts.append(Verdict(by_readers, self._readers_trouble(by_readers)))
        if events:
            verdicts.append(Verdict(max(events), self._events_trouble(max(events))))
        if not verdicts:
            if self._evidence.catching_up:
                return Verdict(None, "The server is still going through today's reads.")
            if self._zones:
                return Verdict(None, "Nothing has been heard from the readers today.")
            return Verdict(None, "No reader is set up, and no stage has been reported today.")
        last = max(each.last_evidence or 0.0 for each in verdicts)
        working = not all(each.trouble for each in verdicts)
        return Verdict(last, self._only_arrivals() if working else verdicts[0].trouble)

    def sees_arrivals(self) -> bool:
        kinds = {self._settings.zones[name].kind for name in self._zones}
        if "waiting_room" in kinds or any("check_in" in visit.times for visit in self._visits):
            return True
        return not kinds and sum(bool(visit.times) for visit in self._visits) < _ENOUGH_TO_TELL

    def _only_arrivals(self) -> str | None:
        """The trouble with a kiosk at the desk and nothing else: its queue would only grow."""
        if any(visit.times.keys() - {"check_in"} for visit in self._visits):
            return None
        waits = (
            self._moment - max(v.case.start, *v.times.values()) for v in self._visits if v.times
        )
        if sum(wait > STAGE_SILENCE for wait in waits) >= _ENOUGH_TO_TELL:
            return "Patients check in, but none has been seen to go in to a provider."
        return None

    def _events_trouble(self, last: float) -> str | None:
        if trouble := self._listener_trouble(last):
            return trouble
        if self._silence(last) > STAGE_SILENCE:
            return f"No stage has been reported since {self._clock(last)}."
        return self._missed_patients(
            lambda visit: not self._evidence.events.isdisjoint(visit.case.events)
        )

    def _readers_trouble(self, last: float) -> str | None:
        if trouble := self._listener_trouble(last):
            return trouble
        kinds = {name: self._settings.zones[name].kind for name in self._zones}
        needed = [name for name in kinds if kinds[name] in ("waiting_room", "exam_room")]
        silent = [name for name in needed if self._zones[name].silent]
        proven = any(self._zones[name].has_heartbeat for name in needed)
        if (silent and self._moment - last > MINUTE) or (
            not proven and self._silence(last) > STAGE_SILENCE
        ):
            return f"The readers have been silent since {self._clock(last)}."
        waiting = [name for name in needed if kinds[name] == "waiting_room"]
        if not any(self._zones[name].last for name in waiting or needed):
            silent = waiting or needed
        if silent:
            return f"Nothing is heard from the reader in {', '.join(map(repr, silent))}."
        if "exam_room" not in kinds.values():
            return "No exam room has a reader."
        return self._missed_patients(lambda visit: bool(visit.case.episodes))

    def _listener_trouble(self, last: float) -> str | None:
        last = min(last, self._evidence.last_stored)  # the sender's clock may be fast
        now = min(self._moment, time.time())
        if stopped := listener_stopped_at(self._evidence.listeners, last, now):
            since = self._clock(stopped.timestamp())
            return f"The listener has not heard the broker since {since}."
        return None

    def _missed_patients(self, sees: Callable[[VisitProgress], bool]) -> str | None:
        """The trouble with a source that works, but misses most of this calendar's patients."""
        booked = [visit for visit in self._visits if visit.case.scheduled]
        seen = sum(map(sees, booked))
        due = [visit for visit in booked if visit.case.start + DUE_WITHIN < self._moment]
        missing = [visit for visit in due if not sees(visit)]
        came = sum(visit.stage is not None for visit in missing)
        if (len(missing) >= _ENOUGH_MISSING and not seen) or came >= max(seen + 1, _ENOUGH_MISSING):
            return f"Only {seen} of the {seen + len(missing)} patients due so far were noticed."
        return None

    def _silence(self, since: float) -> float:
        """The seconds since a moment, less breaks and blocked time if nobody is in the clinic."""
        empty = not any(visit.is_inside for visit in self._visits)
        return self._moment - since - empty * duration(within(self._breaks, since, self._moment))

    def _clock(self, moment: float) -> str:
        return f"{at(moment, self._settings.zone):%H:%M}"
