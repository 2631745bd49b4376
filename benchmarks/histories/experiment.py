"""Living each history through real nights, then replaying it at each desk with new patients."""

import pickle
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from benchmarks.histories import desks
from benchmarks.histories.desks import Offered, Published, in_turn, policy_desks
from benchmarks.histories.nights import Life, Setup, live_on, live_past
from benchmarks.histories.plan import BEFORE, DAY, START, Plan
from benchmarks.histories.scoring import Week, replay
from benchmarks.histories.truth import true_estimate
from benchmarks.simulated_policies import fitted_estimate, published_documents
from clinicloop.planning.groups import Group
from clinicloop.planning.practices import usual_practice
from clinicloop.planning.solving import solve_week
from clinicloop.simulation.desks import Desk, FirstAvailable
from clinicloop.simulation.results import tuned_first_available
from estimation import CalendarEstimate

T = TypeVar("T")

_FIRST_REPLAY_SEED = 10_000  # clear of the seeds that histories are lived with
_CLOSE_STEP_MINUTES = 5


class Outcome(NamedTuple):
    """Of one history and seed."""

    refitted: Life
    replays: dict[str, list[list[Week]]]  # by desk


@dataclass
class Experiment:
    """Each finished piece is kept in `folder`, so that a run can be resumed or extended."""

    folder: Path
    first_effort: float
    effort: float
    tuning_requests: int = 5000
    _offered: defaultdict[object, Offered] = field(default_factory=lambda: defaultdict(dict))

    def run(self, plan: Plan, seed: int, replays: int, names: tuple[str, ...]) -> Outcome:
        setup = Setup(seed, self.first_effort, self.effort)
        names = tuple(n for n in names if n != desks.CLOSE_GUESSES or plan.with_close_guesses)
        desks_of = cache(partial(self._desks, plan, setup))

        def score(name: str, patients: int) -> list[Week]:
            shared = self._offered[name, plan.past, patients]
            return replay(plan, in_turn(desks_of(name), shared), patients)

        found: dict[str, list[list[Week]]] = {name: [] for name in names}
        for number in range(replays):
            patients = _FIRST_REPLAY_SEED * (1 + seed) + number
            for name in names:
                work = partial(score, name, patients)
                found[name].append(self._kept(work, "weeks", plan.name, name, *setup, number))
        return Outcome(self._life(plan, setup), found)

    def _desks(self, plan: Plan, setup: Setup, name: str) -> dict[date, Desk]:
        first: dict[date, Desk] = {date.min: self._ordinary(plan, START - DAY)}
        if name == desks.ORDINARY:
            return first | {START: self._ordinary(plan, START + (plan.end - START) / 2)}
        if name == desks.TRUE:
            work = partial(self._true, plan, setup)
            return first | policy_desks(self._kept(work, "true", plan.name, *setup))
        if name in (desks.NO_READERS, desks.CLOSE_GUESSES):
            setup = setup._replace(has_readers=False)
        if name == desks.CLOSE_GUESSES:
            setup = setup._replace(booked_step=_CLOSE_STEP_MINUTES)
        last = START if name == desks.FROZEN else date.max
        published = self._life(plan, setup).published
        return first | policy_desks({day: each for day, each in published.items() if day <= last})

    def _ordinary(self, plan: Plan, day: date) -> FirstAvailable:
        """Tuned on the truth of that day."""
        scenario = plan.history(day)
        work = partial(tuned_first_available, scenario, START, self.tuning_requests)
        truth = "before" if scenario == BEFORE else plan.name
        return self._kept(work, "ordinary", truth, self.tuning_requests)

    def _life(self, plan: Plan, setup: Setup) -> Life:
        def live() -> Life:
            past = partial(live_past, plan, setup, self._ordinary(plan, START - DAY))
            return live_on(plan, setup, self._kept(past, "past", *plan.past, *setup))

        return self._kept(live, "life", plan.name, *setup)

    def _true(self, plan: Plan, setup: Setup) -> Published:
        """The refitted clinic's nights and solver, with the next morning's truth for estimates."""
        published, solved, calendar = {}, None, BEFORE.calendar_name
        for through in [*plan.past.nights, *plan.nights]:
            like = _any_estimate().model_copy(update={"through": through})
            estimate = true_estimate(plan.history(through + DAY), like)
            settings = setup.settings(is_first=solved is None)
            week = usual_practice(settings, Group.alone(calendar, estimate))
            work = partial(solve_week, settings, week, solved)
            is_shared = solved is None and plan.history(through + DAY) == BEFORE
            solved = (self._kept(work, "first solve", *setup) if is_shared else work())[calendar]
            published[through + DAY] = published_documents(settings, calendar, estimate, solved)
        return published

    def _kept(self, work: Callable[[], T], *key: object) -> T:
        path = self.folder / f"{'_'.join(map(str, key))}.pickle"
        if not path.exists():
            unfinished = path.with_suffix(".part")
            unfinished.write_bytes(pickle.dumps(work()))
            unfinished.replace(path)
        found: T = pickle.loads(path.read_bytes())
        return found


@cache
def _any_estimate() -> CalendarEstimate:
    return fitted_estimate(BEFORE, FirstAvailable(BEFORE), START, weeks=1, seed=0)
