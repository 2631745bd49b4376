"""A solved diary: the weights of its price, from which each date's policy follows."""

from dataclasses import dataclass

import numpy as np

from solver.diary.booking import Assignments
from solver.diary.dates import DateModel, DatePolicy
from solver.diary.forecast import Forecast
from solver.diary.learning import train
from solver.diary.problem import Diary
from solver.diary.simulation import Run, Simulator
from solver.diary.surcharges import NO_SURCHARGES, Surcharges
from solver.solving import check_training


@dataclass(frozen=True)
class DiaryPolicy:
    """The weights are ratios, so they also serve a diary with other dates, hours or estimates."""

    weights: tuple[float, ...]
    surcharges: Surcharges = NO_SURCHARGES

    def book(self, simulator: Simulator, run: Run) -> Assignments:
        """Playing these bookings on `simulator` gives the profit without the surcharges."""
        if any(self.surcharges):
            simulator = Simulator(self.surcharges.on(simulator.diary))
        return simulator.book(run, np.array(self.weights))

    def dates(self, diary: Diary) -> list[DatePolicy | None]:
        """One for each of the diary's days; None where it is closed."""
        diary = self.surcharges.on(diary)
        forecast, weights = Forecast(diary), np.array(self.weights)
        models = {each: DateModel(each, diary.patients) for each in set(diary.problems) if each}
        return [
            DatePolicy(models[problem], claims, weights, forecast.tick_worth) if problem else None
            for problem, claims in zip(diary.problems, forecast.coming_work(), strict=True)
        ]


def solve_diary(
    diary: Diary, seed: int = 0, *, effort: float = 1.0, warm_start: DiaryPolicy | None = None
) -> DiaryPolicy:
    """The same arguments give the same policy, whatever the number of cores.

    The time is about proportional to `effort`, and a quarter of that from a `warm_start`.
    """
    if not isinstance(diary, Diary):
        raise ValueError("diary: must be a Diary; make one with Diary.from_dict")
    check_training(seed, effort)
    warm = np.array(warm_start.weights) if warm_start else None
    return DiaryPolicy(tuple(train(Simulator(diary), seed, effort, warm).round(4).tolist()))
