"""The day as it goes: who has reached which stage, and when each will be seen."""

import datetime as dt
from typing import Annotated

import orjson
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from clinicloop.api.routing import READ_ERRORS, TheClinic
from clinicloop.api.schemas import WHEN, When
from clinicloop.booking.day_state import Stage
from clinicloop.flow.report import day_flow

router = APIRouter(prefix="/v1", tags=["flow"], responses=READ_ERRORS)


class FlowVisit(BaseModel):
    appointment_id: str
    start: dt.datetime = Field(description="As booked; with no booking, when first seen.")
    complaint: str
    stage: Stage = Field(description="The last one seen, or `expected` or `overdue`.")
    since: dt.datetime | None = Field(description="When that stage began.")
    expected_start: dt.datetime | None = Field(
        description="The median start of the consultation; null once it has begun."
    )
    likely: tuple[dt.datetime, dt.datetime] | None = Field(description="Its 80% interval.")


class DayFlow(BaseModel):
    calendar: str
    at: dt.datetime
    last_evidence: dt.datetime | None = Field(description="A read, heartbeat or stage event.")
    live: bool = Field(
        description="If false, stages may be out of date and times rest on bookings."
    )
    note: str | None = Field(description="Why it is not live.")
    behind_minutes: int | None = Field(description="Null unless it is live.")
    expected_finish: dt.datetime | None
    visits: list[FlowVisit] = Field(description="In order of start.")


@router.get("/flow/{calendar}", response_model=DayFlow)
def get_flow(
    clinic: TheClinic,
    calendar: str,
    at: Annotated[When | None, Query(description=WHEN)] = None,
) -> Response:
    """One calendar's day, from the evidence stamped up to `at`."""
    name = clinic.settings.calendar_name(calendar)
    flow = day_flow(clinic, name, clinic.settings.time_asked(at, [name]))
    return Response(orjson.dumps(flow.to_dict()), media_type="application/json")
