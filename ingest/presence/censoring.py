"""Whether a badge's coming and going were seen, or the room may have been deaf just then."""

from collections.abc import Collection, Mapping, Sequence
from typing import Literal

import numpy as np

from ingest.presence.clocks import Times
from ingest.presence.results import ZoneUptime
from ingest.presence.spans import Span, covers, within
from ingest.presence.stays import Stay, Track

Direction = Literal[-1, 1]
COMING: Direction = -1
GOING: Direction = 1

_NEXT_DOOR = {COMING: "waiting_room", GOING: "exit"}
_WALK = 120.0  # from a room to the next antenna
_MOMENT = 5.0
_TURNOVER = 600.0
_LONGEST_VISIT = 2700.0
_LONGEST_BREAK = 3 * 3600.0


class EdgeEvidence:
    def __init__(
        self,
        tracks: Mapping[str, Track],
        roomed: Sequence[Stay],
        listening: Mapping[str, ZoneUptime],
        read_times: Mapping[str, Times],
        beating: Collection[str],
    ) -> None:
        """Index the evidence. `roomed` are patients' stays; `beating` zones have heartbeats."""
        self._tracks = tracks
        self._listening = listening
        self._read_times = read_times
        self._beating = beating
        self._followed = {
            way: sum(self.followed(stay, way) for stay in roomed) for way in (COMING, GOING)
        }
        self._others = len(roomed) - 1
        self.lapses: dict[str, list[Span]] = {}  # outages that only a cut-off stay gives away

    def followed(self, stay: Stay, way: Direction, sure: bool = False) -> bool:
        """Whether the badge was heard in another zone just before the stay, or just after."""
        return self._unheard(stay, way, sure)[0] <= _WALK + 2 * stay.rhythm.gap

    def saw(self, way: Direction, edge: float, stays: Sequence[Stay]) -> bool:
        """Whether it is known that at the read `edge` the badges came together, or parted.

        The first stay is the patient's.
        """
        zone = stays[0].zone
        uptime = self._listening[zone]
        patience = min(stay.rhythm.patience for stay in stays)
        since, until = sorted((edge, edge + way * patience))
        ending = [stay for stay in stays if way * (_edge_of(stay, way) - edge) <= patience]
        if within(uptime.down, since - _MOMENT, until + _MOMENT):
            return any(self.followed(stay, way, sure=True) for stay in ending)
        if any(self.followed(stay, way) for stay in ending):
            return True
        missed = min(patience, 3 * max(stay.rhythm.gap for stay in stays))
        if any(way * (_edge_of(stay, way) - edge) > missed for stay in stays):  # one stayed on
            return True
        silence = self._silence(zone, edge + way * patience, way)
        if zone in self._beating:
            return covers(uptime.up, since, until)
        if silence <= patience:
            return True  # the room went on hearing others
        if self._is_ordinary(stays[0], way, silence):
            return True
        if way == GOING and silence <= _LONGEST_BREAK:
            self.lapses.setdefault(zone, []).append((edge, edge + silence))
        return False

    def _is_ordinary(self, patient: Stay, way: Direction, silence: float) -> bool:
        """Whether a silence is normal in a room with no heartbeat, if no antenna took over."""
        share = self._followed[way] / max(self._others, 1)
        unheard, kind = self._unheard(patient, way)
        if (
            share > 0.5
            and kind == _NEXT_DOOR[way]
            and unheard < min(silence, _LONGEST_VISIT) + _WALK
        ):
            return False  # the patient turned up late, and before the room was heard again
        if share > 0.9:
            return silence <= _TURNOVER
        # Silence is what leaving looks like here, so long as the room's reader is heard again.
        later = patient.last + patient.rhythm.patience
        alive = covers(self._listening[patient.zone].up, patient.last, later)
        return way == COMING or alive or silence <= _LONGEST_BREAK

    def _unheard(self, stay: Stay, way: Direction, sure: bool = False) -> tuple[float, str]:
        """The time from the stay to the badge's nearest sighting elsewhere, and that zone's kind.

        When a room goes deaf its neighbours still overhear the badge now and then. So sparse reads
        count only where few follow, and never if the sighting must be `sure`.
        """

        def after(other: Stay) -> float:
            return way * (_edge_of(other, -way) - _edge_of(stay, way))

        track = self._tracks[stay.tag]
        sightings: list[Stay] = []
        sparse: list[Stay] = []
        for other in (*track.stays, *track.glimpses):
            if other.zone != stay.zone and way * (_edge_of(other, way) - _edge_of(stay, way)) > 0:
                steady = 0 < other.last - other.first <= 2.5 * stay.rhythm.gap * (other.reads - 1)
                (sightings if steady else sparse).append(other)
        if not sure and sum(other.reads for other in sparse if after(other) < _TURNOVER) <= 3:
            sightings += [each for each in sparse if self._listening[each.zone].kind != "exam_room"]
        return min(
            ((after(other), self._listening[other.zone].kind) for other in sightings),
            default=(np.inf, ""),
        )

    def _silence(self, zone: str, moment: float, way: Direction) -> float:
        times = self._read_times[zone]
        position = int(np.searchsorted(times, moment)) - (way == COMING)
        return abs(float(times[position]) - moment) if 0 <= position < len(times) else np.inf


def _edge_of(stay: Stay, way: int) -> float:
    return stay.last if way == GOING else stay.first
