"""Running a report over fresh visits, for one calendar or for all."""

from collections.abc import Callable, Mapping
from datetime import date
from typing import TYPE_CHECKING, TypeVar

from pydantic import BaseModel

from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import note, say, say_json

if TYPE_CHECKING:
    from clinicloop.clinic import Clinic

Report = TypeVar("Report", bound=BaseModel)
Found = TypeVar("Found")


def for_each_calendar(
    clinic: "Clinic", only: str | None, report: Callable[[str], Found]
) -> dict[str, Found]:
    """Make a report for each calendar. One that fails is a warning, unless all do."""
    from clinicloop.visits.refresh import calendar_remedy, refresh_visits

    settings = clinic.settings
    names = [settings.calendar_name(only)] if only else list(settings.calendars)
    for spelling, count in refresh_visits(clinic).unknown_calendars.items():
        whose = f"calendar {spelling[:80]!r}" if spelling else "no calendar"
        remedy = calendar_remedy(settings, spelling)
        note(f"warning: left out {count:,} appointments that name {whose}; {remedy}.")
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


def say_reports(
    reports: Mapping[str, Report], through: date, show: Callable[[str, Report], None], as_json: bool
) -> None:
    if as_json:
        calendars = {name: each.model_dump(mode="json") for name, each in reports.items()}
        say_json({"through": through, "calendars": calendars})
        return
    for position, (name, each) in enumerate(reports.items()):
        if position:
            say()
        show(name, each)
