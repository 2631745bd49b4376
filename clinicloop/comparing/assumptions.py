"""Whom simulated figures are for, and which rest on something that the records could not give."""

from collections.abc import Iterable
from typing import NamedTuple

from clinicloop.common.terminal import listed
from clinicloop.comparing.outcomes import MEASURES
from clinicloop.planning.groups import Group
from clinicloop.settings.clinic import Settings
from estimation import CalendarEstimate


class _Assumption(NamedTuple):
    words: str
    measures: tuple[str, ...]
    """The measures that follow from it directly."""


_ASSUMPTIONS = {
    "demand": _Assumption("the number of requests", tuple(MEASURES)),
    "lengths": _Assumption(
        "how long visits take", ("wait_minutes", "overtime_minutes", "turned_away", "profit")
    ),
    "windows": _Assumption("which days patients want", ("days_to_visit", "declined")),
    "no_show": _Assumption("the no-show rate", ("no_shows",)),
    "revenue": _Assumption("what a visit earns", ("profit",)),
}


def assumed_measures(settings: Settings, estimate: CalendarEstimate) -> list[str]:
    resting = {name for each in _made(settings, estimate) for name in each.measures}
    return [name for name in MEASURES if name in resting]


def assumed_note(settings: Settings, estimate: CalendarEstimate) -> str | None:
    if not (words := [each.words for each in _made(settings, estimate)]):
        return None
    unsaid = listed(words, "or")
    return f'The records do not say {unsaid}, so the figures marked "assumed" rest on a guess.'


def group_note(settings: Settings, group: Group) -> str | None:
    if not group.shared:
        return None
    names = names_of(settings, group.estimates)
    shared = "patients" if group.shared.shares_patients else "a resource"
    return f"The figures are for {names} together, because they share {shared}."


def names_of(settings: Settings, calendars: Iterable[str]) -> str:
    """Names such as "Adams, Ruth" are parted by semicolons."""
    names = list(map(settings.display_name, calendars))
    if names[2:] and any("," in name for name in names):
        return f"{'; '.join(names[:-1])}; and {names[-1]}"
    return listed(names)


def _made(settings: Settings, estimate: CalendarEstimate) -> list[_Assumption]:
    names: set[str] = {*estimate.assumed}
    has_revenue = (
        "revenue_per_visit" in settings.money.model_fields_set
        or any(each.revenue is not None for each in settings.complaints.values())
        or any(each.revenue is not None for each in estimate.complaints.values())
    )
    return [
        each
        for name, each in _ASSUMPTIONS.items()
        if name in names or (name == "revenue" and not has_revenue)
    ]
