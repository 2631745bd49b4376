"""Following a day's reads as they come, without going over the settled ones again.

The day is cut into blocks of about equally many reads. Each block's stays are found once, with a
margin of reads on both sides, and joined to its neighbours'. The cuts depend only on the reads, so
the result does not depend on the order in which they came, or on how often it was asked for.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np
import pandas as pd

from ingest.presence.clocks import Times, true_times
from ingest.presence.paths import Indices
from ingest.presence.site import Site
from ingest.presence.spans import Span
from ingest.presence.stays import Track, clipped, spliced
from ingest.presence.tracking import Survey, survey, tracks_of, with_zones

# The least that a block holds.
BLOCK_READS = 4000
_BLOCK_MINUTES = 5
_MARGIN = 180.0
_THINNING_SECONDS = 15.0  # under every silence that says something of a reader

Batch = tuple[str, Hashable]  # a reader, and which of its reads


class _Reads(NamedTuple):
    stamp: Times
    arrival: Times
    antenna: np.typing.NDArray[np.int32]
    tag: np.typing.NDArray[np.int32]
    rssi: Times

    def take(self, which: Indices | slice) -> "_Reads":
        return _Reads._make(column[which] for column in self)


@dataclass(slots=True)
class _BatchReads:
    """One batch of a reader's reads."""

    reads: _Reads  # in order of stamp
    minutes: Indices  # where each minute begins
    promptest: Indices  # each minute's read with the least lag, which is all that sets a clock
    times: Times  # the true ones, in order, without those that cannot be told
    order: Indices | None = None  # the read of each, where that is another order than the stamps'
    errors: Times | None = None  # of the clock by minute, as `times` has them


class _Block(NamedTuple):
    tracks: dict[str, Track]
    thinned: pd.DataFrame  # enough of the reads to show when each antenna was hearing


class Follower:
    def __init__(self, site: Site, period: Span) -> None:
        self._site, self._period = site, period
        self._held: dict[Batch, _BatchReads] = {}
        self._tags: dict[str, int] = {}
        self._blocks: dict[Span, _Block] = {}
        self._signals = pd.DataFrame()
        self._losses: Mapping[str, Sequence[Span]] = {}
        self._clocks_set = False
        self._last: tuple[object, Survey] | None = None

    def count(self, batch: Batch) -> int:
        return len(self._held[batch].reads.stamp) if batch in self._held else 0

    def last_stamp(self, batch: Batch) -> float:
        return float(self._held[batch].reads.stamp[-1])

    def put_reads(self, batch: Batch, reads: pd.DataFrame, since: float = -inf) -> None:
        """Replace a batch's reads from the stamp `since`. The table is as in `find_presence`."""
        codes, names = pd.factorize(reads["tag"])
        known = np.array([self._tags.setdefault(name, len(self._tags)) for name in names], np.int32)
        stamp, arrival, rssi = (
            reads[name].to_numpy(float) for name in ("stamp", "arrival", "rssi")
        )
        new = _Reads(stamp, arrival, reads["antenna"].to_numpy(np.int32), known[codes], rssi)
        new = new.take(np.argsort(stamp, kind="stable"))
        before = self._held.pop(batch, None)
        if before:
            kept = before.reads.take(slice(int(np.searchsorted(before.reads.stamp, since))))
            new = _Reads._make(np.concatenate([kept[n], new[n]]) for n in range(len(new)))
        times = before.times if before else np.empty(0)
        if len(new.stamp):
            self._held[batch] = _BatchReads(new, *_by_minute(new), times)
        elif len(times):
            self._forget(times[0])
        self._clocks_set = False

    def put_signals(self, signals: pd.DataFrame, losses: Mapping[str, Sequence[Span]]) -> None:
        """Replace all the readers' signals, and the known holes in their messages."""
        self._signals, self._losses, self._clocks_set = signals, losses, False

    def survey(self, until: float) -> Survey:
        """What the messages of the period show, up to the true time `until`."""
        if not self._clocks_set:
            self._set_clocks()
        signals = self._signals[self._signals["time"].between(self._period[0], until)]
        heard = sum(int(np.searchsorted(h.times, until, "right")) for h in self._held.values())
        losses = {
            reader: [span for span in spans if span[0] <= until]
            for reader, spans in self._losses.items()
        }
        edges = self._edges(until)
        evidence = (heard, len(signals), losses, edges)
        if self._last is None or self._last[0] != evidence:
            blocks = [self._settled(span) for span in pairwise(edges)]
            blocks.append(self._block((edges[-1], inf), until))
            thinned = pd.concat([block.thinned for block in blocks], ignore_index=True)
            tracks = spliced([block.tracks for block in blocks])
            found = survey(thinned, signals, losses, self._site, self._period, tracks, ongoing=True)
            self._last = evidence, found
        return self._last[1]

    def _set_clocks(self) -> None:
        by_reader: dict[str, list[_BatchReads]] = defaultdict(list)
        for (reader, _), held in self._held.items():
            by_reader[reader].append(held)
        sent = self._signals.groupby("reader").indices
        stamp, arrival = (self._signals[name].to_numpy(float) for name in ("stamp", "arrival"))
        signal_times = stamp.copy()
        for reader in {*by_reader, *map(str, sent)}:
            batches, own = by_reader[reader], np.asarray(sent.get(reader, []), np.intp)
            stamps = np.concatenate([*(h.reads.stamp[h.promptest] for h in batches), stamp[own]])
            arrivals = np.concatenate(
                [*(h.reads.arrival[h.promptest] for h in batches), arrival[own]]
            )
            times, dated = stamps.copy(), stamps != arrivals
            times[dated] = true_times(stamps[dated], arrivals[dated])
            ends = np.cumsum([len(held.promptest) for held in batches], dtype=np.intp)
            *errors, of_signals = np.split(times - stamps, ends)
            signal_times[own] += of_signals
            for held, by_minute in zip(batches, errors, strict=True):
                self._correct(held, by_minute)
        self._signals = self._signals.assign(time=signal_times)
        self._clocks_set, self._last = True, None

    def _correct(self, held: _BatchReads, errors: Times) -> None:
        if held.errors is not None and np.array_equal(errors, held.errors, equal_nan=True):
            return
        times, order = held.reads.stamp, None
        if errors.any():
            times = times + np.repeat(errors, np.diff(held.minutes, append=len(times)))
            order = np.argsort(times, kind="stable")[: np.count_nonzero(~np.isnan(times))]
            times = times[order]
        self._forget(_first_difference(held.times, times))
        held.times, held.order, held.errors = times, order, errors

    def _forget(self, since: float) -> None:
        self._blocks = {
            span: block for span, block in self._blocks.items() if span[1] + _MARGIN < since
        }

    def _edges(self, until: float) -> list[float]:
        """Where the blocks begin, on whole minutes. The last is still open."""
        minutes = np.arange(self._period[0], max(until - _MARGIN, self._period[0] + 1), 60.0)
        counts = np.zeros(len(minutes), np.intp)
        for held in self._held.values():
            counts += np.searchsorted(held.times, minutes)
        cuts = [0]
        while True:
            full = int(np.searchsorted(counts, counts[cuts[-1]] + BLOCK_READS))
            if (cut := max(full, cuts[-1] + _BLOCK_MINUTES)) >= len(counts):
                return [float(minutes[cut]) for cut in cuts]
            cuts.append(cut)

    def _settled(self, span: Span) -> _Block:
        if span not in self._blocks:
            self._blocks[span] = self._block(span, span[1] + _MARGIN)
        return self._blocks[span]

    def _block(self, span: Span, until: float) -> _Block:
        reads = with_zones(self._table(max(span[0] - _MARGIN, self._period[0]), until), self._site)
        tracks = {tag: clipped(track, span) for tag, track in tracks_of(reads, self._site).items()}
        return _Block(tracks, _thinned(reads[reads["time"].between(*span, inclusive="left")]))

    def _table(self, since: float, until: float) -> pd.DataFrame:
        readers = sorted({reader for reader, _ in self._held})
        whole = np.empty(0, np.int32)
        parts = [(np.empty(0), whole, whole, whole, np.empty(0))]
        for batch, held in sorted(self._held.items(), key=lambda item: str(item[0])):
            part = slice(
                np.searchsorted(held.times, since), np.searchsorted(held.times, until, "right")
            )
            if part.start == part.stop:
                continue
            reads = held.reads.take(part if held.order is None else held.order[part])
            reader = np.full(len(reads.tag), readers.index(batch[0]), np.int32)
            parts.append((held.times[part], reader, reads.antenna, reads.tag, reads.rssi))
        time, reader, antenna, tag, rssi = map(np.concatenate, zip(*parts, strict=True))
        tags = pd.Categorical.from_codes(tag, pd.Index(list(self._tags), dtype="str"))
        return pd.DataFrame(
            {
                "reader": pd.Categorical.from_codes(reader, pd.Index(readers, dtype="str")),
                "antenna": antenna,
                "tag": tags.reorder_categories(sorted(self._tags)),
                "time": time,
                "rssi": rssi,
            }
        )


def _by_minute(reads: _Reads) -> tuple[Indices, Indices]:
    minutes = np.flatnonzero(np.diff(reads.stamp // 60, prepend=-inf))
    lags = reads.arrival - reads.stamp
    least = np.repeat(np.minimum.reduceat(lags, minutes), np.diff(minutes, append=len(lags)))
    prompt = np.flatnonzero(lags == least)
    return minutes, prompt[np.searchsorted(prompt, minutes)]


def _first_difference(before: Times, after: Times) -> float:
    shared = min(len(before), len(after))
    differ = np.flatnonzero(before[:shared] != after[:shared])
    first = differ[0] if len(differ) else shared
    return min(
        (float(times[first]) for times in (before, after) if first < len(times)), default=inf
    )


def _thinned(reads: pd.DataFrame) -> pd.DataFrame:
    """Thin the reads to each antenna's first and last in every few seconds."""
    times, antennas = reads["time"].to_numpy(), reads["antenna"].to_numpy()
    readers = reads["reader"].cat.codes.to_numpy()
    order = np.lexsort((times, antennas, readers))
    edges = np.diff([(times // _THINNING_SECONDS)[order], antennas[order], readers[order]]).any(
        axis=0
    )
    kept = (np.r_[True, edges] | np.r_[edges, True])[: len(order)]
    return reads.take(order[kept])[["reader", "antenna", "zone", "time"]]
