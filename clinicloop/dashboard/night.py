"""What did last night estimate, find and publish?"""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any, NamedTuple

from clinicloop.clinic import Clinic
from clinicloop.common.dates import parse_date
from clinicloop.common.messages import PLAIN
from clinicloop.pipeline.report.night import night_report
from clinicloop.pipeline.report.parts import Report
from clinicloop.warehouse.policies.nights import (
    Night,
    find_night,
    last_estimated_night,
    latest_night,
)


class CalendarNight(NamedTuple):
    calendar: str
    night: Night | None = None
    report: Report | None = None


def night_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    if len(clinic.settings.calendars) > 1 and not query.get("calendar"):
        return {"practice": _practice(clinic)}
    asked = parse_date(query["through"], "The night") if query.get("through") else None
    with clinic.warehouse.read() as connection:
        newest = latest_night(connection, calendar)
        if newest is None:
            return {"report": None}
        through = asked or newest.through
        night = find_night(connection, calendar, through)
        earlier = last_estimated_night(connection, calendar, through - timedelta(days=1))
    return {
        "report": night_report(clinic, calendar, through, PLAIN),
        "night": night,
        "earlier": earlier,
        "is_newest": through == newest.through,
    }


def _practice(clinic: Clinic) -> list[CalendarNight]:
    """Each calendar's newest night. Those in trouble come first."""
    with clinic.warehouse.read() as connection:
        nights = {name: latest_night(connection, name) for name in clinic.settings.calendars}
    found = [
        CalendarNight(name, night, night_report(clinic, name, None, PLAIN, with_advice=False))
        if night
        else CalendarNight(name)
        for name, night in nights.items()
    ]
    return sorted(found, key=lambda each: not (each.report and each.report.trouble))
