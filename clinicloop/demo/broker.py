"""An MQTT broker inside this process, on a free loopback port."""

import asyncio
import logging
import threading
from functools import partial
from typing import Self

from amqtt.broker import Broker

HOST = "127.0.0.1"

_CONFIG = {
    # The socket is opened here rather than by amqtt, which cannot say what port it was given.
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


class EmbeddedBroker:
    """Runs in a thread of its own for as long as the `with` block lasts."""

    port: int

    def __enter__(self) -> Self:
        # amqtt logs an error for each client that tries MQTT 5 before falling back to 3.1.1.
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
        accept = partial(self._broker.stream_connected, listener_name="default")
        self._server = await asyncio.start_server(accept, HOST, 0)
        self.port = self._server.sockets[0].getsockname()[1]

    async def _stop(self) -> None:
        self._server.close()
        await self._broker.shutdown()
        if left := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in left:
                task.cancel()
            await asyncio.wait(left, timeout=5)
