"""The changes that matter most: each is the best that can be added to those before it."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import NamedTuple

from clinicloop.comparing.outcomes import Outcome, outcome_of
from clinicloop.comparing.replay.candidates import Candidate
from clinicloop.comparing.replay.desk import Rules, book_by_rules
from clinicloop.comparing.replay.model import Model
from clinicloop.comparing.replay.report import (
    AS_BOOKED,
    CHANGED,
    MOST_CHANGES,
    REMINDED,
    Change,
)
from clinicloop.comparing.totals import Totals
from solver.diary.booking import Assignments
from solver.simulation.chance import stream

REMINDED_ONE_IN = 4
# Less than this share of the revenue is not worth a change of habit.
_LEAST_GAIN = 0.003


class Tried(NamedTuple):
    candidate: Candidate
    effect: Outcome
    """Over the changes before it."""
    bookings: list[Assignments]
    totals: Totals
    moved: float


def best_changes(
    model: Model, candidates: Sequence[Candidate], as_booked: Totals
) -> tuple[list[Tried], list[Tried]]:
    """Those to make, and the best of each other family, which are not worth making.

    They are ranked on draws of their own, and judged on the replay's.
    """
    chosen = list[Tried]()
    rules, bookings, totals = Rules.none(model), [model.past.given], as_booked
    while len(chosen) < MOST_CHANGES:
        rejected = []
        for candidate, changed in _best_of_each_family(model, rules, candidates):
            trial = [book_by_rules(model, changed, key) for key in model.booking_keys]
            lived = model.totals(trial)
            effect = outcome_of(candidate.action, lived, totals)
            tried = Tried(candidate, effect, trial, lived, model.moved(trial, bookings))
            if _is_worth_making(effect, as_booked.mean("revenue")):
                break
            rejected.append(tried)
        else:
            return chosen, [each for each in rejected if each.moved]
        chosen.append(tried)
        rules, bookings, totals = changed, trial, lived
        candidates = [each for each in candidates if each.family != candidate.family]
    return chosen, []


def with_reminders(
    changes: list[Change], totals: Mapping[str, Totals], calendar: str | None
) -> list[Change]:
    """They come last, and count in no outcome, since no record says how well they work."""
    before = totals.get(CHANGED, totals[AS_BOOKED])
    effect = outcome_of(REMINDED, totals[REMINDED], before)
    if len(changes) >= MOST_CHANGES or not _is_worth_making(effect, before.mean("revenue")):
        return changes
    action = "Remind patients of their visit the day before, if you do not already."
    finding = (
        f"No-shows lose {before.mean('no_shows'):,.0f} visits a week. This assumes that reminders "
        f"prevent 1 in {REMINDED_ONE_IN}, so it is in none of the totals."
    )
    reminders = Change(calendar=calendar, action=action, finding=finding, effect=effect, moved=None)
    return [*changes, reminders]


def _is_worth_making(effect: Outcome, revenue: float) -> bool:
    gain = effect.figures["profit"]
    return gain.change > _LEAST_GAIN * revenue and gain.is_likely_gain


def _best_of_each_family(
    model: Model, rules: Rules, candidates: Sequence[Candidate]
) -> list[tuple[Candidate, Rules]]:
    """Best first."""
    key, profits = stream("choosing changes"), []
    for candidate in candidates:
        candidate.apply(changed := deepcopy(rules))
        profits.append((model.profit(book_by_rules(model, changed, key), key), candidate, changed))
    best: dict[str, tuple[Candidate, Rules]] = {}
    for _, candidate, changed in sorted(profits, key=lambda each: -each[0]):
        best.setdefault(candidate.family, (candidate, changed))
    return list(best.values())
