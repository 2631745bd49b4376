"""The application: its routes, behind the access rules and the limits on bodies."""

from fastapi import FastAPI

from clinicloop import __version__
from clinicloop.api import (
    appointments,
    fhir,
    fhir_holds,
    fhir_slots,
    flow,
    login,
    monitoring,
    openings,
    policies,
    recommendations,
)
from clinicloop.api.access import Access
from clinicloop.api.bodies import BodyLimits
from clinicloop.api.callers import Callers, needs_token
from clinicloop.api.headers import SecurityHeaders
from clinicloop.api.refusals import handle_errors
from clinicloop.clinic import Clinic
from clinicloop.dashboard.routes import mount_dashboard

_DESCRIPTION = """\
Pull booking policies, ask where a request should go, and report what was booked or declined.
A time with no offset is the clinic's. An error's `detail` gives its cause in one line.
Where the server has tokens, send yours as `Authorization: Bearer TOKEN`.
"""


def create_app(clinic: Clinic) -> FastAPI:
    app = FastAPI(
        title="clinicloop",
        version=__version__,
        description=_DESCRIPTION,
        # FastAPI's own pages load their scripts from outside.
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.clinic = clinic
    app.state.callers = Callers(clinic)
    for module in (
        policies,
        recommendations,
        flow,
        appointments,
        openings,
        fhir,
        fhir_slots,
        fhir_holds,
        monitoring,
        login,
    ):
        app.include_router(module.router)
    mount_dashboard(app, clinic)
    handle_errors(app)
    # The last one added meets a request first.
    app.add_middleware(BodyLimits)
    app.add_middleware(Access, clinic=clinic, callers=app.state.callers)
    app.add_middleware(SecurityHeaders)
    if needs_token(clinic):
        _describe_token(app)
    return app


def _describe_token(app: FastAPI) -> None:
    schema = app.openapi()
    schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    schema["security"] = [{"token": []}]
    schema["paths"]["/healthz"]["get"]["security"] = []
