"""A calendar's state together with the forecast of the rest of its day."""

from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from clinicloop.booking.beliefs import Floats
from clinicloop.booking.day_state import DayState, VisitState
from clinicloop.booking.forecast import BEGUN, DayForecast, RestOfDay
from clinicloop.clinic import Clinic
from clinicloop.flow.beliefs import beliefs_for
from clinicloop.flow.state import day_state

_OVER = ("consult_end", "check_out")


class Flow(NamedTuple):
    calendar: str
    state: DayState
    forecast: DayForecast

    def summary(self) -> dict[str, Any]:
        """The calendar's delay, with nothing of any patient, so that anyone may be shown it."""
        state = self.state
        return {
            "calendar": self.calendar,
            "at": _written(state.at),
            "last_evidence": _written(state.last_evidence),
            "live": state.live,
            "note": state.trouble,
            "behind_minutes": self.forecast.behind_minutes,
            "expected_finish": _written(self.forecast.expected_finish),
        }

    def to_dict(self) -> dict[str, Any]:
        return self.summary() | {"visits": list(map(self._visit, self.state.visits))}

    def _visit(self, visit: VisitState) -> dict[str, Any]:
        start = self.forecast.starts.get(visit.appointment_id)
        return {
            "appointment_id": visit.appointment_id,
            "start": _written(visit.start),
            "complaint": visit.complaint,
            "stage": visit.stage,
            "since": _written(visit.since),
            "expected_start": _written(start.expected) if start else None,
            "likely": [_written(start.earliest), _written(start.latest)] if start else None,
        }


def day_flow(clinic: Clinic, calendar: str, moment: datetime | None = None) -> Flow:
    state = day_state(clinic, calendar, moment)
    beliefs = beliefs_for(clinic, calendar, state.at.date())
    rest = RestOfDay(_as_played(state), beliefs, _partners_free(clinic, state))
    return Flow(calendar, state, rest.forecast())


def _as_played(state: DayState) -> DayState:
    """A day that is not live is played on its bookings, and word of a visit's end is no arrival."""
    if state.live:
        return state
    visits = (
        each._replace(arrived=None, since=None) if each.stage in _OVER else each
        for each in state.visits
    )
    return state._replace(visits=tuple(visits))


def _partners_free(clinic: Clinic, state: DayState) -> dict[str, Floats]:
    """When the other providers of each shared visit could begin it, by their own days."""
    free: dict[str, Floats] = {}
    to_come = (visit for visit in state.visits if visit.stage not in BEGUN)
    for name in {name for visit in to_come for name in visit.partners}:
        own = _as_played(day_state(clinic, name, state.at))
        rest = RestOfDay(own, beliefs_for(clinic, name, state.at.date()))
        for turn, starts in zip(rest.turns, rest.play(rest.turns)[0], strict=True):
            shared = turn.visit.appointment_id
            if turn.visit.partners:
                free[shared] = np.maximum(starts, free.get(shared, -np.inf))
    return free


def _written(moment: datetime | None) -> str | None:
    return moment.isoformat(timespec="seconds") if moment else None
