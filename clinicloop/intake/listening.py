"""MQTT to the warehouse: a message is acknowledged only after its transaction has committed."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import closing
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TypeVar

from clinicloop.clinic import Clinic
from clinicloop.common.background import in_background
from clinicloop.common.errors import (
    ClinicError,
    WarehouseReplacedError,
    WarehouseUnavailableError,
)
from clinicloop.intake.heartbeat_file import PULSE_SECONDS, mark_health
from clinicloop.intake.listener_losses import Losses
from clinicloop.intake.listener_names import client_id, listener_name, subscriptions
from clinicloop.intake.mappings import for_feed
from clinicloop.warehouse.process_locks import ProcessLock, process_lock
from clinicloop.warehouse.records.deliveries import (
    Parcel,
    SessionState,
    last_session,
    refusal_as_outage,
    store_connection,
    store_parcel,
)
from clinicloop.warehouse.records.store import RECORDS_PER_TRANSACTION, Stored, store_records
from ingest.mqtt.broker import Session
from ingest.mqtt.broker_address import BrokerAddress, BrokerError
from ingest.mqtt.messages import MessageDecoder
from ingest.mqtt.subscriber import Delivery, Link, Subscriber
from ingest.payloads import MAX_PAYLOAD_BYTES

__all__ = ["listen"]

log = logging.getLogger(__name__)
Result = TypeVar("Result")

REPORT_SECONDS = 60.0
# A trickle is gathered briefly, so that each message does not cost a commit.
_TRICKLE_MESSAGES = 10
_GATHER_SECONDS = 0.05


def listen(
    clinic: Clinic,
    url: str,
    stop: threading.Event,
    *,
    topics: Sequence[str] = (),
    name: str | None = None,
    heartbeat_file: Path | None = None,
    subscribed: threading.Event | None = None,
) -> Stored:
    """Stores messages until `stop` is set. Trouble at the start, or a replaced warehouse, raises.

    `topics` narrows the settings' topics. `name` picks the session on the broker; of listeners
    with one name, one works and the others stand by. `subscribed` is set once messages can come.
    """
    filters = subscriptions(clinic, topics)
    listener = _Listener(
        clinic, listener_name(name, topics), filters, stop, heartbeat_file, subscribed
    )
    try:
        address = BrokerAddress.parse(url)
        with closing(process_lock(clinic.warehouse, f"listener-{listener.name}")) as turn:
            listener.run(address, turn)
    except BrokerError as error:
        raise ClinicError(str(error)) from None
    return listener.stored


class _StoppedError(Exception):
    """The listener was told to stop while the warehouse was away."""


class _Listener:
    def __init__(
        self,
        clinic: Clinic,
        name: str,
        topics: list[str],
        stop: threading.Event,
        heartbeat_file: Path | None,
        subscribed: threading.Event | None,
    ) -> None:
        self.name = name
        self.stored = Stored()
        self._clinic, self._topics, self._stop = clinic, topics, stop
        self._mark_health = partial(mark_health, heartbeat_file)
        self._subscribed = subscribed or threading.Event()
        self._filters = clinic.settings.mqtt.filters
        self._decoder = MessageDecoder(
            clinic.settings.zone, self._filters, for_feed(clinic.settings, "mqtt")
        )
        self._session = Session(
            client_id(clinic, name), clinic.settings.mqtt.session_days * 86_400, MAX_PAYLOAD_BYTES
        )
        self._state: SessionState | None = None
        self._link: Link | None = None
        self._losses = Losses(clinic.settings.zone)
        self._writing: Future[None] | None = None
        self._next_pulse = self._next_reject_warning = 0.0

    def run(self, address: BrokerAddress, turn: ProcessLock) -> None:
        self._mark_health(False)
        patient = False
        try:
            while self._await_turn(turn):
                self._state = self._retrying(
                    lambda _: last_session(self._clinic.warehouse, self.name)
                )
                former = self._state.topics if self._state else []
                self._decoder.former_filters = self._state.filters if self._state else {}
                subscriber = Subscriber(
                    address, self._session, self._topics, former, patient=patient
                )
                with closing(subscriber):
                    self._work(subscriber, turn)
                patient = True
        except _StoppedError:
            log.warning("Stopped with the warehouse away; the broker keeps what was not stored.")
        finally:
            self._mark_health(False)

    def _await_turn(self, turn: ProcessLock) -> bool:
        told = False
        while not self._stop.is_set() and not (claimed := turn.claim()):
            if claimed is False and not told:
                told = True
                log.warning(
                    "Another listener named %s is running on this warehouse; standing by to take "
                    "over. To share the work, give each its own --topic.",
                    self.name,
                )
            self._mark_health(claimed is False)
            self._stop.wait(0.5)
        self._mark_health(False)
        return not self._stop.is_set()

    def _work(self, subscriber: Subscriber, turn: ProcessLock) -> None:
        """Store deliveries until told to stop, or until another listener has taken the lock."""
        while not self._stop.is_set():
            starting = not self._subscribed.is_set()
            if subscriber.subscribed and starting:
                self._subscribed.set()
                self._next_pulse = 0.0
            pulse = time.monotonic() >= self._next_pulse
            if pulse and turn.claim() is False:
                break
            if self._writing and self._writing.done():
                self._finish_writing()
            if delivery := subscriber.take(0.05 if starting else 0.25):
                self._store(subscriber, delivery, always=pulse)
                if delivery.link.version_5 and 0 < len(delivery.messages) < _TRICKLE_MESSAGES:
                    self._stop.wait(_GATHER_SECONDS)
            if pulse:
                self._finish_writing()
                self._next_pulse = time.monotonic() + PULSE_SECONDS
                self._mark_health(subscriber.subscribed)
        subscriber.stop_reading()
        while delivery := subscriber.take(0):
            self._store(subscriber, delivery, always=True)
            if not delivery.messages and not delivery.link.ended:
                break
        self._finish_writing()

    def _store(self, subscriber: Subscriber, delivery: Delivery, *, always: bool) -> None:
        if delivery.link is not self._link or self._state is None:
            self._finish_writing()
            self._state = self._begin(delivery.link)
        if gaps := self._losses.on_drops(delivery.link):
            self._retrying(lambda _: store_records(self._clinic.warehouse, gaps))
        if not (delivery.messages or always or delivery.link.ended):
            return
        state = self._state
        if delivery.messages:
            state = state._replace(saw_qos_0=self._losses.saw_qos_0(delivery.messages))
        for messages, is_last in self._decoder.batches(delivery.messages, RECORDS_PER_TRANSACTION):
            if is_last:
                state = state._replace(heard_at=delivery.heard_at)
            # The next batch is decoded while the database works on this one.
            parcel = Parcel(messages)
            self._finish_writing()
            then = partial(subscriber.acknowledge, delivery) if is_last else None
            self._writing = in_background(partial(self._commit, state, parcel, then))
        self._state = state

    def _finish_writing(self) -> None:
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def _begin(self, link: Link) -> SessionState:
        last = self._state
        gap = self._losses.on_connection(link, last)
        state = SessionState(
            self.name, self._topics, self._filters, link.connected_at, bool(last and last.saw_qos_0)
        )
        warehouse = self._clinic.warehouse
        self._retrying(lambda _: store_connection(warehouse, state, gap, resumed=link.resumed))
        self._link = link
        return state

    def _commit(self, state: SessionState, parcel: Parcel, then: Callable[[], None] | None) -> None:
        warehouse = self._clinic.warehouse
        stored = self._retrying(lambda retry: store_parcel(warehouse, state, parcel, retry=retry))
        if then:
            then()
        self.stored.add(stored)
        if stored.new["rejected"] and time.monotonic() >= self._next_reject_warning:
            self._next_reject_warning = time.monotonic() + REPORT_SECONDS
            log.warning(
                "%d rejected since the start; `clinicloop rejects list` says why.",
                self.stored.new["rejected"],
            )

    def _retrying(self, step: Callable[[bool], Result]) -> Result:
        """Repeats the step until the warehouse is back, telling it whether this is a retry."""
        trouble, pause, began = "", 0.25, datetime.now(UTC)
        while True:
            try:
                with refusal_as_outage():
                    result = step(bool(trouble))
            except WarehouseReplacedError:
                raise
            except WarehouseUnavailableError as error:
                if (cause := str(error)) != trouble:
                    log.warning("%s Trying again.", cause)
                self._mark_health(False)
                if self._stop.is_set():
                    raise _StoppedError from None
                self._stop.wait(pause)
                trouble, pause = cause, min(2 * pause, PULSE_SECONDS)
            else:
                if trouble:
                    log.info("The warehouse is back.")
                    self._losses.note_absence(began, datetime.now(UTC))
                return result
