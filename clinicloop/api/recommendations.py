"""Ranked slots for a request, and earlier ones for those who are booked. Asking stores nothing."""

from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Response
from fastapi.routing import APIRoute

from clinicloop.advice.offers import earlier_offers
from clinicloop.advice.recommending import advise, calendar_names
from clinicloop.api.routing import BODY_ERRORS, JsonRoute, TheClinic
from clinicloop.api.schemas import WHEN, Answer, Offers, Question, When
from clinicloop.booking.bookings import held_bookings
from clinicloop.booking.diaries import given_by_calendar
from clinicloop.booking.requests import Series
from clinicloop.common.dates import parse_hours
from clinicloop.common.errors import ClinicError

router = APIRouter(prefix="/v1", tags=["booking"], responses=BODY_ERRORS, route_class=JsonRoute)


@router.post("/recommendations", response_model=Answer)
def recommend(clinic: TheClinic, question: Question) -> Response:
    """Ranks the slots of a window's days and calendars. Merely asking never counts as demand."""
    settings, several = clinic.settings, question.calendars
    if several and question.calendar:
        raise ClinicError("calendars: give either it or calendar, not both.")
    asked, bookings = several or question.calendar, None
    names = calendar_names(settings, asked, question.complaint)
    if question.bookings is not None:
        try:
            held = held_bookings(map(vars, question.bookings))
        except ValueError as error:
            raise ClinicError(str(error)) from None
        is_named_alone = not several and (asked or len(settings.calendars) == 1)
        bookings = given_by_calendar(held, settings, names[0] if is_named_alone else names)
    advice = advise(
        clinic,
        asked,
        question.date,
        question.until or question.date,
        complaint=question.complaint,
        channel=question.channel,
        bookings=bookings,
        requested_at=settings.time_asked(question.requested_at, names),
        hours=[parse_hours(span, "hours:") for span in question.hours],
        limit=question.limit,
        usual_calendar=question.usual_calendar,
        minutes=question.minutes,
        series=Series.of(vars(question.series)) if question.series else None,
    )
    # Written directly: checking a long answer against its model costs more than ranking it.
    body = orjson.dumps(advice.to_dict(settings), option=orjson.OPT_UTC_Z)
    return Response(body, media_type="application/json")


def list_offers(
    clinic: TheClinic,
    calendar: str,
    at: Annotated[When | None, Query(description=WHEN)] = None,
    min_gain: Annotated[
        float | None,
        Query(ge=0, allow_inf_nan=False, description="Default: 5% of a visit's revenue."),
    ] = None,
) -> dict[str, Any]:
    """Booked appointments that could move to an earlier day of their window. It moves nothing."""
    name = clinic.settings.calendar_name(calendar)
    offers = earlier_offers(clinic, name, clinic.settings.time_asked(at), min_gain)
    return {"calendar": name, "offers": [offer.to_dict() for offer in offers]}


router.add_api_route(
    "/offers/{calendar}", list_offers, response_model=Offers, route_class_override=APIRoute
)
