"""When each reader and each zone was listening."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ingest.presence.clocks import Times
from ingest.presence.faults import stopped_spans, unplugged_spans
from ingest.presence.results import ZoneUptime
from ingest.presence.site import Site
from ingest.presence.spans import Span, union, without

_FEWEST_HEARTBEATS = 5
_SHORTEST_LAPSE = 180.0
_SWITCHED_OFF = 6 * 3600.0  # a longer silence is a night, not an outage
_QUIET_SPELL = 3600.0  # for which a reader with no heartbeat is trusted between two messages
_BUSY = 30.0

_NEVER: Times = np.empty(0)


class Uptime(NamedTuple):
    up: list[Span]
    down: list[Span]
    lapse: float | None  # the longest silence between its heartbeats, if they are regular
    last: float  # its last sign of life

    @property
    def beats(self) -> bool:
        """Whether the reader has a regular heartbeat, so that `up` is proven and not presumed."""
        return self.lapse is not None


def reader_uptimes(
    reads: pd.DataFrame, signals: pd.DataFrame, losses: Mapping[str, Sequence[Span]], until: float
) -> dict[str, Uptime]:
    """When each reader was up. `losses` are by reader, with the whole feed's under the name ""."""
    read_times = times_by(reads, "reader")
    sent = dict(iter(signals.sort_values("time").groupby("reader")))
    return {
        reader: _uptime(
            read_times.get(reader, _NEVER),
            sent.get(reader, signals[:0]),
            [*losses.get("", ()), *losses.get(reader, ())],
            until,
        )
        for reader in sorted({*read_times, *map(str, sent), *losses} - {""})
    }


def zone_uptimes(
    site: Site,
    uptimes: Mapping[str, Uptime],
    reads: pd.DataFrame,
    signals: pd.DataFrame,
    until: float,
) -> dict[str, ZoneUptime]:
    """When each zone was listening: up while any of its readers is, down while any antenna is."""
    down: dict[str, list[Span]] = {name: [] for name in site.zones}
    up: dict[str, list[Span]] = {name: [] for name in site.zones}
    for (reader, _), name in site.antennas.items():
        if reader in uptimes:
            up[name] += uptimes[reader].up
            down[name] += uptimes[reader].down
    of_parts = signals["reader"][(signals["kind"] == "antenna_down") | (signals["failed"] > 0)]
    told = signals[signals["reader"].isin(of_parts)]
    for sender, own in told.sort_values("time").groupby("reader") if len(told) else ():
        if uptime := uptimes.get(str(sender)):
            for zone, spans in unplugged_spans(site, str(sender), own, reads, uptime.lapse, until):
                down[zone] += spans
    listening = {}
    for name, (kind, calendar) in site.zones.items():
        deaf = union(down[name])
        if deaf:  # a zone's other antennas may have gone on hearing
            deaf = without(deaf, spells(np.sort(reads["time"][reads["zone"] == name]), _BUSY))
        listening[name] = ZoneUptime(kind, calendar, without(union(up[name]), deaf), deaf)
    return listening


def times_by(reads: pd.DataFrame, column: str) -> dict[str, Times]:
    times = reads["time"].to_numpy(float)
    codes, names = pd.factorize(reads[column])
    return {str(name): np.sort(times[codes == code]) for code, name in enumerate(names)}


def spells(times: Times, bridge: float) -> list[Span]:
    """The stretches in which sorted `times` are at most `bridge` apart."""
    if not len(times):
        return []
    breaks = np.flatnonzero(np.diff(times) > bridge)
    firsts, lasts = times[np.r_[0, breaks + 1]], times[np.r_[breaks, -1]]
    return list(zip(firsts.tolist(), lasts.tolist(), strict=True))


def _uptime(reads: Times, signals: pd.DataFrame, lost: list[Span], until: float) -> Uptime:
    times, kinds = signals["time"].to_numpy(float), signals["kind"].to_numpy(object)
    alive = np.sort(np.r_[reads, times[kinds != "disconnected"]])
    lapse = _longest_lapse(times[kinds == "heartbeat"])
    up = spells(alive, lapse or _QUIET_SPELL)
    down = lost + _until_next(times[kinds == "disconnected"], alive, until)
    down += stopped_spans(signals, reads, lapse, until)
    if lapse:
        down += without(union(up, _SWITCHED_OFF), up)
    # Reads that a reader kept while it was cut off, and sent later, fill the hole.
    down = without(union(down), spells(reads, _BUSY))
    return Uptime(without(up, down), down, lapse, float(alive.max(initial=-np.inf)))


def _longest_lapse(heartbeats: Times) -> float | None:
    """The silence that shows a reader to be down; None unless its heartbeat is regular."""
    gaps = np.diff(np.unique(heartbeats))
    if len(gaps) < _FEWEST_HEARTBEATS:
        return None
    short, usual = np.quantile(gaps, (0.2, 0.5))
    if usual > 1.2 * short or usual > _QUIET_SPELL:
        return None
    skipped = np.mean((gaps > 1.5 * usual) & (gaps < 2.5 * usual))  # some networks lose a few
    return max(float(usual) * (4.5 if skipped > 0.05 else 1.9), _SHORTEST_LAPSE)


def _until_next(failures: Times, alive: Times, until: float) -> list[Span]:
    ends = np.r_[alive, until][np.searchsorted(alive, failures, side="right")]
    return list(zip(failures.tolist(), ends.tolist(), strict=True))
