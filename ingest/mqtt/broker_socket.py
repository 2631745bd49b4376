"""The socket under paho, which takes incoming messages off the stream before paho sees them.

paho holds a whole message in memory, whatever its size (up to 256 MB), and makes several system
calls for each message and each acknowledgement. Here an oversized payload is skipped as it
streams past, and both directions move in large pieces. All other packets are left to paho.
"""

import socket
import ssl
from datetime import UTC, datetime
from typing import NamedTuple

_PUBLISH = 3
_PIECE = 256 * 1024
_LONGEST_HEADER = 128 * 1024  # a topic has at most 64 KB; the rest is for MQTT 5 properties
_SAMPLE = 4096
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Message(NamedTuple):
    topic: str
    payload: bytes  # only its beginning, if `size` is past the limit
    size: int
    received_at: datetime
    packet_id: int  # 0 at QoS 0
    redelivered: bool
    retained: bool


class PacketSplitter:
    """Cuts the bytes from a broker into `messages` and `other_packets`."""

    def __init__(self, *, version_5: bool, largest_payload: int) -> None:
        self.messages: list[Message] = []
        self.other_packets = bytearray()
        self._version_5 = version_5
        self._largest_payload = largest_payload
        self._unfinished = b""
        self._to_skip = 0

    def feed(self, piece: bytes) -> None:
        """Takes in bytes from the broker. Raises ValueError if they are not MQTT."""
        data = self._unfinished + piece
        position = self._to_skip
        while position + 1 < len(data):
            try:
                length, body = _variable_integer(data, position + 1)
            except IndexError:
                break
            end = body + length
            oversized = length > self._largest_payload + _LONGEST_HEADER
            if (body + _LONGEST_HEADER if oversized else end) > len(data):
                break
            if data[position] >> 4 == _PUBLISH:
                self.messages.append(self._message(data, data[position], body, end))
            elif oversized:
                raise ValueError("an oversized control packet")
            else:
                self.other_packets += data[position:end]
            position = end
        self._unfinished = data[position:]
        self._to_skip = max(0, position - len(data))

    def _message(self, data: bytes, flags: int, body: int, end: int) -> Message:
        try:
            start = body + 2 + (data[body] << 8 | data[body + 1])
            topic = data[body + 2 : start].decode(errors="replace")
            packet_id = 0
            if flags & 6:
                packet_id = data[start] << 8 | data[start + 1]
                start += 2
            if self._version_5:
                properties, start = _variable_integer(data, start)
                start += properties
        except IndexError:
            start = end + 1
        if start > end:
            raise ValueError("a malformed message")
        size = end - start
        whole = size <= self._largest_payload and end <= len(data)
        payload = data[start : end if whole else start + min(_SAMPLE, size - 1)]
        now = datetime.now(UTC)
        return Message(topic, payload, size, now, packet_id, flags & 8 > 0, flags & 1 > 0)


def _variable_integer(data: bytes, position: int) -> tuple[int, int]:
    """The value of MQTT's variable-length integer, and the position after it."""
    value = 0
    for shift in (0, 7, 14, 21):
        byte = data[position]
        position += 1
        value |= (byte & 127) << shift
        if byte < 128:
            return value, position
    raise ValueError("a length of more than four bytes")


class BrokerSocket:
    """What paho takes for its socket. The real one moves only in `receive` and `flush`."""

    def __init__(self, stream: socket.socket, splitter: PacketSplitter) -> None:
        self.stream = stream
        self.splitter = splitter
        self.unsent = bytearray()
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def receive(self) -> bool:
        """Reads the socket, and says whether anything came. Raises EOFError once it is closed."""
        try:
            piece = self.stream.recv(_PIECE)
        except _WOULD_BLOCK:
            return False
        if not piece:
            raise EOFError
        self.splitter.feed(piece)
        return True

    def flush(self) -> None:
        try:
            while self.unsent:
                del self.unsent[: self.stream.send(self.unsent)]
        except _WOULD_BLOCK:
            pass

    def recv(self, size: int) -> bytes:
        packets = self.splitter.other_packets
        if not packets:
            raise BlockingIOError
        data = bytes(packets[:size])
        del packets[:size]
        return data

    def send(self, data: bytes | bytearray) -> int:
        self.unsent += data
        return len(data)

    def setblocking(self, flag: bool) -> None:
        self.stream.setblocking(flag)

    def fileno(self) -> int:
        return self.stream.fileno()

    def close(self) -> None:
        """Does nothing, since what paho last sent has yet to leave. The owner closes `stream`."""
