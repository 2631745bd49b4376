"""How every page and command tells a gain: in its own units first, and the priced total apart.

That total is called the score. Programs know it as `profit`, but most of its prices are never paid.
"""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from clinicloop.common.chance import Gap
from clinicloop.common.complaints import OTHER
from clinicloop.common.terminal import listed
from clinicloop.settings.clinic import Settings
from clinicloop.settings.policy import MoneySettings

if TYPE_CHECKING:
    from estimation import CalendarEstimate


OWN_UNITS = ("seen", "revenue", "overtime_minutes", "wait_minutes")
"""The measures that stand first wherever a gain is shown."""
Verdict = Literal["better", "worse", "same"]
VERDICTS = {"better": "A gain", "same": "No clear change", "worse": "A loss"}


class _Phrase(NamedTuple):
    template: str
    down: str
    up: str
    more_is_better: bool = False


_PHRASES = {
    "seen": _Phrase("{size} {way} patients seen {per}", "fewer", "more", True),
    "revenue": _Phrase("{size} {way} revenue {per}", "less", "more", True),
    "overtime_minutes": _Phrase("{size} minutes {way} overtime {per}", "less", "more"),
    "wait_minutes": _Phrase("waits {size} minutes {way}", "shorter", "longer"),
    "days_to_visit": _Phrase("visits {size} days {way}", "sooner", "later"),
    "continuity": _Phrase(
        "{size} {way} patients in 100 with their usual provider", "fewer", "more", True
    ),
}
_IN_A_NIGHTS_FIGURES = {
    "seen": "seen",
    "revenue": "revenue",
    "overtime_minutes": "overtime_minutes",
    "wait_minutes": "mean_wait_minutes",
    "profit": "profit",
}
_PRICED = {
    "overtime_cost_per_minute": "a minute of overtime",
    "wait_cost_per_minute": "a minute of waiting",
    "delay_cost_per_day": "a day's delay",
    "decline_cost": "a patient given no slot",
    "turn_away_cost": "one left unseen",
    "other_provider_cost": "a visit with another provider",
}


def verdict_on(score: Gap) -> Verdict:
    """The one verdict on a way of booking, from the change in its score."""
    if not score.is_beyond_chance(least=0.5):
        return "same"
    return "better" if score.value > 0 else "worse"


def own_figures(evaluation: Mapping[str, Any]) -> dict[str, float]:
    """One desk's figures a day, from a night's evaluation. Older ones lack revenue."""
    found = {name: evaluation.get(key) for name, key in _IN_A_NIGHTS_FIGURES.items()}
    return {name: value for name, value in found.items() if value is not None}


def gain_between(own: Mapping[str, Any], base: Mapping[str, Any]) -> dict[str, float]:
    """The changes a day from one desk of a night's evaluation to another."""
    after, before = own_figures(own), own_figures(base)
    return {name: value - before[name] for name, value in after.items() if name in before}


def gain_in_words(changes: Mapping[str, float], money: MoneySettings, per: str) -> str:
    """As "$410 more revenue a week, but waits 1.2 minutes longer". It is empty if nothing moves.

    The score is left out, for the caller to give apart.
    """
    phrases: dict[bool, list[str]] = {True: [], False: []}
    for name, phrase in _PHRASES.items():
        change = round(changes.get(name, 0.0), 0 if name == "revenue" else 1)
        if change:
            size = money.amount(abs(change)) if name == "revenue" else f"{abs(change):,.1f}"
            way = phrase.up if change > 0 else phrase.down
            words = phrase.template.format(size=size, way=way, per=per)
            phrases[(change > 0) == phrase.more_is_better].append(words)
    return ", but ".join(listed(each) for each in phrases.values() if each)


def price_text(money: MoneySettings, key: str) -> str:
    """A price of `[money]`, which is called a default if the settings do not state it."""
    price = getattr(money, key)
    amount = money.amount(price, decimals=2 if price % 1 else 0)
    return amount if key in money.model_fields_set else f"a default of {amount}"


def _prices(shares_patients: bool) -> list[str]:
    return [key for key in _PRICED if shares_patients or key != "other_provider_cost"]


def default_prices(money: MoneySettings, *, shares_patients: bool) -> list[str]:
    """The prices in the score that the settings do not state."""
    return [key for key in _prices(shares_patients) if key not in money.model_fields_set]


def score_note(money: MoneySettings, *, shares_patients: bool = False) -> str:
    """What the score is made of, and which of its prices are defaults."""
    keys, defaults = (
        _prices(shares_patients),
        default_prices(money, shares_patients=shares_patients),
    )

    def price(key: str) -> str:
        value = getattr(money, key)
        mark = " (a default)" if key in defaults and defaults != keys else ""
        return f"{money.amount(value, decimals=2 if value % 1 else 0)} for {_PRICED[key]}{mark}"

    unset = " All these prices are defaults; set your own under [money] in clinic.toml."
    return (
        f"The score is not cash. It is revenue less {listed(list(map(price, keys)))}."
        f"{unset if defaults == keys else ''}"
    )


def revenue_note(settings: Settings, estimates: Iterable["CalendarEstimate"]) -> str | None:
    """A sentence if any revenue rests on the default fee, and None if none does."""
    if "revenue_per_visit" in settings.money.model_fields_set:
        return None
    has_fee = {
        name: each.revenue is not None or settings.complaint(name).revenue is not None
        for estimate in estimates
        for name, each in estimate.complaints.items()
        if name != OTHER or any(each.asked.values())
    }
    if has_fee and all(has_fee.values()):
        return None
    which = "some visit types" if any(has_fee.values()) else "a visit"
    return (
        f"Revenue rests on {price_text(settings.money, 'revenue_per_visit')} a visit, because "
        f"neither the records nor clinic.toml give the fee for {which}."
    )
