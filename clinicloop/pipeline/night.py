"""A whole night in one process, as `clinicloop nightly` runs it."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from itertools import product

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, WarehouseUnavailableError
from clinicloop.pipeline import steps
from clinicloop.pipeline.sharing import read_sharing
from clinicloop.planning.groups import Members
from clinicloop.visits.records_end import records_end
from clinicloop.visits.refresh import calendar_remedy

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
    before_solving: Callable[[], None] = lambda: None,
) -> list[CalendarNight]:
    """Run a night for each calendar. One calendar's failure is recorded, and stops no other."""
    visits = steps.update_visits(clinic, through)
    for spelling, count in list(visits["unknown_calendars"].items())[:_UNKNOWN_SHOWN]:
        named = f"the calendar {spelling!r}" if spelling else "no calendar"
        remedy = calendar_remedy(clinic.settings, spelling)
        log.warning("warning: %d appointments name %s and are left out; %s.", count, named, remedy)
    names = list(calendars or clinic.settings.calendars)

    def tell(number: int, doing: str) -> None:
        if doing == steps.CALENDAR_STEPS["solve_policies"]:
            before_solving()
        place = f" ({number + 1} of {len(names)})" if names[1:] else ""
        progress(f"{names[number]}{place}: {doing}")

    nights = {name: CalendarNight(name) for name in names}
    sharing = read_sharing(clinic, records_end(clinic, through))
    groups: dict[Members, list[str]] = {}
    for name in nights:
        groups.setdefault(sharing.group_of(name), []).append(name)
    names = [name for members in groups.values() for name in members]
    for members in groups.values():
        # Step by step, since a group's solve needs the estimates of all its calendars.
        for step, name in product(steps.CALENDAR_STEPS, members):
            if not nights[name].error:
                _run_step(clinic, nights[name], step, through, partial(tell, names.index(name)))
    return list(nights.values())


def _run_step(
    clinic: Clinic, night: CalendarNight, step: str, through: date, progress: Callable[[str], None]
) -> None:
    calendar, doing = night.calendar, steps.CALENDAR_STEPS[step]
    # The steps before are quick, and where they fail their error says all there is to say.
    if "appointments" in night.figures:
        progress(doing)
    try:
        night.figures |= getattr(steps, step)(clinic, calendar, through)
    except WarehouseUnavailableError:
        raise
    except Exception as error:
        if not isinstance(error, ClinicError):
            log.exception("Calendar %s met a fault in clinicloop while %s.", calendar, doing)
        cause = steps.cause_of(error, calendar)
        steps.record_failure(clinic, calendar, through, doing, cause)
        night.error = str(cause)
