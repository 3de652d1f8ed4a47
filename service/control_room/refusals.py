"""What every request and answer passes through: size limits, browser rules and the wording of refusals."""

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ...adapters.audit.database import AuditError
from ...models.errors import InputError, dotted
from ..daemon.companion import WhatIfError
from .operator_actions import UnknownError

MOST_BODY_BYTES = 16_384
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


class SizeLimitAndHeaders:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        received = 0

        async def within_limit() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > MOST_BODY_BYTES:
                raise HTTPException(413, f"a request may hold {MOST_BODY_BYTES} bytes at most.")
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await self._app(scope, within_limit, with_headers)


def answer_refusals(app: FastAPI) -> None:
    """Each is `{"error": "one sentence and the mend"}`."""
    for kind in (HTTPException, RequestValidationError, InputError, AuditError, WhatIfError):
        app.add_exception_handler(kind, _refusal)


async def _refusal(_: Request, error: Exception) -> JSONResponse:
    status, words, headers = 503, str(error), None
    if isinstance(error, HTTPException):
        status, words, headers = error.status_code, error.detail, error.headers
    elif isinstance(error, RequestValidationError):
        status, words = 400, _first_fault(error)
    elif isinstance(error, AuditError):
        words = "the audit log is failing, so nothing was done. Check the data directory and its space."
    elif isinstance(error, InputError):
        status, words = 404 if isinstance(error, UnknownError) else 400, error.message
    return JSONResponse({"error": words.encode(errors="replace").decode()}, status, headers)


def _first_fault(error: RequestValidationError) -> str:
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    if fault["type"] == "json_invalid" or len(fault["loc"]) < 2:
        return "send one JSON object, with `Content-Type: application/json`."
    return f"{dotted(fault['loc'][1:2])}: {fault['msg'].removeprefix('Value error, ')}"
