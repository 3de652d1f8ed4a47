"""The daemon's HTTP server: /metrics, /healthz and /readyz, and behind them a companion's pages."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.types import ASGIApp

from ...models.errors import SiteKeyError
from ..control_room.access import CHALLENGE, SEND_A_TOKEN, Access
from .daemon import Daemon

_MOST_CONNECTIONS = 256
# A probe gives the reasons why it fails, and none when it passes.
Probe = Callable[[], list[str]]


def application(daemon: Daemon) -> ASGIApp:
    access = Access(daemon)

    async def metrics(request: Request) -> Response:
        if not access.may_read(request):
            return JSONResponse({"error": SEND_A_TOKEN}, 401, CHALLENGE)
        daemon.show_health()
        return Response(generate_latest(daemon.registry), media_type=CONTENT_TYPE_LATEST)

    routes: list[BaseRoute] = [
        Route("/metrics", metrics),
        _probe_route("/healthz", daemon.why_not_alive, access),
        _probe_route("/readyz", daemon.why_not_ready, access),
    ]
    return Starlette(routes=[*routes, *(Mount("/", each.app) for each in daemon.companions if each.app)])


def _probe_route(path: str, probe: Probe, access: Access) -> Route:
    """Anybody is told whether it passes, since a supervisor has no credential. Only a reader is told why."""

    async def answer(request: Request) -> Response:
        reasons = probe()
        body = {
            "status": "failing" if reasons else "ok",
            "reasons": reasons if access.may_read(request) else [],
        }
        return JSONResponse(body, 503 if reasons else 200, {"Cache-Control": "no-store"})

    return Route(path, answer)


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        # Not `os.strerror`, which knows neither Windows' socket errors nor any system's name errors.
        known = isinstance(error, OSError) and not isinstance(error.__context__ or error, socket.gaierror)
        cause = str(error.args[-1]).partition(" (while")[0] if known else "no such host"
        raise SiteKeyError(
            ("service", "http"), f"cannot listen on {host}:{port} ({cause}). Free it, or choose another."
        ) from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are the daemon's."""
        yield


@asynccontextmanager
async def serving(app: ASGIApp, listener: socket.socket) -> AsyncIterator[None]:
    server = _Server(
        uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            server_header=False,
            # Or a header could change the address that a request seems to come from.
            proxy_headers=False,
            limit_concurrency=_MOST_CONNECTIONS,
            timeout_graceful_shutdown=2,
        )
    )
    task = asyncio.create_task(server.serve([listener]))
    try:
        yield
    finally:
        server.should_exit = True
        await task
