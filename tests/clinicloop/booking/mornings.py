"""Days written by hand, in which everything takes exactly as long as a test says."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from clinicloop.booking.beliefs import Beliefs, Minutes
from clinicloop.booking.day_state import DayState, VisitState

DAY = date(2026, 3, 2)


def at(clock, day=DAY):
    return datetime.combine(day, time.fromisoformat(clock), ZoneInfo("America/Denver"))


def minutes(moment):
    return f"{moment + timedelta(seconds=30):%H:%M}"


def exactly(value):
    return Minutes.of_quantiles([value] * 1000)


def beliefs(**changes):
    usual = {
        "sessions": ((at("08:00"), at("12:00")), (at("13:00"), at("17:00"))),
        "providers": 1,
        "lengths": {"other": exactly(15)},
        "no_shows": {"other": [0.0]},
        "lateness": exactly(0),
        "turnaround": exactly(0),
        "ready_minutes": 0,
        "most_minutes_early": 30,
    }
    return Beliefs(**usual | changes)


def visit(name, start, stage="expected", since=None):
    seen = since and at(since)
    return VisitState(name, at(start), "cough", stage, seen, arrived=seen)


def state(now, *visits):
    return DayState(at(now), at(now), True, visits)
