"""Extra costs that steer a desk towards a goal. They are weighed in booking, and never paid.

They are the Lagrange multipliers of limits on waits, overtime and days to a visit.
"""

from dataclasses import replace
from typing import NamedTuple

from solver.diary.problem import Diary, Patients


class Surcharges(NamedTuple):
    wait: float = 0.0  # for a tick
    overtime: float = 0.0  # for a tick
    delay: float = 0.0  # for a day after the first one wanted

    def on(self, diary: Diary) -> Diary:
        """The diary as the desk sees it.

        A patient who leaves is charged the longest wait, and one who is declined the usual window.
        Otherwise the cheapest way to a short mean would be to lose those who lengthen it.
        """
        if not any(self):
            return diary
        problem = diary.any_problem
        mix = problem.periods[0].demand
        usual_window = sum(
            mix[name] * window.share * (window.last - window.first)
            for name, patients in diary.patients.items()
            for window in patients.windows
        )
        classes = [
            spec | {"decline_cost": visit.decline_cost + self.delay * usual_window}
            for spec, visit in zip(diary.day["classes"], problem.classes, strict=True)
        ]
        day = diary.day | {
            "classes": classes,
            "wait_cost": problem.wait_cost + self.wait,
            "turn_away_cost": problem.turn_away_cost + self.wait * (problem.patience or 0),
            "overtime_cost": problem.overtime_cost + self.overtime,
            "break_cost": problem.break_cost + self.overtime,
        }
        patients = {name: self._hurried(each) for name, each in diary.patients.items()}
        return replace(diary, day=day, patients=patients)

    def _hurried(self, patients: Patients) -> Patients:
        """The surcharge has no free days. With this target, late days cost the sum of both."""
        if not self.delay:
            return patients
        cost = patients.delay_cost + self.delay
        target = round(patients.target_days * patients.delay_cost / cost)
        return replace(patients, delay_cost=cost, target_days=target)


NO_SURCHARGES = Surcharges()
