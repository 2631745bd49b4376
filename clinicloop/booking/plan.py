"""What is published for one date, read from its document. It needs no solver and no warehouse."""

from datetime import date
from typing import Any, TypedDict
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field

from clinicloop.booking.layout import DayLayout, Timeline
from clinicloop.booking.weekly import WeeklyTemplate

Data = dict[str, Any]


class SolvedWeek(TypedDict):
    """A calendar's usual week, solved: the weights of its prices, and its simulated figures."""

    weights: list[float]
    evaluation: Data


class Provenance(BaseModel):
    """The data, estimates and settings that a plan was made from, as that release wrote them."""

    data_window: Data = {}
    estimates: Data = {}
    settings: Data = {}


class DiaryPlan(BaseModel):
    """The date's policy for ranking across days, and the simulated figures of the usual week."""

    policy: Data
    evaluation: Data = {}


class Plan(BaseModel):
    """A date's plan in any format. Format 1 has only the policy for the date taken alone.

    The two policies stay encoded, since decoding them brings in the compiled solver.
    """

    model_config = ConfigDict(frozen=True)

    calendar: str
    day: date = Field(validation_alias="date")
    version: int
    through: date
    zone: ZoneInfo = Field(validation_alias="timezone")
    layout: DayLayout
    timeline: Timeline
    complaint_spellings: dict[str, str]
    provenance: Provenance = Provenance()
    day_policy: Data = Field({}, validation_alias="policy")
    day_evaluation: Data = Field({}, validation_alias="evaluation")
    diary: DiaryPlan | None = None
    booked_minutes: dict[str, int] = {}
    """The minutes for which each visit type is usually booked, where the records give them."""
    room_minutes: dict[str, float] = {}
    """Each visit type's mean minutes from `roomed` to `check_out`, where they are measured."""
    never_sees: tuple[str, ...] = ()
    """Of the visit types that name no `calendars`, those that the records show it never sees."""
    partners: tuple[str, ...] = ()
    """The other calendars with which this one was solved."""
    template: WeeklyTemplate | None = Field(None, validation_alias="weekly_template")
    """The calendar's whole week. The date's own slots are in `day_policy`."""

    @property
    def week(self) -> SolvedWeek | None:
        """The solved week that prices this date, if the plan ranks across days."""
        if self.diary is None:
            return None
        priced = self.diary.policy.get("among_neighbours", self.diary.policy)
        return {"weights": priced["weights"], "evaluation": self.diary.evaluation}

    @property
    def evaluation(self) -> Data:
        """The simulated figures of the policy that gives the advice."""
        return self.diary.evaluation if self.diary else self.day_evaluation
