"""Where a visit's badge is, and whether a provider is with it."""

from collections.abc import Mapping
from typing import NamedTuple

from clinicloop.common.time_spans import MINUTE
from clinicloop.flow.hearing import ZoneStatus
from clinicloop.visits.evidence import Case
from ingest.presence.results import Episode
from ingest.presence.spans import duration, within
from ingest.presence.stays import LONGEST_SILENCE, Stay
from ingest.presence.tracking import Survey

_STEPPING_OUT = 3 * MINUTE  # for which a provider who is heard nowhere may still come back
_UNHEARD_WAIT = 30 * MINUTE


class Whereabouts(NamedTuple):
    zone: str
    left: float | None  # when the badge went from there for good
    gone: bool  # and from the clinic
    provider: str | None  # the staff badge that is with it, or was last
    attended: bool  # that provider has not finished with it


class Badges(NamedTuple):
    survey: Survey
    hearing: Mapping[str, ZoneStatus]
    staff: Mapping[str, str]
    moment: float

    def whereabouts(self, case: Case) -> Whereabouts | None:
        if not case.episodes:
            return None
        tracks = self.survey.tracks
        episode = next((each for each in case.episodes[::-1] if each.roomed), case.episodes[-1])
        stay = min(
            self.survey.routes[episode.tag], key=lambda each: abs(each.start - episode.start)
        )
        left, gone = self._departure(episode, stay)
        calls = [
            call
            for tag in self.staff.keys() & tracks.keys()
            for call in tracks[tag].stays
            if call.zone == stay.zone
            for met in episode.with_staff.values()
            if call.first < met.end and call.last > met.start
        ]
        if not calls:
            return Whereabouts(stay.zone, left, gone, None, attended=False)
        call = max(calls, key=lambda each: (each.last, each.tag))
        attended = left is None and not self._moves(call) and not self._unheard(call, _STEPPING_OUT)
        return Whereabouts(stay.zone, left, gone, call.tag, attended)

    def _departure(self, episode: Episode, stay: Stay) -> tuple[float | None, bool]:
        if episode.end < stay.end:  # the badge stayed behind, and the room has its next patient
            return episode.end, True
        moves = self._moves(stay)
        kinds = {self._kind(move) for move in moves}
        glimpsed = any(
            each.first > stay.last and self._kind(each) == "exit"
            for each in self.survey.tracks[stay.tag].glimpses
        )
        if "exit" in kinds or (glimpsed and self._unheard(stay, 0.0)):
            return stay.end, True
        last = max([stay, *moves], key=lambda each: each.last)
        if episode.roomed and kinds - {"exam_room"}:
            return stay.end, self._kind(last) == "desk" or self._unheard(last, LONGEST_SILENCE)
        gone = self._unheard(last, LONGEST_SILENCE if episode.roomed else _UNHEARD_WAIT)
        return stay.end if gone else None, gone

    def _kind(self, stay: Stay) -> str:
        return self.survey.presence.zones[stay.zone].kind

    def _moves(self, stay: Stay) -> list[Stay]:
        """The badge's later stays in other zones."""
        later = (each for each in self.survey.tracks[stay.tag].stays if each.last > stay.last)
        return [each for each in later if each.zone != stay.zone and each.reads > 1]

    def _unheard(self, stay: Stay, seconds: float) -> bool:
        """Whether a working zone has not heard the badge for that long, and longer than chance."""
        hearing = self.hearing[stay.zone]
        until = (hearing.last or stay.last) if hearing.silent else self.moment
        deaf = within(self.survey.presence.zones[stay.zone].down, stay.last, until)
        return until - stay.last - duration(deaf) > max(seconds, stay.rhythm.patience)
