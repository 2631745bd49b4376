"""A calendar's state together with the forecast of the rest of its day."""

from datetime import datetime
from typing import Any, NamedTuple

from clinicloop.booking.day_state import DayState, VisitState
from clinicloop.booking.forecast import DayForecast, forecast_day
from clinicloop.clinic import Clinic
from clinicloop.flow.beliefs import beliefs_for
from clinicloop.flow.state import day_state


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
    return Flow(
        calendar, state, forecast_day(state, beliefs_for(clinic, calendar, state.at.date()))
    )


def _written(moment: datetime | None) -> str | None:
    return moment.isoformat(timespec="seconds") if moment else None
