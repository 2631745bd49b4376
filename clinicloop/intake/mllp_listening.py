"""HL7 over MLLP to the warehouse: a message is acknowledged only after its transaction commits."""

import logging
import os
import socket
import ssl
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from pathlib import Path
from typing import NamedTuple

from clinicloop.clinic import Clinic
from clinicloop.common.background import in_background
from clinicloop.common.errors import ClinicError
from clinicloop.intake.heartbeat_file import PULSE_SECONDS, mark_health
from clinicloop.intake.mllp_conversation import Conversation
from clinicloop.intake.mllp_storing import Faults, Inbox, SeldomWarnings
from clinicloop.warehouse.records.store import Stored

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
IDLE_SECONDS = 600
MOST_CONNECTIONS = 50
_MOST_NOT_YET_ACCEPTED = 1024
_POLL_SECONDS = 0.1
_STOP_SECONDS = 5.0


class Endpoint(NamedTuple):
    port: int
    host: str = LOOPBACK
    tls: ssl.SSLContext | None = None
    idle_seconds: float = IDLE_SECONDS


def tls_context(certificate: Path, key: Path | None, client_ca: Path | None) -> ssl.SSLContext:
    """The server's TLS settings. With `client_ca`, a sender needs a certificate from it."""
    for file in filter(None, (certificate, key, client_ca)):
        if not (file.is_file() and os.access(file, os.R_OK)):
            raise ClinicError(f"Cannot read {file}; check its name and its permissions.")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.num_tickets = 0  # unread, they would turn a sender's close into a reset
    try:
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise ClinicError(
            f"Cannot use the certificate {certificate}; give it in PEM, with its own unencrypted "
            "key in that file or in --tls-key."
        ) from None
    if client_ca:
        try:
            context.load_verify_locations(client_ca)
        except ssl.SSLError:
            raise ClinicError(f"{client_ca} holds no certificate; give one in PEM.") from None
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def listen_mllp(
    clinic: Clinic,
    endpoint: Endpoint,
    stop: threading.Event,
    *,
    heartbeat_file: Path | None = None,
    listening: Callable[[int], None] = lambda port: None,
) -> Stored:
    """Stores messages until `stop` is set. `listening` is given the port once they can come."""
    server = _Server(clinic, endpoint, heartbeat_file)
    try:
        with _bind(endpoint) as entrance:
            listening(entrance.getsockname()[1])
            server.run(entrance, stop)
    finally:
        mark_health(heartbeat_file, False)
    return server.inbox.stored


def _bind(endpoint: Endpoint) -> socket.socket:
    family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
    try:
        entrance = socket.create_server(
            (endpoint.host, endpoint.port), family=family, backlog=_MOST_NOT_YET_ACCEPTED
        )
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise ClinicError(
            f"Cannot listen on {endpoint.host} port {endpoint.port}: {cause}; "
            "choose another with --mllp or --host."
        ) from None
    host, port = entrance.getsockname()[:2]
    log.info(
        "Listening: HL7 over MLLP%s on %s port %d.", " and TLS" * bool(endpoint.tls), host, port
    )
    checks_senders = endpoint.tls and endpoint.tls.verify_mode == ssl.CERT_REQUIRED
    if not (host.startswith("127.") or host == "::1" or checks_senders):
        log.warning(
            "MLLP has no password, so whoever reaches this port can send appointments; "
            "keep others out with a firewall or --tls-client-ca."
        )
    return entrance


class _Server:
    """Gives each connection a thread. Unlike an event loop's, its socket outlives a failed send."""

    def __init__(self, clinic: Clinic, endpoint: Endpoint, heartbeat_file: Path | None) -> None:
        self._warn = SeldomWarnings()
        self.inbox = Inbox(clinic, self._warn)
        self._endpoint, self._heartbeat_file = endpoint, heartbeat_file
        self._ending = threading.Event()
        self._conversations: set[Future[None]] = set()
        self._pulse: Future[Faults] | None = None
        self._next_pulse = 0.0

    def run(self, entrance: socket.socket, stop: threading.Event) -> None:
        storing = in_background(self.inbox.run)
        entrance.settimeout(_POLL_SECONDS)
        entrance.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
        try:
            while not (stop.is_set() or storing.done()):
                self._keep_pulse()
                self._admit(entrance)
        finally:
            # What has reached this machine is still stored, and answered.
            self._ending.set()
            deadline = time.monotonic() + _STOP_SECONDS * (not storing.done())
            while time.monotonic() < deadline and self._admit(entrance):
                pass
            wait(self._conversations, deadline - time.monotonic())
            self.inbox.close()
            wait([storing], max(deadline - time.monotonic(), 1.0))
            if self.inbox.unstored:
                log.warning(
                    "%d HL7 messages were neither stored nor answered. Unless their sender has "
                    "sent them again or will, import an export of these days.",
                    self.inbox.unstored,
                )
        if storing.done():
            storing.result()

    def _admit(self, entrance: socket.socket) -> bool:
        """Takes one connection if there is room. False if none is waiting."""
        self._conversations = {each for each in self._conversations if not _has_ended(each)}
        if len(self._conversations) >= MOST_CONNECTIONS:
            if not wait(self._conversations, _POLL_SECONDS, "FIRST_COMPLETED").done:
                self._warn("%d MLLP connections are open; any more must wait.", MOST_CONNECTIONS)
            return True
        try:
            stream, (sender, *_) = entrance.accept()
        except TimeoutError:
            return False
        except OSError as error:
            self._warn("Cannot take a connection: %s.", error.strerror)
            time.sleep(_POLL_SECONDS)
            return False
        _, _, tls, idle_seconds = self._endpoint
        conversation = Conversation(sender, self.inbox, self._warn, self._ending, idle_seconds)
        self._conversations.add(in_background(partial(conversation.run, stream, tls)))
        # This keeps the order of a sender that connects anew for each message.
        conversation.heard.wait(_POLL_SECONDS)
        return True

    def _keep_pulse(self) -> None:
        now = time.monotonic()
        if self._pulse and self._pulse.done():
            self._pulse = None
            mark_health(self._heartbeat_file, True)
        if now >= self._next_pulse:
            self._next_pulse = now + PULSE_SECONDS
            if self._pulse:
                mark_health(self._heartbeat_file, False)
            self._pulse = self._pulse or self.inbox.note_alive()


def _has_ended(conversation: Future[None]) -> bool:
    if ended := conversation.done():
        conversation.result()  # a fault in clinicloop ends the listener
    return ended
