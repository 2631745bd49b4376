"""MLLP's frames to the warehouse, in order of arrival.

Through an outage frames wait in memory, since a sender that reads no answers never sends again.
"""

import logging
import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from datetime import UTC, datetime
from functools import partial

from clinicloop.clinic import Clinic
from clinicloop.common.errors import WarehouseReplacedError, WarehouseUnavailableError
from clinicloop.intake.mappings import for_feed
from clinicloop.warehouse.records.deliveries import (
    SessionState,
    refusal_as_outage,
    store_connection,
)
from clinicloop.warehouse.records.store import Arrival, Stored, prepare, write_prepared
from ingest.hl7.mllp import Frame, has_header
from ingest.payloads import MAX_PAYLOAD_BYTES, decode_message
from ingest.records import Record, Reject
from ingest.scrubbing import withheld

log = logging.getLogger(__name__)

SOURCE = "mllp"
MOST_WAITING_BYTES = 64 * 2**20
_RETRY_SECONDS = 0.5
_REPORT_SECONDS = 60.0

Faults = list[str]
"""For each frame, why it was rejected. Empty where it was stored."""


class SeldomWarnings:
    """Logs each kind of warning at most once a minute, since senders retry without pause."""

    def __init__(self) -> None:
        self._next: dict[str, float] = {}

    def __call__(self, message: str, *values: object) -> None:
        if time.monotonic() >= self._next.get(message, 0.0):
            self._next[message] = time.monotonic() + _REPORT_SECONDS
            log.warning(message, *values)


class Inbox:
    """Any thread may put frames in. One thread stores them, in `run`."""

    def __init__(self, clinic: Clinic, warn: SeldomWarnings) -> None:
        self.stored = Stored()
        self.unstored = 0
        """The frames that are waiting, and those that found no room."""
        self._clinic, self._warn = clinic, warn
        self._mappings = for_feed(clinic.settings, "mllp")
        self._queue = queue.SimpleQueue[tuple[Callable[[], Faults], Future[Faults]] | None]()
        self._waiting_bytes = 0
        self._counting, self._closed = threading.Lock(), threading.Event()

    def put(self, frames: Sequence[Frame]) -> Future[Faults] | None:
        """The future is done once the frames have committed. None: there is no room for them."""
        with self._counting:
            self.unstored += len(frames)
            if self._waiting_bytes >= MOST_WAITING_BYTES:
                self._warn("Too many HL7 messages wait for the warehouse; further ones are lost.")
                return None
            self._waiting_bytes += _size(frames)
        return self._enqueue(partial(self._store, frames, datetime.now(UTC)))

    def note_alive(self) -> Future[Faults]:
        """Tests the warehouse, and records that a feed exists and could fall silent."""

        def note() -> Faults:
            state = SessionState(f"({SOURCE})", [], {}, datetime.now(UTC), False)
            store_connection(self._clinic.warehouse, state, None, resumed=True)
            return []

        return self._enqueue(note)

    def close(self) -> None:
        """Has `run` return once all is stored, or at the next failure to store."""
        self._closed.set()
        self._queue.put(None)

    def run(self) -> None:
        for work, outcome in iter(self._queue.get, None):
            while not outcome.done():
                try:
                    with refusal_as_outage():
                        outcome.set_result(work())
                except WarehouseReplacedError:
                    raise
                except WarehouseUnavailableError as error:
                    self._warn("%s Trying again.", error)
                    if self._closed.is_set():
                        return
                    self._closed.wait(_RETRY_SECONDS)

    def _enqueue(self, work: Callable[[], Faults]) -> Future[Faults]:
        outcome = Future[Faults]()
        self._queue.put((work, outcome))
        return outcome

    def _store(self, frames: Sequence[Frame], received_at: datetime) -> Faults:
        arrivals = [
            Arrival(self._decode(frame, received_at), received_at, kind="appointments")
            for frame in frames
        ]
        stored = self._write(arrivals)
        faults = [next(iter(_rejections(each)), "") for each in arrivals]
        if _rejected(stored) > sum(len(_rejections(each)) for each in arrivals):
            # Storing them again changes nothing, and shows which one the database refused.
            for place, each in enumerate(arrivals):
                if not faults[place] and _rejected(self._write([each])):
                    faults[place] = "the warehouse cannot hold one of its values"
        if any(faults):
            self._warn("An HL7 message was rejected; `clinicloop rejects list` says why.")
        self.stored.add(stored)
        with self._counting:
            self.unstored -= len(frames)
            self._waiting_bytes -= _size(frames)
        return faults

    def _write(self, arrivals: list[Arrival]) -> Stored:
        batch = prepare(arrivals)
        with self._clinic.warehouse.write() as connection:
            return write_prepared(connection, batch)

    def _decode(self, frame: Frame, received_at: datetime) -> list[Record]:
        if frame.oversized:
            reason = f"larger than {MAX_PAYLOAD_BYTES // 2**20} MiB; leave out its attachments"
        elif not has_header(frame.payload):
            reason = "not HL7 v2, as it has no MSH segment"
        else:
            return decode_message(
                "appointments",
                SOURCE,
                frame.payload,
                zone=self._clinic.settings.zone,
                received_at=received_at,
                mappings=self._mappings,
            )
        return [Reject(SOURCE, reason, withheld(frame.payload))]


def _size(frames: Sequence[Frame]) -> int:
    return sum(len(frame.payload) + 100 for frame in frames)  # an empty one takes memory too


def _rejections(arrival: Arrival) -> list[str]:
    return [each.reason for each in arrival.records if isinstance(each, Reject)]


def _rejected(stored: Stored) -> int:
    return stored.new["rejected"] + stored.repeated["rejected"]
