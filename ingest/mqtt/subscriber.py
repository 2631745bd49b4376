"""A lasting subscription whose messages are acknowledged only when the caller says so.

A thread of its own keeps the connection alive however long the caller takes over a batch. When
too much is waiting it stops reading, and the rest stays with the broker.
"""

import logging
import socket
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from ingest.mqtt.broker import Connection, Session, connect
from ingest.mqtt.broker_address import BrokerAddress, BrokerError
from ingest.mqtt.broker_socket import Message

log = logging.getLogger(__name__)

WAITING_BYTES = 16 * 2**20
BATCH_BYTES = 2**21
LONGEST_RETRY_SECONDS = 5.0
_OVERHEAD_BYTES = 300  # of Python's objects, for each waiting message
_WAITING_LINKS = 1000
# Mosquitto's only word that a queue overflowed; it acknowledges what it drops.
DROPPED_TOPIC = "$SYS/broker/publish/messages/dropped"


@dataclass(eq=False)
class Link:
    """What came over one connection. Its packet ids mean nothing on any other."""

    connected_at: datetime
    resumed: bool  # the broker still had the session
    version_5: bool
    heard_at: datetime
    waiting: deque[Message] = field(default_factory=deque)
    stored: deque[list[int]] = field(default_factory=deque)
    ended: bool = False
    dropped: int = 0  # by the broker since it started, for any of its clients


class Delivery(NamedTuple):
    link: Link
    messages: list[Message]
    heard_at: datetime  # nothing that arrived before this time is still waiting


class Subscriber:
    """A subscription that reconnects for ever once it is made, or from the start if `patient`.

    Until then, trouble is a BrokerError from `take`.
    """

    def __init__(
        self,
        address: BrokerAddress,
        session: Session,
        topics: Sequence[str],
        former_topics: Sequence[str] = (),
        *,
        patient: bool = False,
    ) -> None:
        self.subscribed = False
        self._address, self._session = address, session
        self._topics, self._former_topics = topics, former_topics
        self._links: deque[Link] = deque()
        self._waiting_bytes = 0
        self._changed = threading.Condition()
        self._patient = patient
        self._reading = True
        self._may_watch_drops = True
        self._drops_ticket: int | None = None
        self._closing = threading.Event()
        self._failure: Exception | None = None
        self._trouble = ""
        self._wake_up, self._waker = socket.socketpair()
        self._wake_up.setblocking(False)
        self._waker.setblocking(False)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def take(self, seconds: float) -> Delivery | None:
        """The oldest waiting messages; none, if there are none within `seconds`.

        Every connection gives at least one delivery. None means that there is no connection.
        """
        with self._changed:
            self._changed.wait_for(self._has_news, seconds)
            if self._failure:
                raise self._failure
            if not self._links:
                return None
            link = self._links[0]
            messages, size = [], 0
            while link.waiting and size < BATCH_BYTES:
                messages.append(message := link.waiting.popleft())
                size += _weight(message)
            self._waiting_bytes -= size
            if link.ended and not link.waiting:
                self._links.popleft()
            heard_at = link.waiting[0].received_at if link.waiting else link.heard_at
            return Delivery(link, messages, heard_at)

    def _has_news(self) -> bool:
        oldest = self._links[0] if self._links else None
        return bool(self._failure or (oldest and (oldest.waiting or oldest.ended)))

    def acknowledge(self, delivery: Delivery) -> None:
        """Acknowledges a delivery, unless its connection has ended and it will be sent again."""
        if delivery.messages:
            delivery.link.stored.append([m.packet_id for m in delivery.messages if m.packet_id])
            self._wake()

    def stop_reading(self) -> None:
        """Stops reading from the broker. What is waiting can still be taken and acknowledged."""
        self._reading = False

    def close(self) -> None:
        self._closing.set()
        self._wake()
        self._thread.join(3 if self._links else 0.5)  # an attempt to connect holds nothing
        self._waker.close()

    def _wake(self) -> None:
        with suppress(OSError):
            self._waker.send(b"!")

    def _has_room(self) -> bool:
        full = self._waiting_bytes >= WAITING_BYTES or len(self._links) > _WAITING_LINKS
        return self._reading and not full

    def _run(self) -> None:
        try:
            self._stay_connected()
        except Exception as error:
            # Otherwise this thread would end while the process lived on, deaf.
            with self._changed:
                self._failure = error
                self._changed.notify()
        finally:
            self._wake_up.close()

    def _stay_connected(self) -> None:
        version_5, pause = False, 0.0
        while not self._closing.wait(pause):
            pause = min(2 * pause or 0.25, LONGEST_RETRY_SECONDS)
            if not self._has_room():
                continue
            try:
                connection = connect(self._address, self._session, known_version_5=version_5)
                version_5 = connection.version_5
                self._serve(connection)
            except BrokerError as error:
                if not self._patient:
                    raise
                if not self._trouble:  # it was working until now
                    pause = 0.25
                self._report(error)

    def _report(self, error: BrokerError) -> None:
        if str(error) != self._trouble:
            self._trouble = str(error)
            log.warning("%s Trying again.", error)

    def _serve(self, connection: Connection) -> None:
        now = datetime.now(UTC)
        link = Link(now, connection.resumed, connection.version_5, now)
        with self._changed:
            self._links.append(link)
        try:
            with closing(connection):
                ticket = connection.subscribe(self._topics, instead_of=self._former_topics)
                while not self._closing.is_set():
                    self._exchange(connection, link)
                    if not self.subscribed:
                        self._check_subscription(connection, ticket)
                    elif self._drops_ticket and connection.answer(self._drops_ticket):
                        self._may_watch_drops, self._drops_ticket = True, None
                _send_acknowledgements(connection, link)
        finally:
            with self._changed:
                self.subscribed = False
                link.ended = True
                self._changed.notify()

    def _exchange(self, connection: Connection, link: Link) -> None:
        with suppress(BlockingIOError):
            self._wake_up.recv(4096)
        _send_acknowledgements(connection, link)
        try:
            connection.exchange(0.5, read=self._has_room(), wake=self._wake_up)
        finally:
            messages = _without_drop_counts(connection.take_messages(), link)
            with self._changed:
                link.heard_at = connection.heard_at
                link.waiting += messages
                self._waiting_bytes += sum(map(_weight, messages))
                self._changed.notify()

    def _check_subscription(self, connection: Connection, ticket: int) -> None:
        codes = connection.answer(ticket)
        if codes is None:
            return
        for topic, code in zip(self._topics, codes, strict=False):
            if code.is_failure:
                raise BrokerError(
                    f"The broker at {self._address} refused the subscription to {topic}: {code}; "
                    "let this user read that topic."
                )
            if code.value == 0:
                log.warning("The broker grants only QoS 0 on %s: messages may be lost.", topic)
        if connection.version_5 and self._may_watch_drops:
            # A broker that hangs up instead of answering is not asked again.
            self._may_watch_drops, self._drops_ticket = False, connection.watch(DROPPED_TOPIC)
        self.subscribed = self._patient = True
        self._trouble = ""
        log.info(
            "Listening: subscribed to %s at %s (MQTT %s, client %s).",
            ", ".join(self._topics),
            self._address,
            "5" if connection.version_5 else "3.1.1",
            self._session.client_id,
        )


def _send_acknowledgements(connection: Connection, link: Link) -> None:
    while link.stored:
        connection.acknowledge(link.stored.popleft())


def _without_drop_counts(messages: list[Message], link: Link) -> list[Message]:
    others = [message for message in messages if message.topic != DROPPED_TOPIC]
    if len(others) < len(messages):
        last = next(each for each in reversed(messages) if each.topic == DROPPED_TOPIC)
        with suppress(ValueError):
            link.dropped = int(last.payload)
    return others


def _weight(message: Message) -> int:
    return len(message.payload) + len(message.topic) + _OVERHEAD_BYTES
