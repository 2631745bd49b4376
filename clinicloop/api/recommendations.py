"""Ranked slots for a request. Asking stores nothing."""

from typing import Any

from fastapi import APIRouter

from clinicloop.advice.recommending import advise
from clinicloop.api.routing import BODY_ERRORS, JsonRoute, TheClinic
from clinicloop.api.schemas import Answer, Question
from clinicloop.booking.requests import held_bookings
from clinicloop.common.dates import parse_hours

router = APIRouter(prefix="/v1", tags=["booking"], responses=BODY_ERRORS, route_class=JsonRoute)


@router.post("/recommendations", response_model=Answer)
def recommend(clinic: TheClinic, question: Question) -> dict[str, Any]:
    """Ranks the slots of one day or a range. Merely asking never counts as demand."""
    advice = advise(
        clinic,
        question.calendar,
        question.date,
        question.until or question.date,
        complaint=question.complaint,
        channel=question.channel,
        bookings=None if question.bookings is None else held_bookings(map(vars, question.bookings)),
        requested_at=question.requested_at,
        hours=[parse_hours(span, "hours:") for span in question.hours],
    )
    return advice.to_dict(clinic.settings, question.limit)
