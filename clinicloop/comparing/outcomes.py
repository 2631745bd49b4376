"""Scenarios side by side: each one's figures, and their changes from the first scenario's."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple, Self

from pydantic import BaseModel

from clinicloop.common.chance import Gap
from clinicloop.planning.gains import Verdict, gain_in_words
from clinicloop.settings.policy import MoneySettings

if TYPE_CHECKING:
    from clinicloop.comparing.totals import Totals
    from solver.compiled import Floats


class Measure(NamedTuple):
    """A quantity on which scenarios are compared, and how it is shown."""

    title: str
    unit: Literal["days", "min", "patients", "%", "money"]
    more_is_better: bool = False
    per: str | None = None
    """The quantity of `Totals` that it is a mean over; otherwise it is an amount a week."""

    @property
    def decimals(self) -> int:
        return 0 if self.unit == "money" else 1

    def text(self, value: float | None, money: MoneySettings, signed: bool = False) -> str:
        if value is None:
            return "-"
        if self.unit == "money":
            return money.amount(value, signed=signed)
        rounded = round(value, self.decimals) + 0.0
        return f"{'+' if signed and rounded > 0 else ''}{rounded:,.{self.decimals}f}"

    @property
    def suffix(self) -> str:
        return {"days": " days", "min": " min", "%": "%"}.get(self.unit, "")


# Programs know the score as "profit".
MEASURES = {
    "seen": Measure("Patients seen a week", "patients", more_is_better=True),
    "revenue": Measure("Revenue a week", "money", more_is_better=True),
    "overtime_minutes": Measure("Overtime a week", "min"),
    "wait_minutes": Measure("Average wait", "min", per="seen"),
    "days_to_visit": Measure("Days past the first day wanted", "days", per="booked"),
    "declined": Measure("Given no slot a week", "patients"),
    "turned_away": Measure("Left unseen a week", "patients"),
    "no_shows": Measure("No-shows a week", "patients"),
    "continuity": Measure(
        "Seen by their usual provider", "%", more_is_better=True, per="has_usual_provider"
    ),
    "profit": Measure("Score a week", "money", more_is_better=True),
}


class Figure(BaseModel):
    """A measure's value, and its change from the first scenario with a 90% interval."""

    value: float
    change: float
    low: float
    high: float

    @property
    def gap(self) -> Gap:
        return Gap(self.change, self.high - self.change)


class ScenarioFigures(BaseModel):
    """The figures of one scenario, which is one way of running the clinic."""

    title: str
    figures: dict[str, Figure]
    """The figure of each measure. A mean over nobody is left out."""

    @property
    def changes(self) -> dict[str, float]:
        return {name: figure.change for name, figure in self.figures.items()}

    def verdict(self, measure: str) -> Verdict:
        """A measure is the same unless its change is beyond chance and large enough to be shown."""
        figure, kind = self.figures.get(measure), MEASURES[measure]
        if not figure or not figure.gap.is_beyond_chance(least=0.5 / 10**kind.decimals):
            return "same"
        return "better" if (figure.change > 0) == kind.more_is_better else "worse"

    def in_words(self, money: MoneySettings) -> str:
        """The changes that are beyond chance, in their own units. It is empty if there are none."""
        clear = {
            name: self.figures[name].change for name in MEASURES if self.verdict(name) != "same"
        }
        return gain_in_words(clear, money, "a week")


class Comparison(BaseModel):
    """Scenarios that met the same patients. The first is the base for the others."""

    outcomes: list[ScenarioFigures]
    titles: dict[str, str]
    """The measures to show, in order."""
    assumed: list[str] = []
    """The measures that rest on a guess."""
    defaults: list[str] = []
    """The measures that rest on a default fee or price."""
    revenue_note: str | None = None
    score_note: str = ""

    @classmethod
    def of(cls, outcomes: list[ScenarioFigures]) -> Self:
        """A comparison of every measure, with continuity only where there is a choice."""
        titles = {name: measure.title for name, measure in MEASURES.items()}
        if "continuity" not in outcomes[0].figures:
            del titles["continuity"]
        return cls(outcomes=outcomes, titles=titles)

    def mark_of(self, measure: str) -> str | None:
        if measure in self.defaults:
            return "default"
        return "assumed" if measure in self.assumed else None

    def rows(self) -> list[tuple[str, Measure]]:
        return [(name, MEASURES[name]._replace(title=title)) for name, title in self.titles.items()]


def compare(totals: Mapping[str, "Totals"]) -> Comparison:
    """Compare scenarios, given by title. All must have met the same patients in each sample."""
    base = next(iter(totals.values()))
    return Comparison.of([scenario_figures(title, own, base) for title, own in totals.items()])


def scenario_figures(title: str, totals: "Totals", base: "Totals") -> ScenarioFigures:
    figures = {}
    for name, measure in MEASURES.items():
        own, other = _by_sample(totals, name, measure.per), _by_sample(base, name, measure.per)
        if own is not None and other is not None:
            changes, samples = own - other, len(own)
            change, margin = Gap.of(changes.mean(), changes.std(ddof=1) / samples**0.5, samples)
            figures[name] = Figure(
                value=own.mean(), change=change, low=change - margin, high=change + margin
            )
    return ScenarioFigures(title=title, figures=figures)


def _by_sample(totals: "Totals", name: str, per: str | None) -> "Floats | None":
    """Sample values that have the measure's mean and error (a ratio's by the delta method)."""
    if per is None:
        return totals.weekly[name]
    if per not in totals.weekly or totals.mean(per) < 1e-9:
        return None
    ratio = totals.mean(name) / totals.mean(per)
    return ratio + (totals.weekly[name] - ratio * totals.weekly[per]) / totals.mean(per)
