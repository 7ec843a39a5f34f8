"""An MQTT broker inside the process, so that the demo needs no set-up."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from amqtt.broker import Broker

_HOST = "127.0.0.1"


@asynccontextmanager
async def embedded_broker() -> AsyncIterator[str]:
    """Listens on a free loopback port, and gives its URL."""
    # It logs every client's parting as an error.
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    # The socket is opened here because amqtt cannot say which port it was given.
    broker = Broker(
        {
            "listeners": {"default": {"type": "external"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        await broker.stream_connected(reader, writer, "default")

    server = await asyncio.start_server(serve, _HOST, 0)
    try:
        yield f"mqtt://{_HOST}:{server.sockets[0].getsockname()[1]}"
    finally:
        server.close()
        await broker.shutdown()
