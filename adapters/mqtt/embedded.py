"""A broker inside the process, for sites that have none."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import structlog

from ...models.errors import SiteKeyError
from ...models.site.mqtt import PORTS
from .bounded_broker import BoundedBroker

USUAL_PORT = PORTS["mqtt"]
log = structlog.get_logger()


@asynccontextmanager
async def embedded_broker(
    host: str, port: int | None, username: str | None = None, password: str | None = None
) -> AsyncIterator[tuple[str, int]]:
    """Yields the host and port. Port 0 is any free one; None is the usual one if that is free."""
    for talkative in ("amqtt", "transitions"):
        logging.getLogger(talkative).setLevel(logging.CRITICAL)
    broker = BoundedBroker(None if password is None else (username or "", password))
    server = await _listen(broker, host, port)
    try:
        await broker.start()
        await server.start_serving()
        host, port = server.sockets[0].getsockname()[:2]
        log.info("embedded broker listening", host=host, port=port, needs_password=password is not None)
        yield host, port
    finally:
        server.close()
        await broker.close()


async def _listen(broker: BoundedBroker, host: str, port: int | None) -> asyncio.Server:
    try:
        wanted = USUAL_PORT if port is None else port
        return await asyncio.start_server(broker.serve, host, wanted, start_serving=False)
    except OSError as error:
        if port is not None:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            problem = f"cannot listen on {host}:{port} ({cause}). Choose another address."
            raise SiteKeyError(("mqtt", "listen"), problem) from None
    log.warning("the usual MQTT port is taken; set mqtt.url to use a broker that is there", port=USUAL_PORT)
    return await _listen(broker, host, 0)
