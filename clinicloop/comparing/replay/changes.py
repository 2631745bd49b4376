"""The changes that matter most: each is the best that can be added to those before it."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from clinicloop.common.terminal import counted
from clinicloop.comparing.outcomes import ScenarioFigures, scenario_figures
from clinicloop.comparing.replay.candidates import Candidate
from clinicloop.comparing.replay.desk import DeskRules, book_by_rules
from clinicloop.comparing.replay.placing import Placing
from clinicloop.comparing.replay.report import (
    AS_BOOKED,
    CHANGED,
    MOST_CHANGES,
    REMINDED,
    DeskChange,
)
from clinicloop.comparing.replay.simulated_period import SimulatedPeriod
from clinicloop.comparing.totals import Totals
from solver.compiled import Ints
from solver.diary.booking import NEVER
from solver.diary.limits import Room
from solver.diary.pages import Assignments
from solver.simulation.chance import stream

REMINDED_ONE_IN = 4
# Less than this share of the revenue is not worth a change of habit.
_LEAST_GAIN = 0.003


class TriedChange(NamedTuple):
    """A candidate rule, simulated on top of the changes before it."""

    candidate: Candidate
    effect: ScenarioFigures
    bookings: list[Assignments]
    totals: Totals
    moved: float
    added_minutes: Ints
    """By request, how much longer than in reality it is booked for."""


def best_changes(
    simulated: SimulatedPeriod, candidates: Sequence[Candidate], as_booked: Totals, is_timed: bool
) -> tuple[list[TriedChange], list[TriedChange]]:
    """The changes to make, and the best of each other family, which are not worth making.

    They are ranked on draws of their own, and judged on the replay's. Unless visits were timed,
    the waits that a rule saves are only assumed, and may not be bought with patients.
    """
    chosen = list[TriedChange]()
    rules, bookings, totals = DeskRules.none(simulated), [simulated.past.given], as_booked
    while len(chosen) < MOST_CHANGES:
        rejected = []
        for candidate, changed in _best_of_each_family(simulated, rules, candidates):
            trial = [book_by_rules(simulated, changed, key) for key in simulated.booking_keys]
            lived = simulated.totals(trial)
            effect = scenario_figures(candidate.action, lived, totals)
            moved, added = simulated.moved(trial, bookings), changed.added_minutes(simulated)
            tried = TriedChange(candidate, effect, trial, lived, moved, added)
            is_safe = is_timed or effect.verdict("seen") != "worse"
            if is_safe and _is_worth_making(effect, as_booked.mean("revenue")):
                break
            rejected.append(tried)
        else:
            return chosen, [each for each in rejected if each.moved]
        chosen.append(tried)
        rules, bookings, totals = changed, trial, lived
        candidates = [each for each in candidates if each.family != candidate.family]
    return chosen, []


def hold_room_for(
    simulated: SimulatedPeriod, chosen: Sequence[TriedChange], others: Sequence[SimulatedPeriod]
) -> None:
    """Take from other calendars the resources that these changes need, so that all can be made."""
    if not (chosen and others):
        return
    tried = [(given, each.added_minutes) for each in chosen for given in each.bookings]
    added = room_added(simulated, tried)
    for each in others:
        each.room = each.room - added


def room_added(simulated: SimulatedPeriod, tried: Iterable[tuple[Assignments, int | Ints]]) -> Room:
    """The most that any of these bookings, with their added minutes, take beyond the real ones."""
    is_kept = np.asarray(simulated.past.cancelled_on == NEVER)
    needed = real = Placing(simulated, simulated.past.given).taken(is_kept)
    for given, added in tried:
        needed = np.maximum(needed, Placing(simulated, given, added).taken(is_kept))
    return needed - real


def with_reminders(
    changes: list[DeskChange], totals: Mapping[str, Totals], calendar: str | None
) -> list[DeskChange]:
    """Add reminders as the last change. No record says how well they work, so no total has them."""
    before = totals.get(CHANGED, totals[AS_BOOKED])
    effect = scenario_figures(REMINDED, totals[REMINDED], before)
    if not _is_worth_making(effect, before.mean("revenue")):
        return changes
    action = "Remind patients of their visit the day before, if you do not already."
    lost = counted(max(round(before.mean("no_shows")), 1), "visit")
    finding = (
        f"No-shows lose about {lost} a week. This assumes that reminders prevent 1 in "
        f"{REMINDED_ONE_IN}, which no record shows."
    )
    reminders = DeskChange(
        calendar=calendar, action=action, finding=finding, effect=effect, moved=None
    )
    return [*changes, reminders]


def _is_worth_making(effect: ScenarioFigures, revenue: float) -> bool:
    is_clear = effect.verdict("profit") == "better"
    return is_clear and effect.figures["profit"].change > _LEAST_GAIN * revenue


def _best_of_each_family(
    simulated: SimulatedPeriod, rules: DeskRules, candidates: Sequence[Candidate]
) -> list[tuple[Candidate, DeskRules]]:
    """The best candidate of each family with the rules that it gives, in order of profit."""
    key, profits = stream("choosing changes"), []
    for candidate in candidates:
        candidate.apply(changed := deepcopy(rules))
        profits.append(
            (simulated.profit(book_by_rules(simulated, changed, key), key), candidate, changed)
        )
    best: dict[str, tuple[Candidate, DeskRules]] = {}
    for _, candidate, changed in sorted(profits, key=lambda each: -each[0]):
        best.setdefault(candidate.family, (candidate, changed))
    return list(best.values())
