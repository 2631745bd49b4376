"""One day's reads and signals, kept in step with the warehouse by loading only what is new."""

import threading
from collections import defaultdict
from itertools import pairwise

import pandas as pd

from clinicloop.common.time_spans import HOUR
from clinicloop.warehouse.arrivals.feed import Marks, current_marks
from clinicloop.warehouse.database import Connection, Warehouse
from clinicloop.warehouse.visits.changes import losses_among
from clinicloop.warehouse.visits.presence_days import load_losses
from clinicloop.warehouse.visits.progress import read_progress
from clinicloop.warehouse.visits.reads import count_reads, load_stamped, signals_during
from ingest.presence.following import Follower
from ingest.presence.site import Site
from ingest.presence.spans import Span, union, within
from ingest.presence.tracking import Survey

_SHUFFLED = 10  # seconds by which a reader's messages may usually overtake each other
_READS_AT_ONCE = 50_000


class ReadersDay:
    """Surveys one day's badges up to any moment. It is thread-safe."""

    def __init__(self, warehouse: Warehouse, site: Site, period: Span) -> None:
        self._warehouse, self._period = warehouse, period
        self._follower = Follower(site, period)
        self._marks: Marks | None = None
        self._batches: set[tuple[str, float]] = set()
        self._signals = pd.DataFrame()
        self._losses: dict[str, list[Span]] = {}
        self._lock = threading.Lock()

    def survey(self, until: float) -> Survey:
        with self._lock:
            with self._warehouse.read() as connection:
                before, marks = self._marks, current_marks(connection)
                if before is None or before.signals != marks.signals:
                    self._load_signals(connection, before, marks)
                if before is None or before.reads != marks.reads:
                    self._load_reads(connection)
                self._marks = marks
            return self._follower.survey(until)

    def _load_signals(self, connection: Connection, before: Marks | None, marks: Marks) -> None:
        if before is None or marks.signals < before.signals:
            noted = read_progress(connection).revision
            self._signals = signals_during(connection, self._period)
            self._losses = load_losses(connection, *self._period)
        else:
            noted = before.signals
            new = signals_during(connection, self._period, (noted + 1, marks.signals))
            self._signals = pd.concat([self._signals, new], ignore_index=True).drop_duplicates()
        for reader, *span in losses_among(connection, (noted + 1, marks.signals)):
            if lost := within([(span[0], span[1])], *self._period):
                self._losses[reader] = union(self._losses.get(reader, []) + lost)
        self._follower.put_signals(self._signals, dict(self._losses))

    def _load_reads(self, connection: Connection) -> None:
        """Loads what is new: any reader's hour that has fewer reads here than in the warehouse."""
        follower = self._follower
        counts = dict.fromkeys(self._batches, 0) | count_reads(connection, self._period)
        unknown: dict[float, list[str]] = defaultdict(list)
        for batch, count in counts.items():
            reader, hour = batch
            held = follower.count(batch)
            if 0 < held < count:
                since = max((follower.last_stamp(batch) - _SHUFFLED) // 1, hour)
                reads = load_stamped(connection, (since, hour + HOUR), reader)
                follower.put_reads(batch, reads, since)
            if held > count or follower.count(batch) < count:
                unknown[hour].append(reader)
        for hour, readers in unknown.items():
            only = readers[0] if len(readers) == 1 else None
            parts = 1 + sum(counts[reader, hour] for reader in readers) // _READS_AT_ONCE
            for span in pairwise(hour + HOUR * part // parts for part in range(parts + 1)):
                reads = load_stamped(connection, span, only)
                for reader in readers:
                    follower.put_reads((reader, hour), reads[reads["reader"] == reader], span[0])
        self._batches = set(counts)
