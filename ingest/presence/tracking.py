"""From what the readers sent to what happened in the rooms."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from ingest.presence.censoring import EdgeEvidence
from ingest.presence.clocks import true_times
from ingest.presence.episodes import Rooms, find_episodes
from ingest.presence.paths import Indices
from ingest.presence.results import Presence
from ingest.presence.site import Site
from ingest.presence.spans import Span, union, within, without
from ingest.presence.stays import find_tracks
from ingest.presence.uptime import reader_uptimes, times_by, zone_watches

# What happened at a moment depends on no read further from it than this.
READ_REACH = 4 * 3600.0
# Neighbouring periods may date one episode a little differently, and neither must lose it.
_OVERLAP = 600.0


def find_presence(
    reads: pd.DataFrame,
    signals: pd.DataFrame,
    losses: Mapping[str, Sequence[Span]],
    site: Site,
    period: Span,
) -> Presence:
    """What began in `period`, from the messages within READ_REACH of it, in any order.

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
    reads = reads.assign(zone=_zones(reads, site))
    uptimes = reader_uptimes(reads, signals, losses, until)
    watches = zone_watches(site, uptimes, reads, signals, until)

    placed = reads[reads["zone"].notna()]
    tracks = find_tracks(placed[~placed["tag"].isin(site.ignored)])
    rooms = Rooms(tracks, site, watches)
    beating = {
        zone
        for (reader, _), zone in site.antennas.items()
        if reader in uptimes and uptimes[reader].beats
    }
    evidence = EdgeEvidence(tracks, rooms.roomed, watches, times_by(placed, "zone"), beating)
    episodes = find_episodes(rooms, tracks, evidence)

    for name, watch in watches.items():
        down = union(watch.down + evidence.lapses.get(name, []))
        watches[name] = watch._replace(
            up=within(without(watch.up, down), *period), down=within(down, *period)
        )
    unexplained = reads["zone"].isna() | reads["tag"].isin(rooms.unlisted)
    return Presence(
        [each for each in episodes if period[0] - _OVERLAP <= each.start < period[1] + _OVERLAP],
        watches,
        {name: up for name, uptime in uptimes.items() if (up := within(uptime.up, *period))},
        int((unexplained & reads["time"].between(*period)).sum()),
    )


def with_true_times(tables: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
    """Adds the column `time`. All of a reader's messages show how its clock stands."""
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


def _zones(reads: pd.DataFrame, site: Site) -> pd.Categorical:
    names = list(site.zones)
    codes = np.full(len(reads), -1)
    antennas = reads["antenna"].to_numpy()
    for reader, own in reads.groupby("reader").indices.items():
        for antenna in np.unique(antennas[own]):
            if zone := site.zone_of(str(reader), antenna):
                codes[own[antennas[own] == antenna]] = names.index(zone)
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype="str"))
