"""What the routes share: the clinic, strict reading of JSON, and the errors they describe."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import Depends, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel

from clinicloop.api.bodies import parse_json, require_declared_type
from clinicloop.clinic import Clinic
from clinicloop.common.roles import Caller


async def _clinic(request: Request) -> Clinic:
    clinic: Clinic = request.app.state.clinic
    return clinic


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


TheClinic = Annotated[Clinic, Depends(_clinic)]
TheCaller = Annotated[Caller, Depends(_caller)]


class Error(BaseModel):
    detail: str


_MEANINGS = {
    400: "The body is not JSON, or is nested too deeply.",
    401: "The token is missing or wrong.",
    403: "The token's role may not do this, or a page from another site tried to write.",
    404: "No such calendar, or no policy for that day.",
    413: "The body is too large.",
    415: "The Content-Type is missing or wrong.",
    422: "A value is wrong.",
    429: "Too many requests or wrong tokens; Retry-After says how long to wait.",
    503: "The warehouse cannot be reached; try again.",
}
READ_ERRORS: dict[int | str, dict[str, Any]] = {
    status: {"model": Error, "description": _MEANINGS[status]}
    for status in (401, 403, 404, 422, 429, 503)
}
BODY_ERRORS: dict[int | str, dict[str, Any]] = {
    status: {"model": Error, "description": meaning} for status, meaning in _MEANINGS.items()
}
# The HTTP server refuses such a request itself, before any route sees it.
LONG_ADDRESS: dict[int | str, dict[str, Any]] = {
    400: {"description": "The address is over 64 KiB.", "content": {"text/plain": {}}}
}


class _ParsedRequest(Request):
    document: Any

    async def json(self) -> Any:
        return self.document


class JsonRoute(APIRoute):
    """Reads the body with a limit on depth, and with no NaN or broken Unicode."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def parse_then_handle(request: Request) -> Response:
            parsed = _ParsedRequest(request.scope, request.receive)
            require_declared_type(parsed.headers)
            parsed.document = parse_json(await parsed.body())
            return await handle(parsed)

        return parse_then_handle
