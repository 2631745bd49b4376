"""A form for a change to a calendar, and what the change would do."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.comparing.what_if import change as changes
from clinicloop.comparing.what_if.answer import check_change, what_if, what_if_as_booked
from clinicloop.dashboard.jobs import JOBS
from clinicloop.pipeline.groups import latest_group
from clinicloop.policies.catalog import live_week
from clinicloop.settings.hours import WEEKDAYS
from clinicloop.warehouse.policies.documents import digest_of


def what_if_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    settings = clinic.settings
    if (group := latest_group(clinic, calendar)) is None:
        return {"form": None}
    own, estimate = settings.calendars[calendar], group.pooled
    blank: dict[str, str] = {day: changes.hours_text(own, day) for day in WEEKDAYS}
    blank |= dict.fromkeys(("demand", "no_shows", "hourly_cost", "no_double_booking"), "")
    blank |= {"providers": str(own.providers), "start": "booked"}
    form = {name: query.get(name, usual) for name, usual in blank.items()}
    values = {
        "form": form,
        "limits": changes,
        "requests": sum(sum(each.asked.values()) for each in estimate.complaints.values()),
        "no_show": estimate.no_shows.overall.value,
        "partners": [name for name in group.estimates if name != calendar],
        "refusal": None,
        "job": None,
    }
    if not (blank.keys() - {"start"}) & query.keys():
        return values
    try:
        change = changes.read_change(
            own,
            providers=form["providers"],
            hours=[f"{day}={form[day]}" for day in WEEKDAYS if form[day] != blank[day]],
            demand=form["demand"],
            no_shows=form["no_shows"],
            double_booking=not form["no_double_booking"],
            hourly_cost=form["hourly_cost"],
        )
        check_change(settings, calendar, change, group)
    except ClinicError as error:
        return values | {"refusal": str(error)}
    if not change.in_words():
        return values | {"refusal": "Nothing differs yet; change at least one field."}
    live = live_week(clinic, calendar)
    key = digest_of(["what if", calendar, repr(settings), repr(group), live, form])
    ask = (
        partial(what_if, settings)
        if form["start"] == "advice"
        else partial(what_if_as_booked, clinic)
    )
    return values | {"job": JOBS.ask(key, partial(ask, calendar, group, live, change))}
