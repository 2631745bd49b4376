"""The dashboard's addresses. Access control and security headers are the API's."""

from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from jinja2 import Environment, PackageLoader

from clinicloop.clinic import Clinic

_TEMPLATES = Environment(loader=PackageLoader("clinicloop.dashboard"), autoescape=True)


def mount_dashboard(app: FastAPI, clinic: Clinic) -> None:
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))


def login_page(*, next_path: str, failed: bool) -> HTMLResponse:
    page = _TEMPLATES.get_template("login.html").render(next_path=next_path, failed=failed)
    return HTMLResponse(page, status_code=401 if failed else 200)
