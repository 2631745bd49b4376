"""The dashboard's addresses. Access control and security headers are the API's."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any, Literal, NamedTuple

from anyio import CapacityLimiter, to_thread
from fastapi import FastAPI, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles

from clinicloop.clinic import DEMO_FILE, Clinic
from clinicloop.common.errors import ClinicError, NotFoundError, WarehouseUnavailableError
from clinicloop.common.roles import Caller, Right
from clinicloop.dashboard.booking import booking_view
from clinicloop.dashboard.changes import changes_view
from clinicloop.dashboard.complaints import complaints_view
from clinicloop.dashboard.goals import goals_view
from clinicloop.dashboard.night import night_view
from clinicloop.dashboard.overview import overview_view
from clinicloop.dashboard.policy import policy_view
from clinicloop.dashboard.rendering import render
from clinicloop.dashboard.resources import resources_view
from clinicloop.dashboard.results import results_view
from clinicloop.dashboard.stages import stages_view
from clinicloop.dashboard.system import system_view
from clinicloop.dashboard.today import today_view
from clinicloop.dashboard.waits import waits_view
from clinicloop.dashboard.weekly import weekly_view
from clinicloop.dashboard.what_if import what_if_view
from clinicloop.settings.clinic import Settings

# Chart.js is served straight from the chartkick package, which ships it.
_ASSETS = [("clinicloop.dashboard", "static"), ("chartkick", "django/static/chartkick")]

Query = Mapping[str, str]


class _Page(NamedTuple):
    path: str
    title: str
    template: str
    view: Callable[[Clinic, str, Query], dict[str, Any]]
    menu: Literal["main", "more"] = "main"
    """A narrow screen folds the "more" pages away."""
    picker: bool = True
    """Whether the frame offers a choice of provider."""
    everyone: bool = False
    """Whether the page shows all providers until one is chosen."""
    is_listed: Callable[[Settings], object] = lambda settings: True
    right: Right = Right.MANAGE


_PAGES = [
    _Page("/", "Overview", "overview.html", overview_view, everyone=True),
    _Page("/dashboard/today", "Today", "today.html", today_view, everyone=True, right=Right.TODAY),
    _Page(
        "/dashboard/booking",
        "Find a slot",
        "booking.html",
        booking_view,
        picker=False,
        right=Right.BOOK,
    ),
    _Page("/dashboard/changes", "What would change", "changes.html", changes_view, everyone=True),
    _Page("/dashboard/results", "Results", "results.html", results_view, "more", everyone=True),
    _Page("/dashboard/what-if", "What if", "what_if.html", what_if_view, "more"),
    _Page("/dashboard/goals", "Goals", "goals.html", goals_view, "more"),
    _Page("/dashboard/policy", "Booking plan", "policy.html", policy_view, "more"),
    _Page("/dashboard/template", "Template", "weekly.html", weekly_view, "more"),
    _Page("/dashboard/complaints", "Visit types", "complaints.html", complaints_view, "more"),
    _Page("/dashboard/waits", "Waits", "waits.html", waits_view, "more"),
    _Page("/dashboard/stages", "Stages", "stages.html", stages_view, "more"),
    _Page(
        "/dashboard/resources",
        "Resources",
        "resources.html",
        resources_view,
        "more",
        picker=False,
        is_listed=lambda settings: settings.resources,
    ),
    _Page("/dashboard/night", "Last night", "night.html", night_view, "more", everyone=True),
    _Page("/dashboard/system", "System", "system.html", system_view, "more"),
]


def right_of_page(path: str) -> Right | None:
    path = "/" if path.rstrip("/") == "/dashboard" else path
    return next((page.right for page in _PAGES if page.path.rstrip("/") == path.rstrip("/")), None)


def first_page(caller: Caller) -> str | None:
    """The first page for a caller who may not see the overview."""
    return next((page.path for page in _PAGES if caller.may(page.right)), None)


def mount_dashboard(app: FastAPI, clinic: Clinic) -> None:
    # Pages are made one at a time, on a thread that no scheduler's request is waiting for.
    one_at_a_time = CapacityLimiter(1)

    def endpoint(page: _Page) -> Callable[[Request], Awaitable[HTMLResponse]]:
        async def show(request: Request) -> HTMLResponse:
            caller: Caller = request.state.caller
            listed = [p for p in _PAGES if caller.may(p.right) and p.is_listed(clinic.settings)]
            frame = {"pages": listed, "caller": caller, "sees_money": caller.may(Right.MANAGE)}
            return await to_thread.run_sync(
                _respond, clinic, page, request.query_params, frame, limiter=one_at_a_time
            )

        return show

    for page in _PAGES:
        app.get(page.path, include_in_schema=False)(endpoint(page))
    app.get("/dashboard", include_in_schema=False)(lambda: RedirectResponse("/"))
    app.mount("/static", StaticFiles(packages=list(_ASSETS)))


def login_page(
    next_path: str,
    problem: str | None = None,
    status: int = 200,
    headers: Mapping[str, str] | None = None,
    caller: Caller | None = None,
) -> HTMLResponse:
    values = {"next_path": next_path, "problem": problem, "back": caller and first_page(caller)}
    page = render("login.html", values, status)
    page.headers.update(headers or {})
    return page


def _respond(clinic: Clinic, page: _Page, query: Query, frame: dict[str, Any]) -> HTMLResponse:
    settings = clinic.settings
    frame = frame | {
        "page": page,
        "settings": settings,
        "today": settings.today(),
        "calendar": next(iter(settings.calendars)),
        "chosen": None,
        "is_demo": (clinic.home / DEMO_FILE).exists(),
    }
    try:
        if asked := query.get("calendar"):
            frame["calendar"] = frame["chosen"] = settings.calendar_name(asked)
        return render(page.template, frame | page.view(clinic, frame["calendar"], query))
    except ClinicError as error:
        status = {NotFoundError: 404, WarehouseUnavailableError: 503}.get(type(error), 400)
        return render("problem.html", frame | {"problem": error}, status)
