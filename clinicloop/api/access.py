"""Letting a request in or not: by who it is from, what they may do, and how often they ask."""

from ipaddress import ip_address

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from clinicloop.api.callers import Callers, address_of
from clinicloop.api.limits import Tally
from clinicloop.api.refusals import refusal, warehouse_down
from clinicloop.api.rights import right_for
from clinicloop.clinic import Clinic
from clinicloop.common.errors import WarehouseUnavailableError
from clinicloop.common.roles import LOCAL_PROGRAM, SHARED_TOKEN_HOLDER, Caller
from clinicloop.dashboard.routes import first_page, login_page

_PUBLIC = ("/healthz", "/static/style.css", "/static/icon.svg")
_DOORS = ("/login", "/logout")
_READS = ("GET", "HEAD", "OPTIONS")


def is_loopback(host: str) -> bool:
    """Whether a host is spelt as loopback. Another name may resolve elsewhere later."""
    try:
        return ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower().rstrip(".") == "localhost"


class Access:
    """Puts the caller in the request's state, or answers in the route's place."""

    def __init__(self, app: ASGIApp, clinic: Clinic, callers: Callers) -> None:
        self._app, self._clinic, self._callers = app, clinic, callers
        self._requests = Tally(seconds=60)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = None
        if scope["type"] == "http" and scope["path"] not in _PUBLIC:
            request = Request(scope)
            try:
                answer = await self._admit(request)
            except HTTPException as error:
                answer = _refused(request, error)
            except WarehouseUnavailableError as error:
                answer = warehouse_down(scope["path"], error)
        await (answer or self._app)(scope, receive, send)

    async def _admit(self, request: Request) -> Response | None:
        path = request.scope["path"]
        caller = request.state.caller = await self._identify(request)
        self._count(request, caller)
        if caller is None and path not in _DOORS:
            raise HTTPException(
                401,
                "This server needs its token; send the header 'Authorization: Bearer TOKEN'.",
                {"www-authenticate": "Bearer"},
            )
        # A browser sends its cookie, and a proxy adds its token, whichever page made the request.
        is_program = caller and caller.by == "token"
        if request.method not in _READS and not is_program and _is_from_another_site(request):
            raise HTTPException(403, "A page from another site may not write here.")
        if caller is None or path in _DOORS:
            return None
        if (right := right_for(path)) is None:
            raise HTTPException(404)
        if caller.may(right):
            return None
        if path == "/" and _wants_page(request) and (page := first_page(caller)):
            return RedirectResponse(page, 303)
        raise HTTPException(
            403, f"{caller.name} has the role {caller.role}, which may not do this."
        )

    async def _identify(self, request: Request) -> Caller | None:
        if await self._callers.is_guarded():
            return await self._callers.of(request)
        # A page can point its own name at 127.0.0.1, and would then count as our origin.
        if not is_loopback(_host_name(request)):
            raise HTTPException(403, "While no token exists, ask for localhost or 127.0.0.1.")
        return LOCAL_PROGRAM

    def _count(self, request: Request, caller: Caller | None) -> None:
        server = self._clinic.settings.server
        # Many programs may share these two names, so the default is no limit for them.
        is_shared = caller and caller.name in (LOCAL_PROGRAM.name, SHARED_TOKEN_HOLDER.name)
        if is_shared and "requests_per_minute" not in server.model_fields_set:
            return
        key = ("caller", caller.name) if caller else ("address", address_of(request))
        if wait := self._requests.seconds_to_wait(key, server.requests_per_minute):
            reason = f"Over {server.requests_per_minute:,} requests a minute; wait {wait} seconds."
            raise HTTPException(429, reason, {"retry-after": str(wait)})
        self._requests.add(key)


def _host_name(request: Request) -> str:
    host = request.headers.get("host", "localhost")
    name, _, port = host.rpartition(":")
    return name if name and port.isdigit() else host


def _is_from_another_site(request: Request) -> bool:
    """Whether a browser's headers say that another site sent this. Programs send none."""
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("host")


def _wants_page(request: Request) -> bool:
    return request.method == "GET" and "text/html" in request.headers.get("accept", "")


def _refused(request: Request, error: HTTPException) -> Response:
    """A person is shown the login page, where another token may get them further."""
    if not _wants_page(request) or error.status_code not in (401, 403):
        return refusal(request.scope["path"], error.status_code, error.detail, error.headers)
    path, query = request.scope["raw_path"], request.scope["query_string"]
    wanted = (path + b"?" + query if query else path).decode("latin-1")
    problem = error.detail if error.status_code == 403 else None
    caller = getattr(request.state, "caller", None)
    return login_page(wanted, problem, error.status_code, error.headers, caller)
