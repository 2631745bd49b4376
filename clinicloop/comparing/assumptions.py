"""Whom simulated figures are for, and which rest on something that the records could not give."""

from collections.abc import Iterable
from typing import NamedTuple

from clinicloop.common.terminal import listed
from clinicloop.comparing.outcomes import MEASURES, Comparison
from clinicloop.planning.gains import default_prices, revenue_note, score_note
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
}


def with_grounds(
    comparison: Comparison, settings: Settings, group: Group, estimate: CalendarEstimate
) -> Comparison:
    """Mark the measures that rest on a guess of `estimate`, or on a default."""
    money, shares = settings.money, group.shares_patients
    resting = {name for each in _made(estimate) for name in each.measures}
    fee = revenue_note(settings, [estimate])
    prices = default_prices(money, shares_patients=shares)
    grounds = {
        "assumed": [name for name in MEASURES if name in resting],
        "defaults": ["revenue", "profit"] if fee else ["profit"] if prices else [],
        "revenue_note": fee,
        "score_note": score_note(money, shares_patients=shares),
    }
    return comparison.model_copy(update=grounds)


def assumed_note(estimate: CalendarEstimate) -> str | None:
    if not (words := [each.words for each in _made(estimate)]):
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
    return listed(list(map(settings.display_name, calendars)))


def _made(estimate: CalendarEstimate) -> list[_Assumption]:
    return [each for name, each in _ASSUMPTIONS.items() if name in estimate.assumed]
