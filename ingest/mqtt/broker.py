"""One connection to an MQTT broker, in version 5 where the broker speaks it, else in 3.1.1."""

import secrets
import selectors
import socket
import ssl
import struct
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple, cast

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from ingest.mqtt.broker_address import BrokerAddress, BrokerError
from ingest.mqtt.broker_socket import BrokerSocket, Message, PacketSplitter

__all__ = ["BrokerError", "publish_retained"]

KEEPALIVE_SECONDS = 30
ANSWER_SECONDS = 6
UNACKNOWLEDGED_MESSAGES = 20_000
_PUBACK = struct.Struct("!BBH")


class Session(NamedTuple):
    client_id: str
    expiry_seconds: int = 0  # 0: the broker forgets it with the connection
    largest_payload: int = 0


class _HungUpError(BrokerError):
    """The broker hung up, which is also how some brokers of 3.1.1 answer version 5."""


class _SilenceError(BrokerError):
    """The broker did not answer, which is how amqtt meets version 5."""


class _VersionError(BrokerError):
    pass


class _Client(mqtt.Client):
    """A paho client that can be given a socket, for which it overrides one private method."""

    splitter: PacketSplitter

    def _create_socket(self) -> BrokerSocket:
        return BrokerSocket(cast(socket.socket, super()._create_socket()), self.splitter)


class Connection:
    """One connection to a broker. It never reconnects, so no packet id strays into a later one.

    It has no thread of its own: nothing moves outside `exchange`.
    """

    def __init__(self, address: BrokerAddress, session: Session, *, version_5: bool) -> None:
        self.address = address
        self.version_5 = version_5
        self.heard_at = datetime.now(UTC)
        self._welcome: tuple[bool, ReasonCode] | None = None
        self._answers: dict[int, list[ReasonCode]] = {}
        self._farewell: ReasonCode | None = None
        self._client = self._new_client(session)
        self._socket = self._open(session)
        try:
            self.resumed = self._await_welcome()
        except BaseException:
            self._socket.stream.close()
            raise

    def _new_client(self, session: Session) -> _Client:
        client = _Client(
            CallbackAPIVersion.VERSION2,
            session.client_id,
            clean_session=None if self.version_5 else not session.expiry_seconds,
            protocol=mqtt.MQTTv5 if self.version_5 else mqtt.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.splitter = PacketSplitter(
            version_5=self.version_5, largest_payload=session.largest_payload
        )
        if self.address.user:
            client.username_pw_set(self.address.user, self.address.password)
        if self.address.tls:
            client.tls_set_context(self.address.tls_context())
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = lambda _c, _u, mid, codes, _p: self._answers.update({mid: codes})
        client.on_publish = lambda _c, _u, mid, code, _p: self._answers.update({mid: [code]})
        return client

    def _on_connect(
        self, _c: Any, _u: Any, flags: mqtt.ConnectFlags, code: ReasonCode, _p: Any
    ) -> None:
        self._welcome = (flags.session_present, code)

    def _on_disconnect(self, _c: Any, _u: Any, _flags: Any, code: ReasonCode, _p: Any) -> None:
        self._farewell = code

    def _open(self, session: Session) -> BrokerSocket:
        options: dict[str, Any] = {}
        if self.version_5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = session.expiry_seconds
            properties.ReceiveMaximum = UNACKNOWLEDGED_MESSAGES
            options = {"clean_start": not session.expiry_seconds, "properties": properties}
        try:
            self._client.connect(self.address.host, self.address.port, KEEPALIVE_SECONDS, **options)
        except (OSError, ValueError) as error:
            raise _unreachable(self.address, error) from None
        return cast(BrokerSocket, self._client.socket())

    def _await_welcome(self) -> bool:
        """Waits for the broker's welcome, and says whether it still had the session."""
        try:
            self._wait(lambda: self._welcome is not None)
        except _HungUpError as error:
            if self._welcome is None:
                remedy = (
                    "check its client certificate rules"
                    if self.address.tls
                    else "use mqtts:// if it wants TLS"
                )
                raise _HungUpError(
                    f"{str(error)[:-1]}; check that the port is MQTT's, and {remedy}."
                ) from None
        assert self._welcome is not None
        resumed, code = self._welcome
        if code == "Unsupported protocol version":
            raise _VersionError(f"The broker at {self.address} speaks neither MQTT 5 nor 3.1.1.")
        if code.is_failure:
            remedy = "see its log"
            if code in ("Not authorized", "Bad user name or password"):
                remedy = "check the user and password in CLINICLOOP_MQTT_URL"
            raise BrokerError(
                f"The broker at {self.address} refused the connection: {code}; {remedy}."
            )
        return resumed

    def exchange(
        self, seconds: float, *, read: bool = True, wake: socket.socket | None = None
    ) -> None:
        """Sends what is due, then waits up to `seconds` for the broker or for `wake`."""
        try:
            self._client.loop_misc()
            self._client.loop_write()
            self._socket.flush()
            if (
                self._farewell is None
                and self._ready(seconds, read, wake)
                and self._socket.receive()
            ):
                self.heard_at = datetime.now(UTC)
            while self._socket.splitter.other_packets and self._farewell is None:
                self._client.loop_read()
        except (OSError, EOFError, ValueError, struct.error) as error:
            cause = _cause(error) or "it closed the connection"
            raise _HungUpError(f"Lost the broker at {self.address}: {cause}.") from None
        if self._farewell is not None:
            raise _HungUpError(f"Lost the broker at {self.address}: {self._farewell}.")

    def _ready(self, seconds: float, read: bool, wake: socket.socket | None) -> bool:
        stream = self._socket.stream
        events = selectors.EVENT_READ * read | selectors.EVENT_WRITE * bool(self._socket.unsent)
        with selectors.DefaultSelector() as selector:
            if events:
                selector.register(stream, events)
            if wake:
                selector.register(wake, selectors.EVENT_READ)
            ready = [key.fileobj for key, _ in selector.select(seconds)]
        return read and stream in ready

    def _wait(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + ANSWER_SECONDS
        while not done():
            if time.monotonic() > deadline:
                raise _SilenceError(
                    f"The broker at {self.address} did not answer in {ANSWER_SECONDS} s; "
                    "check that the port is MQTT's."
                )
            self.exchange(0.5)

    def take_messages(self) -> list[Message]:
        splitter = self._socket.splitter
        messages, splitter.messages = splitter.messages, []
        return messages

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        self._socket.send(b"".join([_PUBACK.pack(mqtt.PUBACK, 2, id_) for id_ in packet_ids]))

    def subscribe(self, topics: Sequence[str], *, instead_of: Sequence[str] = ()) -> int:
        """Subscribes, giving a ticket for `answer`. At QoS 2 paho keeps messages only in memory."""
        if dropped := [topic for topic in instead_of if topic not in topics]:
            self._client.unsubscribe(dropped)
        if self.version_5:
            options = SubscribeOptions(1, retainHandling=SubscribeOptions.RETAIN_SEND_IF_NEW_SUB)
            return self._client.subscribe([(topic, options) for topic in topics])[1] or 0
        return self._client.subscribe([(topic, 1) for topic in topics])[1] or 0

    def watch(self, topic: str) -> int:
        """Subscribes to a figure of the broker's own, whose present value is sent at once."""
        return self._client.subscribe(topic, 0)[1] or 0

    def answer(self, ticket: int) -> list[ReasonCode] | None:
        return self._answers.pop(ticket, None)

    def publish_retained(self, topic: str, payload: bytes) -> None:
        ticket = self._client.publish(topic, payload, qos=1, retain=True).mid
        self._wait(lambda: ticket in self._answers)
        (code,) = self._answers.pop(ticket)
        if code.is_failure:
            raise BrokerError(
                f"The broker at {self.address} refused a message on {topic}: {code}; "
                "let this user write to that topic."
            )

    def close(self) -> None:
        with closing(self._socket.stream) as stream, suppress(OSError):
            if self._farewell is None:
                self._client.disconnect()
                stream.settimeout(1)
                stream.sendall(self._socket.unsent)
                # Closing over unread bytes resets the connection, and the last acknowledgements
                # could be lost with it.
                deadline = time.monotonic() + 1
                while stream.recv(1 << 18) and time.monotonic() < deadline:
                    pass


def connect(
    address: BrokerAddress, session: Session, *, known_version_5: bool = False
) -> Connection:
    """Connects by MQTT 5, else 3.1.1. A broker known to speak 5 is never asked for less."""
    try:
        return Connection(address, session, version_5=True)
    except (_HungUpError, _SilenceError):
        if known_version_5:
            raise
    except _VersionError:
        pass
    return Connection(address, session, version_5=False)


def publish_retained(url: str, messages: Iterable[tuple[str, bytes]]) -> None:
    """Publishes each (topic, payload) at QoS 1, and returns once the broker has taken all."""
    session = Session(f"clinicloop{secrets.token_hex(6)}")
    with closing(connect(BrokerAddress.parse(url), session)) as connection:
        for topic, payload in messages:
            connection.publish_retained(topic, payload)


def _unreachable(address: BrokerAddress, error: Exception) -> BrokerError:
    if isinstance(error, ssl.SSLCertVerificationError):
        return BrokerError(
            f"The certificate of the broker at {address} is not accepted: "
            f"{error.verify_message.rstrip('.')}; use the host name that it was issued for, and "
            "for a private authority add ?ca_file=PATH to CLINICLOOP_MQTT_URL."
        )
    if address.tls and isinstance(error, ssl.SSLError | ConnectionResetError):
        return BrokerError(
            f"No TLS with the broker at {address}: {_cause(error)}; "
            "check that this is its TLS port, or use mqtt://."
        )
    return BrokerError(
        f"Cannot reach the broker at {address}: {_cause(error)}; "
        "check that it is running and that CLINICLOOP_MQTT_URL is right."
    )


def _cause(error: Exception) -> str:
    if isinstance(error, ssl.SSLError) and getattr(error, "reason", None):
        return error.reason.lower().replace("_", " ")
    return str(getattr(error, "strerror", None) or error)
