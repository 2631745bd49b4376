"""Limits on a request's body, applied before any route sees it."""

import codecs
from typing import Any

import orjson
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from clinicloop.api.refusals import refusal
from ingest.payloads import TOO_DEEP, is_too_deep, json_problem

MAX_BODY_BYTES = 2**20
# What a page on any site can make a browser send without asking us first.
_UNASKED_TYPES = ("", "text/plain", "application/x-www-form-urlencoded", "multipart/form-data")
_TOO_LARGE = f"The body is larger than {MAX_BODY_BYTES // 2**20} MiB; send it in parts."


class BodyLimits:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "POST":
            await self._app(scope, receive, send)
            return
        try:
            body = await _read(Headers(scope=scope), receive)
        except HTTPException as error:
            await refusal(scope["path"], error.status_code, error.detail)(scope, receive, send)
            return
        if body is None:
            return
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, replay, send)


async def _read(headers: Headers, receive: Receive) -> bytes | None:
    """The request's body, or None if the caller hung up."""
    if int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise HTTPException(413, _TOO_LARGE)
    body = bytearray()
    while (message := await receive())["type"] == "http.request":
        body += message.get("body", b"")
        if len(body) > MAX_BODY_BYTES:
            raise HTTPException(413, _TOO_LARGE)
        if not message.get("more_body"):
            return bytes(body)
    return None


def require_declared_type(headers: Headers) -> None:
    if headers.get("content-type", "").partition(";")[0].strip().lower() in _UNASKED_TYPES:
        raise HTTPException(415, "Send the header 'Content-Type: application/json'.")


def parse_json(body: bytes) -> Any:
    try:
        document = orjson.loads(body.removeprefix(codecs.BOM_UTF8))
    except orjson.JSONDecodeError as error:
        raise HTTPException(400, f"The body is {json_problem(error)}.") from None
    if is_too_deep(body, document):
        raise HTTPException(400, f"The body is {TOO_DEEP}.")
    return document
