"""Reads to stays: when each badge was in each zone."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ingest.presence.clocks import Times
from ingest.presence.paths import Indices, Leg, legs_of
from ingest.presence.rhythm import ENOUGH_GAPS, Rhythm, rhythm_of, zone_paces
from ingest.presence.spans import Span

LONGEST_SILENCE = 300.0  # within a stay, unless the badge is always read that seldom

_THROUGH_A_WALL_DB = 15.0  # below the loud reads of both the badge and the zone
_SELDOM = 40.0  # a badge with such gaps may be read only once in a stay
_FEW_READS = 3
_SHORTEST_TRIP = 15.0


@dataclass(slots=True, eq=False)
class Stay:
    """One badge's unbroken time in one zone."""

    tag: str
    zone: str
    heard: list[Span]  # first and last reads; between them are silences that are not chance
    reads: int
    rhythm: Rhythm

    @property
    def first(self) -> float:
        return self.heard[0][0]

    @property
    def last(self) -> float:
        return self.heard[-1][1]

    @property
    def start(self) -> float:
        return self.first - self.rhythm.lag

    @property
    def end(self) -> float:
        return self.last + self.rhythm.lag

    def absorb(self, later: "Stay") -> None:
        first, *rest = later.heard
        if first[0] - self.last <= self.rhythm.patience:
            self.heard[-1] = (self.heard[-1][0], max(self.last, first[1]))
        else:
            self.heard.append(first)
        self.heard += rest
        self.reads += later.reads


class Track(NamedTuple):
    stays: list[Stay]  # in order of time
    glimpses: list[Stay]  # single or thin reads, which may be strays


def find_tracks(reads: pd.DataFrame) -> dict[str, Track]:
    """Find each badge's track. `reads` has the columns tag, zone, time and rssi (or NaN)."""
    if reads.empty:
        return {}
    tags, tag_names = pd.factorize(reads["tag"], sort=True)
    zones, zone_names = pd.factorize(reads["zone"], sort=True)
    times, rssi = reads["time"].to_numpy(float), reads["rssi"].to_numpy(float)
    chosen, counts = _one_a_second(np.flatnonzero(~_faint(tags, zones, rssi)), tags, zones, reads)
    badges = []
    for part in np.split(np.arange(len(chosen)), np.flatnonzero(np.diff(tags[chosen])) + 1):
        own = chosen[part]
        legs = legs_of(times[own], zones[own], rssi[own])
        members = [
            leg.first + np.flatnonzero(zones[own[leg.first : leg.last + 1]] == leg.zone)
            for leg in legs
        ]
        tag = tag_names[tags[own[0]]]
        badges.append(_Badge(tag, times[own], zones[own], counts[part], legs, members))
    paces = zone_paces([badge.gaps_by_zone() for badge in badges], len(zone_names))
    return {badge.tag: _track(badge, list(zone_names), paces) for badge in badges}


def clipped(track: Track, span: Span) -> Track:
    start, end = span
    stays = []
    for stay in track.stays:
        heard = [(max(a, start), min(b, end)) for a, b in stay.heard if b >= start and a < end]
        if heard == stay.heard:
            stays.append(stay)
        elif heard:
            share = (heard[-1][1] - heard[0][0]) / (stay.last - stay.first)
            stays.append(replace(stay, heard=heard, reads=round(share * stay.reads)))
    return Track(stays, [each for each in track.glimpses if start <= each.first < end])


def spliced(parts: Sequence[Mapping[str, Track]]) -> dict[str, Track]:
    """Join the tracks of consecutive spans, without changing the parts' stays."""
    tracks: dict[str, Track] = defaultdict(lambda: Track([], []))
    for part in parts:
        for tag, (stays, glimpses) in part.items():
            copies = [replace(stay, heard=list(stay.heard)) for stay in stays]
            earlier = tracks[tag].stays
            earlier[-2:] = _joined(earlier[-2:] + copies) if earlier else copies
            tracks[tag].glimpses.extend(glimpses)
    return dict(sorted(tracks.items()))


def _faint(tags: Indices, zones: Indices, rssi: Times) -> np.typing.NDArray[np.bool_]:
    """Flag reads made through a wall: far weaker than is usual for both the badge and the zone."""
    levels = [
        pd.Series(rssi).groupby(codes).quantile(0.9).to_numpy()[codes] for codes in (tags, zones)
    ]
    return np.less(rssi, np.minimum(*levels) - _THROUGH_A_WALL_DB)


def _one_a_second(
    among: Indices, tags: Indices, zones: Indices, reads: pd.DataFrame
) -> tuple[Indices, Indices]:
    """Each second's loudest read in each zone, by badge and time, and how many it stands for."""
    times, rssi = reads["time"].to_numpy(float), reads["rssi"].to_numpy(float)
    seconds = np.floor(times)
    order = among[np.lexsort([key[among] for key in (times, -rssi, seconds, zones, tags)])]
    keys = np.stack([seconds[order], zones[order], tags[order]])
    opens = np.flatnonzero(np.r_[True, np.diff(keys).any(axis=0)])
    chosen, counts = order[opens], np.diff(opens, append=len(order))
    by_time = np.lexsort((times[chosen], tags[chosen]))
    return chosen[by_time], counts[by_time]


class _Badge(NamedTuple):
    tag: str
    times: Times
    zones: Indices
    counts: Indices
    legs: list[Leg]
    members: list[Indices]  # of each leg, the reads that its own zone made

    def gaps_by_zone(self) -> dict[int, Times]:
        gaps: dict[int, list[Times]] = defaultdict(list)
        for leg, own in zip(self.legs, self.members, strict=True):
            gaps[leg.zone].append(np.diff(self.times[own]))
        return {zone: np.concatenate(parts) for zone, parts in gaps.items()}


def _track(badge: _Badge, zone_names: list[str], paces: Times) -> Track:
    track = Track([], [])
    runs = sorted(_runs(badge, zone_names, paces), key=lambda run: run.first)
    for position, run in enumerate(runs):
        if run.reads == 1:
            sure = _believable(run, runs[max(position - 1, 0) : position + 2])
        else:
            sure = not _overheard(run, runs[max(position - 2, 0) : position + 3])
        (track.stays if sure else track.glimpses).append(run)
    outside = np.ones(len(badge.times), dtype=bool)
    for leg in badge.legs:
        outside[leg.first : leg.last + 1] = False
    for time, zone in zip(badge.times[outside].tolist(), badge.zones[outside], strict=True):
        track.glimpses.append(Stay(badge.tag, zone_names[zone], [(time, time)], 1, runs[0].rhythm))
    return track._replace(stays=_joined(track.stays))


def _runs(badge: _Badge, zone_names: list[str], paces: Times) -> Iterator[Stay]:
    """The legs, cut at each silence that is not chance."""
    kept = np.sort(np.concatenate(badge.members))
    pace = paces[badge.zones[kept]]
    anywhere = np.diff(badge.times[kept]) / np.maximum(pace[:-1], pace[1:])
    rhythms = {
        zone: rhythm_of(gaps if len(gaps) >= ENOUGH_GAPS else anywhere * paces[zone])
        for zone, gaps in badge.gaps_by_zone().items()
    }
    for leg, own in zip(badge.legs, badge.members, strict=True):
        rhythm = rhythms[leg.zone]
        for run in np.split(own, np.flatnonzero(np.diff(badge.times[own]) > rhythm.patience) + 1):
            heard = (float(badge.times[run[0]]), float(badge.times[run[-1]]))
            reads = int(badge.counts[run].sum())
            yield Stay(badge.tag, zone_names[leg.zone], [heard], reads, rhythm)


def _overheard(run: Stay, around: Sequence[Stay]) -> bool:
    """Whether a run is one of several thin ones, as a badge leaks from a place with no antenna."""
    near = (other for other in around if _apart(run, other) <= LONGEST_SILENCE)
    return _thin(run) and sum(map(_thin, near)) > 1  # it is one of them itself


def _thin(run: Stay) -> bool:
    return run.reads <= _FEW_READS and run.reads * run.rhythm.gap < _SELDOM


def _apart(one: Stay, other: Stay) -> float:
    return max(other.first - one.last, one.first - other.last)


def _believable(single: Stay, around: Sequence[Stay]) -> bool:
    return single.rhythm.gap >= _SELDOM and any(
        _apart(single, other) <= 3 * single.rhythm.gap for other in around if other is not single
    )


def _joined(runs: list[Stay]) -> list[Stay]:
    stays: list[Stay] = []
    for run in runs:
        if len(stays) > 1 and _never_left(stays[-2], stays[-1], run):
            stays.pop()
        if stays and stays[-1].zone == run.zone and run.first - stays[-1].last <= LONGEST_SILENCE:
            stays[-1].absorb(run)
        else:
            stays.append(run)
    return stays


def _never_left(before: Stay, trip: Stay, after: Stay) -> bool:
    return (
        before.zone == after.zone != trip.zone
        and (trip.reads <= 2 or trip.last - trip.first < _SHORTEST_TRIP)
        and after.first - before.last <= before.rhythm.patience
    )
