"""Who may ask: the holder of the token, or with none set, this machine's own programs."""

import hmac
import os
import time
from ipaddress import ip_address

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from clinicloop.api.refusals import refusal
from clinicloop.dashboard.routes import login_page

SESSION_COOKIE = "clinicloop_session"
SESSION_SECONDS = 12 * 3600
_BEFORE_LOGIN = ("/healthz", "/login", "/static/style.css", "/static/icon.svg")
_READS = ("GET", "HEAD", "OPTIONS")


def api_token() -> str | None:
    return os.environ.get("CLINICLOOP_API_TOKEN", "").strip() or None


def is_loopback(host: str) -> bool:
    """Whether a host is spelt as loopback. Another name may resolve elsewhere later."""
    try:
        return ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower().rstrip(".") == "localhost"


def is_token(given: bytes, token: str) -> bool:
    return hmac.compare_digest(given.strip(), os.fsencode(token))


def session_for(token: str, expires: int) -> str:
    """A session's cookie, signed with the token so that changing the token ends it."""
    signature = hmac.new(os.fsencode(token), f"session until {expires}".encode(), "sha256")
    return f"{expires}.{signature.hexdigest()}"


class Access:
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refused = self._refusal(Request(scope)) if scope["type"] == "http" else None
        await (refused or self._app)(scope, receive, send)

    def _refusal(self, request: Request) -> Response | None:
        path, token = request.scope["path"], self._token
        request.state.signed_in = token is not None and _has_session(request, token)
        if token is None:
            # A page can point its own name at 127.0.0.1, and would then count as our origin.
            if not is_loopback(_host_name(request)):
                reason = "With no CLINICLOOP_API_TOKEN set, ask for localhost or 127.0.0.1."
                return refusal(path, 403, reason)
        elif _bears(request, token):
            return None
        elif not request.state.signed_in and path not in _BEFORE_LOGIN:
            return _unauthorised(request)
        if request.method not in _READS and _is_from_another_site(request):
            return refusal(path, 403, "A page from another site may not write here.")
        return None


def _host_name(request: Request) -> str:
    host = request.headers.get("host", "localhost")
    name, _, port = host.rpartition(":")
    return name if name and port.isdigit() else host


def _bears(request: Request, token: str) -> bool:
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    return scheme.lower() == "bearer" and is_token(given.encode("latin-1"), token)


def _has_session(request: Request, token: str) -> bool:
    session = request.cookies.get(SESSION_COOKIE, "")
    expires = session.partition(".")[0]
    if not (expires.isdecimal() and len(expires) < 20 and int(expires) > time.time()):
        return False
    return hmac.compare_digest(session.encode(), session_for(token, int(expires)).encode())


def _is_from_another_site(request: Request) -> bool:
    """Whether a browser's headers say that another site sent this. Programs send none."""
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("host")


def _unauthorised(request: Request) -> Response:
    response: Response
    if request.method == "GET" and "text/html" in request.headers.get("accept", ""):
        path, query = request.scope["raw_path"], request.scope["query_string"]
        wanted = (path + b"?" + query if query else path).decode("latin-1")
        response = login_page(next_path=wanted, failed=False)
        response.status_code = 401
    else:
        reason = "This server needs its token; send the header 'Authorization: Bearer TOKEN'."
        response = refusal(request.scope["path"], 401, reason)
    response.headers["www-authenticate"] = "Bearer"
    return response
