"""What a replay found, for one calendar or for several together. It needs no solver to read."""

from datetime import date, timedelta
from typing import Literal

from pydantic import BaseModel

from clinicloop.comparing.outcomes import Comparison, Figure, ScenarioFigures

AS_BOOKED = "As booked"
CHANGED = "Desk changes"
TEMPLATE = "Printed template"
ADVICE = "Live advice"
REMINDED = "With reminders"
SEEN, WAIT, DAYS = "Patients seen a week", "Average wait", "Days to an appointment"
MOST_CHANGES = 3
# A provider whose records stop earlier than this before the others' has left.
STILL_WORKING = timedelta(weeks=4)


class Check(BaseModel):
    """A figure of the real period beside the simulator's, for the same bookings."""

    title: str
    unit: Literal["", "%", " days", " min"]
    measured: float | None
    simulated: float | None
    verdict: Literal["close", "apart", "copied", "unchecked"]
    note: str = ""

    def text(self, value: float | None) -> str:
        return "\N{EN DASH}" if value is None else f"{value:,.1f}{self.unit}"

    @property
    def in_words(self) -> str:
        words = {"close": "Close", "apart": "Not close", "copied": "No test"}
        return words.get(self.verdict, "Cannot be checked")


class DeskChange(BaseModel):
    """A change that the desk could make by itself, and its simulated effect."""

    calendar: str | None
    """It is None for a change to all calendars."""
    action: str
    finding: str
    effect: ScenarioFigures
    """The effect on top of the same calendar's earlier changes."""
    moved: float | None
    """Patients a week who would get another day or time. None: it is no change to booking."""


class Alternative(BaseModel):
    """The gains in the score under another assumption."""

    title: str
    note: str
    gains: dict[str, Figure]


class Gains(BaseModel):
    """What other ways of booking would have gained over the real bookings."""

    comparison: Comparison
    changes: list[DeskChange]
    ruled_out: list[DeskChange] = []
    rules_tried: int
    hopeful: None = None
    """Always empty. Programs that read `changes --json` may expect the key."""
    totals: dict[str, dict[str, list[float]]]
    """Each scenario's `Totals`, kept so that calendars can be added."""

    @property
    def counted_changes(self) -> list[DeskChange]:
        """The changes whose effects add up to the outcome `CHANGED`. Reminders are only assumed."""
        return [each for each in self.changes if each.moved is not None]

    @property
    def reminders(self) -> DeskChange | None:
        return next((each for each in self.changes if each.moved is None), None)

    def outcome(self, title: str) -> ScenarioFigures | None:
        return next((each for each in self.comparison.outcomes if each.title == title), None)

    def mean(self, title: str, quantity: str) -> float:
        samples = self.totals[title][quantity]
        return sum(samples) / len(samples)


class Replay(BaseModel):
    """One calendar's replay: its period, the checks of the simulator, and the gains."""

    calendar: str
    partners: list[str] = []
    """The calendars that were replayed with it, and with which it may swap patients."""
    first: date
    last: date
    requests: int
    booked_share: float
    """The share of the providers' open slots that was booked."""
    has_times: bool
    has_declines: bool
    has_windows: bool
    """Whether the records or the settings give most requests their days wanted."""
    days_with_plans: int
    """Working days for which a booking plan had been published."""
    checks: list[Check]
    obstacle: str | None = None
    """Why the simulator cannot be trusted with these weeks. There are then no gains."""
    gains: Gains | None = None
    alternatives: list[Alternative] = []
    assumptions: list[str]


class ClinicReplay(BaseModel):
    """The replays of some calendars, and their gains added up."""

    replays: list[Replay]
    gains: Gains | None
    left_out: dict[str, str]
    """By calendar, why it is not in `gains`."""

    @property
    def counted(self) -> list[Replay]:
        return [each for each in self.replays if each.calendar not in self.left_out]

    @property
    def assumptions(self) -> list[str]:
        """The assumptions that hold for every calendar."""
        own = [each.assumptions for each in self.counted or self.replays]
        return [sentence for sentence in own[0] if all(sentence in each for each in own)]
