"""From what the readers sent to what happened in the rooms."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from math import inf
from typing import NamedTuple

import numpy as np
import pandas as pd

from ingest.presence.censoring import EdgeEvidence
from ingest.presence.clocks import true_times
from ingest.presence.episodes import Rooms, find_episodes
from ingest.presence.paths import Indices
from ingest.presence.results import Presence
from ingest.presence.site import Site
from ingest.presence.spans import Span, union, within, without
from ingest.presence.stays import Stay, Track, find_tracks
from ingest.presence.uptime import Uptime, reader_uptimes, times_by, zone_uptimes

# What happened at a moment depends on no read further from it than this.
READ_REACH = 4 * 3600.0
# Neighbouring periods may date one episode a little differently, and neither must lose it.
_OVERLAP = 600.0


class Survey(NamedTuple):
    """A `Presence` with the tracks and uptimes behind it, which the night does not store."""

    presence: Presence
    tracks: dict[str, Track]
    routes: dict[str, list[Stay]]  # of each patient's badge, the stays that count
    unlisted: set[str]  # badges of staff whom the settings do not name
    uptimes: dict[str, Uptime]
    last_reads: dict[str, float]  # by zone


def find_presence(
    reads: pd.DataFrame,
    signals: pd.DataFrame,
    losses: Mapping[str, Sequence[Span]],
    site: Site,
    period: Span,
) -> Presence:
    """Find the episodes that began in `period`, from messages within READ_REACH, in any order.

    Both tables have the columns reader, antenna, stamp (by the reader's clock) and arrival (by
    ours). Reads also have tag and rssi, and signals have kind and perhaps working and failed.
    `losses` are the known holes in each reader's messages, with those of the whole feed under the
    empty name.
    """
    signals = signals.assign(**{name: signals.get(name, 0) for name in ("working", "failed")})
    since, until = period[0] - READ_REACH, period[1] + READ_REACH
    reads, signals = (
        table[table["time"].between(since, until)] for table in with_true_times([reads, signals])
    )
    reads = with_zones(reads, site)
    found = survey(reads, signals, losses, site, period, tracks_of(reads, site))
    unexplained = reads["zone"].isna() | reads["tag"].isin(found.unlisted)
    return found.presence._replace(
        unexplained=int((unexplained & reads["time"].between(*period)).sum())
    )


def tracks_of(reads: pd.DataFrame, site: Site) -> dict[str, Track]:
    return find_tracks(reads[reads["zone"].notna() & ~reads["tag"].isin(site.ignored)])


def survey(
    reads: pd.DataFrame,
    signals: pd.DataFrame,
    losses: Mapping[str, Sequence[Span]],
    site: Site,
    period: Span,
    tracks: dict[str, Track],
    *,
    ongoing: bool = False,
) -> Survey:
    """Find episodes and outages in the `tracks`. The `reads` only show when antennas were hearing.

    `ongoing` says that more reads are to come, so that a wait may only just have begun.
    """
    until = period[1] + READ_REACH
    uptimes = reader_uptimes(reads, signals, losses, until)
    listening = zone_uptimes(site, uptimes, reads, signals, until)
    rooms = Rooms(tracks, site, listening)
    beating = {
        zone
        for (reader, _), zone in site.antennas.items()
        if reader in uptimes and uptimes[reader].beats
    }
    read_times = times_by(reads, "zone")
    last_reads = {zone: float(times[-1]) for zone, times in read_times.items()}
    evidence = EdgeEvidence(tracks, rooms.roomed, listening, read_times, beating)
    newest = max(last_reads.values(), default=inf) if ongoing else inf
    episodes = find_episodes(rooms, tracks, evidence, newest)

    for name, uptime in listening.items():
        down = union(uptime.down + evidence.lapses.get(name, []))
        listening[name] = uptime._replace(
            up=within(without(uptime.up, down), *period), down=within(down, *period)
        )
    presence = Presence(
        [each for each in episodes if period[0] - _OVERLAP <= each.start < period[1] + _OVERLAP],
        listening,
        {name: up for name, uptime in uptimes.items() if (up := within(uptime.up, *period))},
        0,
    )
    return Survey(presence, tracks, rooms.routes, rooms.unlisted, uptimes, last_reads)


def with_true_times(tables: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
    """Add the column `time`: each stamp, corrected by what all its reader's messages show."""
    stamps, arrivals = (
        np.concatenate([table[name].to_numpy(float) for table in tables])
        for name in ("stamp", "arrival")
    )
    offsets = np.cumsum([0, *map(len, tables)])
    sent: dict[Hashable, list[Indices]] = defaultdict(list)
    for table, offset in zip(tables, offsets, strict=False):
        for reader, positions in table.groupby("reader").indices.items():
            sent[reader].append(np.asarray(positions) + offset)
    times = stamps.copy()
    for own in map(np.concatenate, sent.values()):
        own = own[stamps[own] != arrivals[own]]  # a message with no time was given ours
        times[own] = true_times(stamps[own], arrivals[own])
    parts = np.split(times, offsets[1:-1])
    return [table.assign(time=part) for table, part in zip(tables, parts, strict=True)]


def with_zones(reads: pd.DataFrame, site: Site) -> pd.DataFrame:
    names = list(site.zones)
    codes = np.full(len(reads), -1)
    antennas = reads["antenna"].to_numpy()
    for reader, own in reads.groupby("reader").indices.items():
        for antenna in np.unique(antennas[own]):
            if zone := site.zone_of(str(reader), antenna):
                codes[own[antennas[own] == antenna]] = names.index(zone)
    return reads.assign(zone=pd.Categorical.from_codes(codes, pd.Index(names, dtype="str")))
