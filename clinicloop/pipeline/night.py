"""A whole night in one process, as `clinicloop nightly` runs it."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, WarehouseUnavailableError
from clinicloop.pipeline import steps

log = logging.getLogger(__name__)

_UNKNOWN_SHOWN = 5


@dataclass
class CalendarNight:
    calendar: str
    figures: steps.Figures = field(default_factory=dict)
    error: str | None = None

    @property
    def held(self) -> list[str]:
        return [] if self.error else list(self.figures["held"])


def run_night(
    clinic: Clinic,
    through: date,
    progress: Callable[[str], None] = lambda message: None,
    calendars: Iterable[str] | None = None,
) -> list[CalendarNight]:
    """One calendar's failure is recorded, and holds back no other."""
    visits = steps.update_visits(clinic, through)
    for spelling, count in list(visits["unknown_calendars"].items())[:_UNKNOWN_SHOWN]:
        named = f"name the calendar {spelling!r}" if spelling else "name no calendar"
        log.warning(
            "warning: %d appointments %s and are left out; add it to a calendar's aliases, "
            "or correct the records.",
            count,
            named,
        )
    return [
        _run_calendar(clinic, calendar, through, progress)
        for calendar in calendars or clinic.settings.calendars
    ]


def _run_calendar(
    clinic: Clinic, calendar: str, through: date, progress: Callable[[str], None]
) -> CalendarNight:
    night = CalendarNight(calendar)
    for step, doing in steps.CALENDAR_STEPS.items():
        # The steps before are quick, and where they fail their error says all there is to say.
        if "appointments" in night.figures:
            progress(f"{calendar}: {doing}")
        try:
            night.figures |= getattr(steps, step)(clinic, calendar, through)
        except WarehouseUnavailableError:
            raise
        except ClinicError as error:
            night.error = str(error)
        except Exception as error:
            log.exception("Calendar %s met a fault in clinicloop while %s.", calendar, doing)
            night.error = f"Calendar {calendar} failed with {error!r}; please report it."
        if night.error:
            steps.record_failure(clinic, calendar, through, doing, night.error)
            break
    return night
