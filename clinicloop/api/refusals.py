"""Every error as one line: in `detail`, or under /fhir in an OperationOutcome."""

import logging
from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse

from clinicloop.common.errors import (
    ClinicError,
    ConflictError,
    NotFoundError,
    WarehouseUnavailableError,
)

log = logging.getLogger(__name__)

FHIR_JSON = "application/fhir+json"
_ISSUE_TYPES = {
    401: "login",
    403: "forbidden",
    404: "not-found",
    405: "not-supported",
    409: "conflict",
    413: "too-long",
    415: "not-supported",
    429: "throttled",
    503: "transient",
}
_FAULTS_SHOWN = 5


def refusal(
    path: str, status: int, reason: str, headers: Mapping[str, str] | None = None
) -> JSONResponse:
    if not path.startswith("/fhir/"):
        return JSONResponse({"detail": reason}, status, headers)
    code = _ISSUE_TYPES.get(status, "invalid")
    issue = {"severity": "error", "code": code, "diagnostics": reason}
    outcome = {"resourceType": "OperationOutcome", "issue": [issue]}
    return JSONResponse(outcome, status, headers, FHIR_JSON)


def warehouse_down(path: str, error: WarehouseUnavailableError) -> JSONResponse:
    # The cause names the database's address, which is for the operator alone.
    log.error("%s", error)
    reason = "The warehouse cannot be reached; try again. The server's log has the cause."
    return refusal(path, 503, reason, {"retry-after": "5"})


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(HTTPException)
    async def refused(request: Request, error: HTTPException) -> JSONResponse:
        path, headers = request.scope["path"], error.headers
        # Starlette names only the methods of the first route with that path.
        if error.status_code == 405 and len(methods := app.openapi()["paths"].get(path, ())) > 1:
            headers = {"allow": ", ".join(sorted(methods)).upper()}
        return refusal(path, error.status_code, error.detail, headers)

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> JSONResponse:
        faults = "; ".join(map(_fault, error.errors()[:_FAULTS_SHOWN]))
        return refusal(request.scope["path"], 422, faults)

    @app.exception_handler(ClinicError)
    async def failed(request: Request, error: ClinicError) -> JSONResponse:
        path = request.scope["path"]
        if isinstance(error, WarehouseUnavailableError):
            return warehouse_down(path, error)
        if isinstance(error, ConflictError):
            return refusal(path, 409, str(error))
        return refusal(path, 404 if isinstance(error, NotFoundError) else 422, str(error))


def _fault(error: Mapping[str, Any]) -> str:
    place = ".".join(str(part)[:80] for part in error["loc"][1:] or error["loc"])
    if error["type"] == "extra_forbidden":
        return f"{place}: no such field; /openapi.json lists them"
    return f"{place}: {error['msg'].removeprefix('Value error, ')}"
