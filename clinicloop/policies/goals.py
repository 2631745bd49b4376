"""Whether a policy meets the clinic's goals. It needs no solver."""

from typing import NamedTuple

from clinicloop.clinic import Clinic
from clinicloop.common.messages import Message
from clinicloop.policies.catalog import live_week
from clinicloop.settings.policy import MoneySettings
from clinicloop.warehouse.policies.documents import Document


class Wording(NamedTuple):
    title: str
    unit: str
    charged_for: str

    def goal(self, most: float) -> str:
        return f'"{self.title} under {most:g} {self.unit}"'


GOALS = {
    "mean_wait_minutes": Wording("average wait", "min", "minute of waiting"),
    "overtime_minutes": Wording("overtime a day", "min", "minute of overtime"),
    "days_to_visit": Wording("average delay past the first day wanted", "days", "day of delay"),
}


class GoalResult(NamedTuple):
    goal: str
    most: float
    expected: float
    """The goal's figure in the policy's simulated weeks."""
    met: bool
    surcharge: float
    """What the policy adds to the clinic's own cost, for a minute or a day."""
    within_reach: float | None
    """If the goal is not met, about the lowest that could be."""
    message: Message

    def to_dict(self) -> Document:
        return self._asdict() | {"message": str(self.message)}


def goal_results(evaluation: Document, money: MoneySettings) -> list[GoalResult]:
    results, goals = [], evaluation.get("goals", {})
    others_bind = any(each["surcharge"] and not each["within_reach"] for each in goals.values())
    for goal, found in goals.items():
        most, surcharge, within_reach = found["most"], found["surcharge"], found["within_reach"]
        expected = evaluation["policy"][goal] or 0.0
        facts = {**found, **GOALS[goal]._asdict(), "goal": goal, "expected": expected}
        facts["stated"] = GOALS[goal].goal(most)
        if within_reach is not None:
            code = "goals_conflict" if others_bind else "goal_out_of_reach"
            message = Message(code, "ease_goal", **facts)
        elif surcharge:
            message = Message("goal_priced", amount=money.amount(surcharge, decimals=2), **facts)
        else:
            message = Message("goal_met", **facts)
        met = within_reach is None
        results.append(GoalResult(goal, most, expected, met, surcharge, within_reach, message))
    return results


def live_goals(clinic: Clinic, calendar: str) -> list[GoalResult]:
    """The live policy's result for each of its goals that the settings still state."""
    stated = clinic.settings.goals_of(calendar)
    if not stated or not (week := live_week(clinic, calendar)):
        return []
    results = goal_results(week["evaluation"], clinic.settings.money)
    return [each for each in results if stated.get(each.goal) == each.most]
