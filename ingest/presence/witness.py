"""Whether a badge's coming and going were seen, or the room may have been deaf just then."""

from collections.abc import Collection, Mapping, Sequence
from typing import Literal

import numpy as np

from ingest.presence.clocks import Times
from ingest.presence.results import Watch
from ingest.presence.spans import Span, covers, within
from ingest.presence.stays import Stay, Track

Direction = Literal[-1, 1]
COMING: Direction = -1
GOING: Direction = 1

_WALK = 120.0  # from a room to the next antenna
_MOMENT = 5.0
_LONGEST_BREAK = 3 * 3600.0


class Witness:
    def __init__(
        self,
        tracks: Mapping[str, Track],
        roomed: Sequence[Stay],
        watches: Mapping[str, Watch],
        read_times: Mapping[str, Times],
        beating: Collection[str],
    ) -> None:
        """`roomed` are patients' stays in exam rooms; `beating`, the zones with a heartbeat."""
        self._tracks = tracks
        self._watches = watches
        self._read_times = read_times
        self._beating = beating
        self._mostly_followed = {
            way: 2 * sum(self.followed(stay, way) for stay in roomed) > len(roomed)
            for way in (COMING, GOING)
        }
        self.lapses: dict[str, list[Span]] = {}  # outages that only a cut-off stay gives away

    def followed(self, stay: Stay, way: Direction) -> bool:
        """Was the badge heard in another zone just before the stay, or just after?"""
        edge = stay.last if way == GOING else stay.first
        track = self._tracks[stay.tag]
        return any(
            -_WALK
            <= way * ((other.first if way == GOING else other.last) - edge)
            <= _WALK + 2 * stay.rhythm.gap
            and way * (other.first - stay.first) > 0
            for other in (*track.stays, *track.glimpses)
            if other.zone != stay.zone
        )

    def saw(self, way: Direction, edge: float, stays: Sequence[Stay]) -> bool:
        """Whether it is known that at `edge`, a read, the badges came together or parted."""
        zone = stays[0].zone
        watch = self._watches[zone]
        patience = min(stay.rhythm.patience for stay in stays)
        beyond = sorted((edge + way * _MOMENT, edge + way * (_MOMENT + patience)))
        ending = [
            s for s in stays if way * ((s.last if way == GOING else s.first) - edge) <= patience
        ]
        deaf = within(watch.down, beyond[0] - _MOMENT, beyond[1] + _MOMENT)
        if any(self.followed(stay, way) for stay in ending):
            return True
        if deaf:
            return False
        silence = self._silence(zone, edge + way * _MOMENT, way)
        if len(ending) < len(stays) or (zone in self._beating and covers(watch.up, *beyond)):
            return True
        if self._silence(zone, edge + way * patience, way) <= patience:
            return True  # it went on hearing others
        if zone in self._beating or self._mostly_followed[way]:
            self._note_lapse(zone, edge, way, self._silence(zone, edge + way * patience, way))
            return False
        # With one antenna and no heartbeat, silence is all that leaving ever looks like.
        return way == COMING or silence <= _LONGEST_BREAK

    def _silence(self, zone: str, moment: float, way: Direction) -> float:
        times = self._read_times[zone]
        position = int(np.searchsorted(times, moment)) - (way == COMING)
        return abs(float(times[position]) - moment) if 0 <= position < len(times) else np.inf

    def _note_lapse(self, zone: str, edge: float, way: Direction, silence: float) -> None:
        if way == GOING and silence <= _LONGEST_BREAK:
            self.lapses.setdefault(zone, []).append((edge, edge + silence))
