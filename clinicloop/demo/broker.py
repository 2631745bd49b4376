"""An MQTT broker inside this process, on a free loopback port."""

import asyncio
import logging
import threading
from contextlib import closing, suppress
from typing import Self

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker

HOST = "127.0.0.1"

_CONFIG = {
    # The socket is opened here rather than by amqtt, which cannot say what port it was given.
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}
_PROTOCOL_3_1_1 = b"\x00\x04MQTT\x04"
_UNACCEPTABLE_PROTOCOL = b"\x20\x02\x00\x01"


class _Rewound(StreamReaderAdapter):  # type: ignore[misc]  # amqtt ships no types
    """A stream with the bytes already taken from it put back."""

    def __init__(self, taken: bytes, reader: asyncio.StreamReader) -> None:
        super().__init__(reader)
        self._taken = taken

    async def read(self, n: int = -1) -> bytes:
        taken = self._taken if n < 0 else self._taken[:n]
        self._taken = self._taken[len(taken) :]
        rest: bytes = await super().read(max(n - len(taken), -1))
        return taken + rest


class EmbeddedBroker:
    """An MQTT broker that runs in its own thread for as long as the `with` block lasts."""

    port: int

    def __enter__(self) -> Self:
        # amqtt warns of ordinary events, such as a client that leaves.
        logging.getLogger("amqtt").setLevel(logging.CRITICAL)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(), self._loop).result()
        return self

    def __exit__(self, *error: object) -> None:
        asyncio.run_coroutine_threadsafe(self._stop(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    @property
    def url(self) -> str:
        return f"mqtt://{HOST}:{self.port}"

    async def _start(self) -> None:
        self._broker = Broker(dict(_CONFIG))
        await self._broker.start()
        self._server = await asyncio.start_server(self._accept, HOST, 0)
        self.port = self._server.sockets[0].getsockname()[1]

    async def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Hand a connection to amqtt, unless it speaks MQTT 5, which amqtt would leave waiting."""
        with closing(writer), suppress(OSError, EOFError, asyncio.CancelledError):
            head = await reader.readexactly(2)
            while head[-1] & 0x80 and len(head) < 5:  # the packet's length, in up to four bytes
                head += await reader.readexactly(1)
            protocol = await reader.readexactly(len(_PROTOCOL_3_1_1))
            if protocol == _PROTOCOL_3_1_1:
                stream = _Rewound(head + protocol, reader)
                await self._broker.external_connected(
                    stream, StreamWriterAdapter(writer), "default"
                )
            else:
                writer.write(_UNACCEPTABLE_PROTOCOL)
                await reader.read()

    async def _stop(self) -> None:
        self._server.close()
        await self._broker.shutdown()
        if left := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in left:
                task.cancel()
            await asyncio.wait(left, timeout=5)
