"""A solved diary: the weights of its price, from which each date's policy follows."""

from dataclasses import dataclass

import numpy as np

from solver.diary.dates import DateModel, DatePolicy
from solver.diary.forecast import Forecast
from solver.diary.learning import train, weights_alone
from solver.diary.pages import Assignments
from solver.diary.practice import Practice
from solver.diary.prices import WEIGHTS, all_weights
from solver.diary.problem import Diary
from solver.diary.simulation import Run, Simulator
from solver.diary.surcharges import NO_SURCHARGES, Surcharges
from solver.solving import check_training


@dataclass(frozen=True)
class DiaryPolicy:
    """The weights are ratios, so they also serve a diary with other dates, hours or estimates.

    After its own, it may have a second set for readers that take each date alone.
    """

    weights: tuple[float, ...]
    surcharges: Surcharges = NO_SURCHARGES

    def book(self, simulator: Simulator, run: Run) -> Assignments:
        """Playing these bookings on `simulator` gives the profit without the surcharges."""
        if any(self.surcharges):
            practice = simulator.practice.changed(self.surcharges.on)
            simulator = Simulator(practice, has_own_lengths=simulator.has_own_lengths)
        return simulator.book(run, np.array(self.weights[:WEIGHTS]))

    def dates(self, diary: Diary) -> list[DatePolicy | None]:
        """The policy of each of the diary's days; None where it is closed."""
        (only,) = self.dates_by_calendar(Practice.of(diary)).values()
        return only

    def dates_by_calendar(self, practice: Practice) -> dict[str, list[DatePolicy | None]]:
        """Each calendar's `dates`. Blocked slots are left open, since a block may be cancelled."""
        practice, weights = practice.changed(self.surcharges.on), np.array(self.weights)
        forecast, found = Forecast(practice), {}
        coming_work = zip(*forecast.coming_work(), strict=True)
        calendars = zip(practice.calendars, coming_work, forecast.tick_worths(), strict=True)
        for name, by_day, tick_worth in calendars:
            diary = practice.calendars[name].diary
            models = {each: DateModel(each, diary.patients) for each in set(diary.problems) if each}
            found[name] = [
                DatePolicy(models[problem], work, weights, tick_worth) if problem else None
                for problem, work in zip(diary.problems, by_day, strict=True)
            ]
        return found


def solve_diary(
    diary: Diary | Practice,
    seed: int = 0,
    *,
    effort: float = 1.0,
    warm_start: DiaryPolicy | None = None,
) -> DiaryPolicy:
    """Learn the price. The same arguments give the same policy, whatever the number of cores.

    The time is about proportional to `effort`, and as little as a tenth from a `warm_start`.
    """
    if not isinstance(diary, Diary | Practice):
        raise ValueError("diary: must be a Diary; make one with Diary.from_dict")
    check_training(seed, effort)
    warm = all_weights(warm_start.weights[:WEIGHTS]) if warm_start else None
    simulator = Simulator(diary)
    weights = train(simulator, seed, effort, warm)
    both = np.append(weights, weights_alone(simulator, weights, seed))
    return DiaryPolicy(tuple(both.round(4).tolist()))
