"""Openings for systems that load a list now and then, and holds on single slots."""

import datetime as dt
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from clinicloop.advice.holds import DEFAULT_SECONDS, MOST_SECONDS, hold_slot, release_hold
from clinicloop.advice.openings import Openings, openings
from clinicloop.advice.recommending import MAX_CALENDARS
from clinicloop.api.routing import (
    BODY_ERRORS,
    LONG_ADDRESS,
    READ_ERRORS,
    Error,
    JsonRoute,
    TheCaller,
    TheClinic,
)
from clinicloop.api.schemas import WHEN, IsoDate, Moment, Text, When
from clinicloop.booking.openings import Order

_MOST_COMPLAINTS = 200

_LIST_ERRORS = READ_ERRORS | LONG_ADDRESS

router = APIRouter(prefix="/v1", tags=["booking"])


class Opening(BaseModel):
    calendar: str
    complaint: str
    start: dt.datetime
    minutes: int = Field(description="The length to book.")
    gain: float = Field(description="Expected profit over declining, less the cost of delay.")


class OpeningList(BaseModel):
    at: dt.datetime
    openings: list[Opening]
    unplanned: list[dt.date] = Field([], description="Only if no policy fits some open dates.")
    bookings_as_of: dt.datetime | None = Field(
        None, description="Only if bookings come by sync or import: when they last did."
    )


class HoldAsked(BaseModel):
    model_config = ConfigDict(extra="forbid")

    calendar: Text | None = Field(None, description="Needed where there are several.")
    start: Moment
    complaint: Text | None = None
    seconds: float = Field(DEFAULT_SECONDS, gt=0, le=MOST_SECONDS, strict=True)
    minutes: float | None = Field(
        None, strict=True, description="The length to book. Default: the complaint's usual one."
    )


class Hold(BaseModel):
    id: str = Field(description="Give it as `hold_id` in the record that books the slot.")
    calendar: str
    complaint: str
    start: dt.datetime
    end: dt.datetime
    expires_at: dt.datetime
    double_booked: bool = Field(description="Whether it shares its time with another visit.")


def _asked_openings(
    clinic: TheClinic,
    date: Annotated[IsoDate | None, Query(description="Default: today.")] = None,
    until: Annotated[
        IsoDate | None, Query(description="Default: `date`; without that, the horizon's end.")
    ] = None,
    calendar: Annotated[list[Text] | None, Query(max_length=MAX_CALENDARS)] = None,
    complaint: Annotated[list[Text] | None, Query(max_length=_MOST_COMPLAINTS)] = None,
    at: Annotated[When | None, Query(description=WHEN)] = None,
    order: Annotated[
        Order, Query(description="`time` is for a reader that shows the earliest first.")
    ] = "best",
) -> Openings:
    return openings(clinic, date, until, calendar, complaint, clinic.settings.time_asked(at), order)


_Asked = Annotated[Openings, Depends(_asked_openings)]


@router.get("/openings", response_model=OpeningList, responses=_LIST_ERRORS)
def list_openings(found: _Asked) -> Response:
    """For each visit type, the slots worth offering to someone who has not yet called."""
    # Written directly: checking a long list against its model costs more than making it.
    return Response(orjson.dumps(found.to_dict()), media_type="application/json")


@router.get(
    "/openings.csv",
    response_class=Response,
    responses=_LIST_ERRORS | {200: {"content": {"text/csv": {}}}},
)
def list_openings_as_csv(found: _Asked) -> Response:
    """The list of openings, as a table."""
    headers = {"content-disposition": 'attachment; filename="openings.csv"'}
    return Response(found.to_csv(), headers=headers, media_type="text/csv")


def add_hold(
    clinic: TheClinic, caller: TheCaller, asked: HoldAsked, response: Response
) -> dict[str, Any]:
    """Holds a slot. It counts as a booking until it expires, is ended, or a record names it."""
    held = hold_slot(clinic, caller.name, **vars(asked))
    response.headers["location"] = f"/v1/holds/{held.id}"
    return vars(held)


router.add_api_route(
    "/holds",
    add_hold,
    methods=["POST"],
    status_code=201,
    response_model=Hold,
    responses=BODY_ERRORS | {409: {"model": Error, "description": "It can no longer be given."}},
    route_class_override=JsonRoute,
)


@router.delete("/holds/{hold_id}", status_code=204, responses=READ_ERRORS)
def end_hold(clinic: TheClinic, caller: TheCaller, hold_id: str) -> None:
    """Ends a hold, so that its slot can be given again."""
    release_hold(clinic, caller.name, hold_id)
