"""MLLP, in which HL7 travels over TCP: its frames, and the acknowledgement of each."""

import re
import secrets
from datetime import UTC, datetime
from typing import Literal, NamedTuple

START, END = b"\x0b", b"\x1c"

# AA: stored. AE: at fault, and sending it again is no use. CA and CE say so in enhanced mode.
Verdict = Literal["AA", "AE", "CA", "CE"]

_BETWEEN_FRAMES = b"\0\r\n "
_HEADER_BYTES = 4096
_HEADER = re.compile(rb"(?:^|[\r\n\x0b]|\xef\xbb\xbf)(MSH([^\w\s])[^\w\s]{4}[^\r\n]*)")
_PLAIN_HEADER = b"MSH|^~\\&"
_LONGEST_REASON = 200
# By MSH-15 or MSH-16, whether a stored message is answered, and whether a faulty one is.
_ANSWERED = {b"AL": (True, True), b"SU": (True, False), b"ER": (False, True), b"NE": (False, False)}


class Frame(NamedTuple):
    payload: bytes  # only its beginning, if `oversized`
    oversized: bool = False


class FrameSplitter:
    """Cuts a connection's bytes into frames, and never holds much more than the limit."""

    def __init__(self, largest_payload: int) -> None:
        self._largest_payload = largest_payload
        self._unfinished = bytearray()
        self._skipping = False

    @property
    def inside_frame(self) -> bool:
        return bool(self._unfinished.strip(_BETWEEN_FRAMES))

    def feed(self, piece: bytes) -> list[Frame]:
        """The frames that these bytes end. An oversized one is cut short at the limit."""
        frames = []
        parts = piece.split(END)
        for position, part in enumerate(parts, 1):
            ended = position < len(parts)
            if not self._skipping:
                self._unfinished += part
                # The line end after the last frame and this one's start are no part of it.
                self._skipping = len(self._unfinished) > self._largest_payload + len(b"\r\n\x0b")
                if self._skipping or ended:
                    frames.append(self._take())
            self._skipping &= not ended
        return frames

    def _take(self) -> Frame:
        # A sender that broke off begins again, so the last start of a message counts.
        start = max(self._unfinished.rfind(START + b"MSH"), 0)
        payload = bytes(self._unfinished[start:]).lstrip(_BETWEEN_FRAMES).removeprefix(START)
        self._unfinished.clear()
        if self._skipping or len(payload) > self._largest_payload:
            return Frame(payload[:_HEADER_BYTES], oversized=True)
        return Frame(payload)


def has_header(payload: bytes) -> bool:
    return _HEADER.search(payload[:_HEADER_BYTES]) is not None


def verdict_asked(payload: bytes, *, stored: bool) -> Verdict | None:
    """The answer that MSH-15 and MSH-16 ask for, if any.

    Where both ask, only the application's is sent. It implies the other, and a sender that reads
    one answer a message would take a second for that of its next.
    """
    _, msh = _header_fields(payload)
    accept, application = (_ANSWERED.get(msh[field].strip().upper()) for field in (15, 16))
    if not (accept or application) or (application and application[not stored]):
        return "AA" if stored else "AE"
    if accept and accept[not stored]:
        return "CA" if stored else "CE"
    return None


def _header_fields(payload: bytes) -> tuple[bytes, dict[int, bytes]]:
    """The separator of fields, and MSH-n from MSH-2 on."""
    found = _HEADER.search(payload[:_HEADER_BYTES])
    header, bar = (found[1], found[2]) if found else (_PLAIN_HEADER, b"|")
    return bar, dict(enumerate(header.split(bar) + [b""] * 17, 1))


def acknowledgement(payload: bytes, verdict: Verdict, reason: str = "") -> bytes:
    """The framed answer, in the message's own separators and character set.

    It is made from bytes, since a message that no parser accepts must be answered too.
    """
    bar, msh = _header_fields(payload)
    caret = msh[2][:1] or b"^"
    event = [*msh[9].split(caret), b""][1]
    version = msh[12] or b"2.5"
    structure = [b"ACK"] * (version >= b"2.3.1")
    segments = [
        [
            *(b"MSH", msh[2], msh[5] or b"clinicloop", msh[6], msh[3], msh[4]),
            f"{datetime.now(UTC):%Y%m%d%H%M%S%z}".encode(),
            b"",
            caret.join([b"ACK", event, *structure]),
            secrets.token_hex(10).encode(),
            *(msh[11] or b"P", version, *[b""] * 5, msh[18]),
        ],
        [b"MSA", verdict.encode(), msh[10], text := _as_field(reason, bar + msh[2])],
    ]
    if reason and version >= b"2.5":  # which moved the text from MSA-3 to ERR-8
        code = caret.join([b"207", b"Application internal error", b"HL70357"])
        segments.append([b"ERR", b"", b"", code, b"E", b"", b"", b"", text])
    body = b"".join(bar.join(fields).rstrip(bar) + b"\r" for fields in segments)
    return START + body + END + b"\r"


def _as_field(text: str, separators: bytes) -> bytes:
    plain = text[:_LONGEST_REASON].encode("ascii", "replace")
    return re.sub(b"[\0-\x1f\x7f" + re.escape(separators) + b"]", b" ", plain)
