"""Running a report over fresh visits, for one calendar or for all."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from clinicloop.cli.console import note
from clinicloop.common.errors import ClinicError

if TYPE_CHECKING:
    from clinicloop.clinic import Clinic

Report = TypeVar("Report")


def for_each_calendar(
    clinic: "Clinic", only: str | None, report: Callable[[str], Report]
) -> dict[str, Report]:
    """A calendar that cannot be reported on is a warning, unless none can."""
    from clinicloop.visits.refresh import refresh_visits

    settings = clinic.settings
    names = [settings.calendar_name(only)] if only else list(settings.calendars)
    for spelling, count in refresh_visits(clinic).unknown_calendars.items():
        whose = f"calendar {spelling[:80]!r}" if spelling else "no calendar"
        note(
            f"warning: left out {count:,} appointments that name {whose}; give them one of "
            "clinic.toml's calendars, by name or alias."
        )
    reports, failures = {}, []
    for name in names:
        try:
            reports[name] = report(name)
        except ClinicError as error:
            failures.append(error)
    if not reports:
        raise failures[0]
    for failure in failures:
        note(f"warning: {failure}")
    return reports
