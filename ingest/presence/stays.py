"""Reads to stays: when each badge was in each zone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ingest.presence.clocks import Times
from ingest.presence.paths import Indices, Leg, legs_of
from ingest.presence.rhythm import ENOUGH_GAPS, Rhythm, rhythm_of
from ingest.presence.spans import Span

LONGEST_SILENCE = 300.0  # within a stay, unless the badge is always read that seldom

_THROUGH_A_WALL_DB = 15.0  # below the loud reads of both the badge and the zone
_SELDOM = 40.0  # a badge with such gaps may be read only once in a stay
_SHORTEST_TRIP = 15.0


@dataclass(slots=True, eq=False)
class Stay:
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
    glimpses: list[Stay]  # single reads, which may be strays


def find_tracks(reads: pd.DataFrame) -> dict[str, Track]:
    """`reads` has the columns tag, zone, time and rssi, which may be NaN."""
    if reads.empty:
        return {}
    tags, tag_names = pd.factorize(reads["tag"], sort=True)
    zones, zone_names = pd.factorize(reads["zone"], sort=True)
    times, rssi = reads["time"].to_numpy(float), reads["rssi"].to_numpy(float)
    chosen, counts = _one_a_second(np.flatnonzero(~_faint(tags, zones, rssi)), tags, zones, reads)
    tracks = {}
    for part in np.split(np.arange(len(chosen)), np.flatnonzero(np.diff(tags[chosen])) + 1):
        own = chosen[part]
        tag = tag_names[tags[own[0]]]
        badge = _Badge(tag, times[own], zones[own], counts[part], list(zone_names))
        tracks[tag] = _track(badge, legs_of(badge.times, badge.zones, rssi[own]))
    return tracks


def _faint(tags: Indices, zones: Indices, rssi: Times) -> np.typing.NDArray[np.bool_]:
    """A weak badge and a weak antenna are each measured against themselves."""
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
    zone_names: list[str]


def _track(badge: _Badge, legs: list[Leg]) -> Track:
    track = Track([], [])
    runs = sorted(_runs(badge, legs), key=lambda run: run.first)
    for position, run in enumerate(runs):
        sure = run.reads > 1 or _believable(run, runs[max(position - 1, 0) : position + 2])
        (track.stays if sure else track.glimpses).append(run)
    outside = np.ones(len(badge.times), dtype=bool)
    for leg in legs:
        outside[leg.first : leg.last + 1] = False
    for time, zone in zip(badge.times[outside].tolist(), badge.zones[outside], strict=True):
        track.glimpses.append(
            Stay(badge.tag, badge.zone_names[zone], [(time, time)], 1, runs[0].rhythm)
        )
    return track._replace(stays=_joined(track.stays))


def _runs(badge: _Badge, legs: list[Leg]) -> Iterator[Stay]:
    """The legs, cut at each silence that is not chance."""
    members = [
        leg.first + np.flatnonzero(badge.zones[leg.first : leg.last + 1] == leg.zone)
        for leg in legs
    ]
    gaps = [np.diff(badge.times[own]) for own in members]
    overall = rhythm_of(np.diff(np.sort(badge.times[np.concatenate(members)])))
    rhythms = {}
    for zone in {leg.zone for leg in legs}:
        there = np.concatenate(
            [own for own, leg in zip(gaps, legs, strict=True) if leg.zone == zone]
        )
        rhythms[zone] = rhythm_of(there) if len(there) >= ENOUGH_GAPS else overall
    for leg, own, between in zip(legs, members, gaps, strict=True):
        rhythm = rhythms[leg.zone]
        for run in np.split(own, np.flatnonzero(between > rhythm.patience) + 1):
            heard = (float(badge.times[run[0]]), float(badge.times[run[-1]]))
            reads = int(badge.counts[run].sum())
            yield Stay(badge.tag, badge.zone_names[leg.zone], [heard], reads, rhythm)


def _believable(single: Stay, around: Sequence[Stay]) -> bool:
    return single.rhythm.gap >= _SELDOM and any(
        max(other.first - single.last, single.first - other.last) <= 3 * single.rhythm.gap
        for other in around
        if other is not single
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
