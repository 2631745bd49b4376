"""HL7 over MLLP to the warehouse: a message is acknowledged only after its transaction commits."""

import asyncio
import logging
import os
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from clinicloop.clinic import Clinic
from clinicloop.common.background import in_background
from clinicloop.common.errors import ClinicError
from clinicloop.intake.heartbeat_file import PULSE_SECONDS, mark_health
from clinicloop.intake.mappings import for_feed
from clinicloop.warehouse.records.deliveries import SessionState, store_connection
from clinicloop.warehouse.records.store import Arrival, Stored, prepare, write_prepared
from ingest.hl7.mllp import Frame, FrameSplitter, Verdict, acknowledgement, has_header
from ingest.payloads import MAX_PAYLOAD_BYTES, decode_message
from ingest.records import Record, Reject
from ingest.scrubbing import withheld

log = logging.getLogger(__name__)

SOURCE = "mllp"
LOOPBACK = "127.0.0.1"
IDLE_SECONDS = 600
MOST_CONNECTIONS = 50
STORE_SECONDS = 8.0  # senders give up on an answer after 10 s or more
_REPORT_SECONDS = 60.0
_STOP_SECONDS = 5.0
_PIECE = 2**16
# A web page can make a browser post a frame to a port on its own machine.
_OTHER_PROTOCOLS = (b"\x16\x03", b"GET ", b"POST ", b"OPTIONS ", b"HEAD ")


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
    server = _Server(clinic, endpoint)
    try:
        with _bind(endpoint) as entrance:
            listening(entrance.getsockname()[1])
            asyncio.run(server.run(entrance, stop, heartbeat_file))
    finally:
        mark_health(heartbeat_file, False)
    return server.stored


def _bind(endpoint: Endpoint) -> socket.socket:
    family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
    try:
        entrance = socket.create_server((endpoint.host, endpoint.port), family=family)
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
    def __init__(self, clinic: Clinic, endpoint: Endpoint) -> None:
        self.stored = Stored()
        self._clinic, self._endpoint = clinic, endpoint
        self._mappings = for_feed(clinic.settings, "mllp")
        self._connections = 0
        # One write at a time, so that one which outlasts its answer is not overtaken.
        self._turn = asyncio.Lock()
        self._next_warning: dict[str, float] = {}

    async def run(
        self, entrance: socket.socket, stop: threading.Event, heartbeat_file: Path | None
    ) -> None:
        server = await asyncio.start_server(self._attend, sock=entrance)
        pulse = asyncio.create_task(self._pulse(heartbeat_file))
        while not stop.is_set():
            await asyncio.sleep(0.1)
        server.close()
        pulse.cancel()
        with suppress(TimeoutError):  # the message that is being stored still gets its answer
            await asyncio.wait_for(self._turn.acquire(), _STOP_SECONDS)
            await asyncio.sleep(0.05)

    async def _pulse(self, heartbeat_file: Path | None) -> None:
        """Keep testing the warehouse, and recording that a feed exists and could fall silent."""

        def note_alive() -> None:
            state = SessionState(f"({SOURCE})", [], {}, datetime.now(UTC), False)
            store_connection(self._clinic.warehouse, state, None, resumed=True)

        while True:
            mark_health(heartbeat_file, await self._write(note_alive))
            await asyncio.sleep(PULSE_SECONDS)

    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        sender = (writer.get_extra_info("peername") or ["a sender"])[0]
        splitter = FrameSplitter(MAX_PAYLOAD_BYTES)
        self._connections += 1
        try:
            if self._connections > MOST_CONNECTIONS:
                self._warn("Refused %s: %d connections are open.", sender, MOST_CONNECTIONS)
                return
            if self._endpoint.tls:
                await writer.start_tls(self._endpoint.tls)
            await self._converse(reader, writer, splitter, sender)
        except ssl.SSLError as error:
            cause = str(error.reason).lower().replace("_", " ")
            self._warn("No TLS with %s: %s; check its settings and certificate.", sender, cause)
        except (OSError, asyncio.CancelledError):
            pass  # idle, gone or told to stop; what got no answer is sent again
        finally:
            self._connections -= 1
            writer.close()
        if splitter.inside_frame:
            self._warn("%s left a message unfinished; each must end with 0x1C 0x0D.", sender)

    async def _converse(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        splitter: FrameSplitter,
        sender: str,
    ) -> None:
        first = True
        while True:
            frames: list[Frame] = []
            # For a whole message, so that a trickle of bytes cannot hold the connection.
            async with asyncio.timeout(self._endpoint.idle_seconds):
                await writer.drain()
                while not frames:
                    if not (piece := await reader.read(_PIECE)):
                        return
                    if first and piece.startswith(_OTHER_PROTOCOLS):
                        self._warn("%s speaks TLS or HTTP; for TLS, give --tls-cert.", sender)
                        return
                    first, frames = False, splitter.feed(piece)
            for frame in frames:
                answer = acknowledgement(frame.payload, *await self._store(frame))
                if writer.is_closing():
                    return
                writer.write(answer)

    async def _store(self, frame: Frame) -> tuple[Verdict, str]:
        received_at = datetime.now(UTC)
        faults: list[str] = []

        def store() -> None:
            records = self._decode(frame, received_at)
            batch = prepare([Arrival(records, received_at, kind="appointments")])
            with self._clinic.warehouse.write() as connection:
                stored = write_prepared(connection, batch)
            self.stored.add(stored)
            faults.extend(each.reason for each in records if isinstance(each, Reject))
            if stored.new["rejected"] or stored.repeated["rejected"]:
                faults.append("the warehouse cannot hold one of its values")

        if not await self._write(store):
            return "AR", "not stored, as the warehouse is unavailable; send it again"
        if faults:
            self._warn("An HL7 message was rejected; `clinicloop rejects list` says why.")
            return "AE", faults[0]
        return "AA", ""

    def _decode(self, frame: Frame, received_at: datetime) -> list[Record]:
        if frame.oversized:
            reason = f"larger than {MAX_PAYLOAD_BYTES // 2**20} MiB; leave out its attachments"
        elif not has_header(frame.payload):
            reason = "not HL7 v2, as it has no MSH segment"
        else:
            zone = self._clinic.settings.zone
            return decode_message(
                "appointments",
                SOURCE,
                frame.payload,
                zone=zone,
                received_at=received_at,
                mappings=self._mappings,
            )
        return [Reject(SOURCE, reason, withheld(frame.payload))]

    async def _write(self, work: Callable[[], None]) -> bool:
        """Write, and say whether it committed in time. If later, the sender's retry is a repeat."""
        try:
            async with asyncio.timeout(STORE_SECONDS):
                await self._turn.acquire()
                writing = asyncio.wrap_future(in_background(work))
                writing.add_done_callback(self._end_turn)
                await asyncio.shield(writing)
        except TimeoutError:
            cause = f"The warehouse did not answer in {STORE_SECONDS:g} s."
        except ClinicError as error:
            cause = str(error)
        except Exception as error:  # its text may quote a record
            cause = f"The warehouse refuses to store: {type(error).__name__}."
        else:
            return True
        self._warn("%s Senders are told to try again.", cause)
        return False

    def _end_turn(self, writing: "asyncio.Future[None]") -> None:
        writing.exception()  # or one that nobody waits for any more is logged whole
        self._turn.release()

    def _warn(self, message: str, *values: object) -> None:
        """Log a warning, each kind at most once a minute, since senders retry without pause."""
        if time.monotonic() >= self._next_warning.get(message, 0.0):
            self._next_warning[message] = time.monotonic() + _REPORT_SECONDS
            log.warning(message, *values)
