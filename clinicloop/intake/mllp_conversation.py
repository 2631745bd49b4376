"""One MLLP connection. Every whole frame is stored, whether or not its answer can be sent."""

import socket
import ssl
import threading
import time

from clinicloop.intake.mllp_storing import Inbox, SeldomWarnings
from ingest.hl7.mllp import Frame, FrameSplitter, acknowledgement, verdict_asked
from ingest.payloads import MAX_PAYLOAD_BYTES

STORE_SECONDS = 4.0  # Mirth gives up on an answer after 5 s
_SEND_SECONDS = 5.0
_POLL_SECONDS = 0.2
_PIECE = 2**16
_MOST_AT_ONCE = 500
_MOST_HELD_BYTES = 4 * 2**20
# A web page can make a browser post a frame to a port on its own machine.
_OTHER_PROTOCOLS = (b"\x16\x03", b"GET ", b"POST ", b"OPTIONS ", b"HEAD ")


class Conversation:
    def __init__(
        self,
        sender: str,
        inbox: Inbox,
        warn: SeldomWarnings,
        stop: threading.Event,
        idle_seconds: float,
    ) -> None:
        self.heard = threading.Event()
        """Set once its first frames are in the inbox, or it has ended."""
        self._sender, self._inbox, self._warn = sender, inbox, warn
        self._stop, self._idle_seconds = stop, idle_seconds
        self._splitter = FrameSplitter(MAX_PAYLOAD_BYTES)
        self._answers = bytearray()
        self._has_spoken = self._has_ended = self._is_deaf = False

    def run(self, stream: socket.socket, tls: ssl.SSLContext | None) -> None:
        try:
            if tls:
                stream.settimeout(self._idle_seconds)
                stream = tls.wrap_socket(stream, server_side=True)
            self._converse(stream)
        except ssl.SSLError as error:
            cause = str(error.reason).lower().replace("_", " ")
            remedy = "check its settings and certificate"
            self._warn("No TLS with %s: %s; %s.", self._sender, cause, remedy)
        except OSError:
            pass  # gone, or idle, before TLS began
        finally:
            self.heard.set()
            stream.close()
        if self._splitter.inside_frame:
            self._warn("%s left a message unfinished; each must end with 0x1C 0x0D.", self._sender)

    def _converse(self, stream: socket.socket) -> None:
        frames = self._next_frames(stream)
        while frames:
            if not self._store(frames):
                # The connection closes with no answer, since Mirth would not resend after AR.
                while (frames := self._frames_at_hand(stream)) and self._inbox.put(frames):
                    pass
                break
            frames = self._frames_at_hand(stream)
            # A sender that closes with answers unread throws away what it has yet to transmit.
            if not frames or len(self._answers) > _MOST_HELD_BYTES:
                self._send_answers(stream)
            frames = frames or self._next_frames(stream)
        self._send_answers(stream)

    def _store(self, frames: list[Frame]) -> bool:
        """Stores frames and prepares their answers. False if the sender must be hung up on."""
        outcome = self._inbox.put(frames)
        self.heard.set()
        if outcome is None:
            return False
        try:
            faults = outcome.result(STORE_SECONDS)
        except TimeoutError:
            self._warn("HL7 messages were not stored in %g s, and get no answer.", STORE_SECONDS)
            return not any(verdict_asked(frame.payload, stored=True) for frame in frames)
        for frame, fault in zip(frames, faults, strict=True):
            if not self._is_deaf and (verdict := verdict_asked(frame.payload, stored=not fault)):
                self._answers += acknowledgement(frame.payload, verdict, fault)
        return True

    def _send_answers(self, stream: socket.socket) -> None:
        if self._answers:
            try:
                stream.settimeout(_SEND_SECONDS)
                stream.sendall(self._answers)
            except OSError:
                self._is_deaf = True  # what it sent can still be read
            self._answers.clear()

    def _next_frames(self, stream: socket.socket) -> list[Frame]:
        """Waits for a whole frame, so that a trickle of bytes cannot hold the connection."""
        deadline = time.monotonic() + self._idle_seconds
        while not self._has_ended and time.monotonic() < deadline:
            if self._stop.is_set():
                return self._frames_at_hand(stream)
            if frames := self._receive(stream, _POLL_SECONDS):
                return frames
        return []

    def _frames_at_hand(self, stream: socket.socket) -> list[Frame]:
        frames: list[Frame] = []
        for _ in range(MAX_PAYLOAD_BYTES // 1024):  # a bound on bytes that never end a frame
            if (more := self._receive(stream, 0)) is None:
                break
            frames += more
            if len(frames) >= _MOST_AT_ONCE or sum(len(each.payload) for each in frames) > _PIECE:
                break
        return frames

    def _receive(self, stream: socket.socket, seconds: float) -> list[Frame] | None:
        """The frames that the next bytes end. None if no bytes came."""
        if self._has_ended:
            return None
        try:
            stream.settimeout(seconds)
            piece = stream.recv(_PIECE)
        except (TimeoutError, BlockingIOError, ssl.SSLWantReadError):
            return None
        except OSError:  # a reset, which comes after all the bytes that arrived
            piece = b""
        if not self._has_spoken and piece.startswith(_OTHER_PROTOCOLS):
            self._warn("%s speaks TLS or HTTP; for TLS, give --tls-cert.", self._sender)
            piece = b""
        self._has_spoken, self._has_ended = True, not piece
        return self._splitter.feed(piece) if piece else None
