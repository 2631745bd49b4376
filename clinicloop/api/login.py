"""Trading a token for a session cookie, for the dashboard."""

import re
from urllib.parse import parse_qsl

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from starlette.exceptions import HTTPException

from clinicloop.api.callers import SESSION_COOKIE, Callers
from clinicloop.dashboard.routes import login_page

router = APIRouter(include_in_schema=False)

# Browsers read "//host" and "/\host" as another site, and skip control characters to get there.
_OWN_PATH = re.compile(r"/(?![/\\])[!-~]*")


@router.get("/login")
async def show_login(request: Request) -> Response:
    if request.state.caller:
        return RedirectResponse("/", 303)
    return login_page("/")


@router.post("/login")
async def log_in(request: Request) -> Response:
    form = dict(parse_qsl((await request.body()).decode(errors="replace")))
    wanted = form.get("next", "")
    wanted = wanted if _OWN_PATH.fullmatch(wanted) else "/"
    callers: Callers = request.app.state.callers
    response = RedirectResponse(wanted, 303)
    if not await callers.is_guarded():
        return response
    try:
        session = await callers.sign_in(request, form.get("token", "").encode())
    except HTTPException as error:
        return login_page(wanted, error.detail, error.status_code, error.headers)
    if session is None:
        problem = "That token is not right. Check it and try again."
        return login_page(wanted, problem, 401, {"www-authenticate": "Bearer"})
    await callers.sign_out(request)
    cookie, lasts = session
    response.set_cookie(
        SESSION_COOKIE,
        cookie,
        max_age=int(lasts.total_seconds()),
        httponly=True,
        samesite="lax",
        secure="https" in (request.scope["scheme"], request.headers.get("x-forwarded-proto")),
    )
    return response


@router.post("/logout")
async def log_out(request: Request) -> Response:
    await request.app.state.callers.sign_out(request)
    response = RedirectResponse("/login", 303)
    response.delete_cookie(SESSION_COOKIE)
    return response
