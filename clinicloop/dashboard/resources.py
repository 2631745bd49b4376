"""How full each room, machine or nurse is: by day for some weeks, and by hour on one day."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from clinicloop.advice.placing import Placer
from clinicloop.booking.groups import merge_groups
from clinicloop.booking.rules import Placement, Rule, Rules
from clinicloop.clinic import Clinic
from clinicloop.common.dates import MINUTES_PER_DAY, days_between, parse_date
from clinicloop.common.errors import NotFoundError
from clinicloop.settings.clinic import Settings
from clinicloop.settings.policy import MEASURED
from clinicloop.visits.bookings import bookings_by_calendar
from solver.compiled import Ints

WEEKS = 6


class Use(NamedTuple):
    """A resource over a day or an hour, in minutes of one room, machine or nurse."""

    held: int
    available: int
    short: int  # of those held, the minutes for which there is none to hold

    @property
    def share(self) -> float | None:
        return self.held / self.available if self.available else None


class Need(NamedTuple):
    """The minutes for which a visit type holds a resource."""

    complaint: str
    minutes: int | None  # None is as long as it is booked
    source: str  # stated, measured or assumed


class Resource(NamedTuple):
    name: str
    units: int
    needs: list[Need]
    by_day: dict[date, Use]
    by_hour: dict[int, Use]  # on the chosen day, where any is held or available


def resources_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    settings = clinic.settings
    if not settings.resources:
        raise NotFoundError("The settings name no room, machine or nurse under `resources.NAME`.")
    today = settings.today()
    asked = parse_date(query["date"], "The date") if query.get("date") else None
    first = _monday(today)
    if asked and not first <= asked < first + timedelta(weeks=WEEKS):
        first = _monday(asked)
    days = list(days_between(first, first + timedelta(weeks=WEEKS, days=-1)))
    open_days = [d for d in days if any(settings.sessions(name, d) for name in settings.calendars)]
    chosen = asked or next((day for day in open_days if day >= today), today)
    resources = _resources(clinic, days, chosen)
    in_use = (day for each in resources for day, use in each.by_day.items() if use.held)
    weekdays = sorted({day.weekday() for day in (chosen, *open_days, *in_use)})
    return {
        "day": chosen,
        "weeks": [[days[monday + each] for each in weekdays] for monday in range(0, len(days), 7)],
        "resources": resources,
    }


def _resources(clinic: Clinic, days: list[date], chosen: date) -> list[Resource]:
    settings = clinic.settings
    placer = Placer(clinic)
    measured = {k: v for name in settings.calendars for k, v in placer.room_minutes(name).items()}
    rules, placed = Rules(settings, measured=measured), _placements(clinic, days, placer)
    rows = {rule.key: row for row, rule in enumerate(rules.rules)}
    needed = {
        name: rows[key] for name in settings.resources if (key := f"resources.{name}") in rows
    }
    found = {
        name: Resource(name, own.count, [], {}, {}) for name, own in settings.resources.items()
    }
    for name, row in needed.items():
        found[name].needs.extend(_needs(settings, name, rules.rules[row]))
    for day in days:
        empty, left = rules.room_on(day, {}), rules.room_on(day, {}, placed[day])
        for name, row in needed.items():
            held = empty[row] - left[row]
            # A visit that runs past closing keeps its room, so those minutes count as available.
            available = np.where(
                _is_open(settings, rules.rules[row], day), empty[row], np.minimum(held, empty[row])
            )
            minutes = np.array([held, available, np.maximum(-left[row], 0)], dtype=np.int64)
            found[name].by_day[day] = _use(minutes)
            for hour, own in enumerate(np.hsplit(minutes, 24) if day == chosen else ()):
                if own.any():
                    found[name].by_hour[hour] = _use(own)
    return list(found.values())


def _placements(
    clinic: Clinic, days: list[date], placer: Placer
) -> defaultdict[date, list[Placement]]:
    """The stored visits that hold a resource, each once, by date."""
    settings = clinic.settings
    placed: defaultdict[date, list[Placement]] = defaultdict(list)
    for name, own in bookings_by_calendar(clinic, settings.calendars, days[0], days[-1]).items():
        for each in merge_groups(own, settings):
            if (
                settings.complaint(each.complaint).needs
                and each.calendar == name
                and not each.is_block
            ):
                placed[each.start.date()] += placer.placements(each)
    return placed


def _needs(settings: Settings, resource: str, rule: Rule) -> list[Need]:
    return [
        Need(complaint, None, "assumed")
        if minutes < 0
        else Need(
            complaint,
            minutes,
            MEASURED if settings.complaints[complaint].needs[resource] == MEASURED else "stated",
        )
        for complaint, minutes in rule.takes.items()
    ]


def _is_open(settings: Settings, rule: Rule, day: date) -> np.ndarray:
    """By minute, whether any calendar is open that sees a visit type that needs the resource."""
    is_open = np.zeros(MINUTES_PER_DAY, dtype=bool)
    for calendar in {name for each in rule.takes for name in settings.calendars_for(each)}:
        for opens, closes in settings.sessions(calendar, day):
            is_open[opens:closes] = True
    return is_open


def _use(minutes: Ints) -> Use:
    return Use(*minutes.sum(axis=1).tolist())


def _monday(day: date) -> date:
    return day - timedelta(days=day.weekday())
