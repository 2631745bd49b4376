"""Trading the token for a session cookie, for the dashboard."""

import re
import time
from urllib.parse import parse_qsl

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from clinicloop.api.access import SESSION_COOKIE, SESSION_SECONDS, is_token, session_for
from clinicloop.dashboard.routes import login_page

router = APIRouter(include_in_schema=False)

# Browsers read "//host" and "/\host" as another site, and skip control characters to get there.
_OWN_PATH = re.compile(r"/(?![/\\])[!-~]*")


@router.get("/login")
async def show_login(request: Request) -> Response:
    if request.app.state.token is None or request.state.signed_in:
        return RedirectResponse("/", 303)
    return login_page(next_path="/", failed=False)


@router.post("/login")
async def log_in(request: Request) -> Response:
    form = dict(parse_qsl((await request.body()).decode(errors="replace")))
    wanted = form.get("next", "")
    wanted = wanted if _OWN_PATH.fullmatch(wanted) else "/"
    token: str | None = request.app.state.token
    if token is None:
        return RedirectResponse(wanted, 303)
    if not is_token(form.get("token", "").encode(), token):
        page = login_page(next_path=wanted, failed=True)
        page.headers["www-authenticate"] = "Bearer"
        return page
    response = RedirectResponse(wanted, 303)
    response.set_cookie(
        SESSION_COOKIE,
        session_for(token, int(time.time()) + SESSION_SECONDS),
        max_age=SESSION_SECONDS,
        httponly=True,
        samesite="lax",
        secure="https" in (request.scope["scheme"], request.headers.get("x-forwarded-proto")),
    )
    return response


@router.post("/logout")
async def log_out() -> Response:
    response = RedirectResponse("/login", 303)
    response.delete_cookie(SESSION_COOKIE)
    return response
