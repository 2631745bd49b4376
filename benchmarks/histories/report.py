"""The experiment's tables. Desks are paired within a seed, and errors are over seeds."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy.stats import sem

from benchmarks.histories.desks import DESKS, FROZEN, NO_READERS, REFITTED, TRUE
from benchmarks.histories.experiment import Outcome
from benchmarks.histories.plan import START, Plan
from benchmarks.reporting import Row, show
from clinicloop.common.terminal import say
from solver.compiled import Floats

WHOLE_TARGET, RECOVERED_TARGET = 99.0, 98.0
SHARE_COLUMNS = ("History", "True, a day", *DESKS[1:], "Refitting adds", "Readers add")

Outcomes = Mapping[Plan, Sequence[Outcome]]
Period = tuple[int, int]


class Percent(NamedTuple):
    value: float
    error: float  # NaN with one seed

    def text(self, sign: str = "") -> str:
        return f"{self.value:{sign}.1f}" + (
            "" if math.isnan(self.error) else f" ({self.error:.1f})"
        )


def lead(seeds: Sequence[Outcome], desk: str, over: str, period: Period) -> Percent:
    """In percent of the profit of the true parameters' policy.

    A few seeds may agree by luck, so the error is at least that which the replays show.
    """
    scale = 100 / fmean(_mean(each, TRUE, period) for each in seeds)
    leads = scale * np.array(
        [_by_replay(s, desk, period) - _by_replay(s, over, period) for s in seeds]
    )
    error = max(sem(leads.mean(axis=1)), sem(leads.ravel())) if len(seeds) > 1 else math.nan
    return Percent(float(leads.mean()), float(error))


def share(seeds: Sequence[Outcome], desk: str, period: Period) -> Percent:
    behind, error = lead(seeds, desk, TRUE, period)
    return Percent(100 + behind, error)


def _mean(outcome: Outcome, desk: str, period: Period, figure: str = "profit") -> float:
    return float(_by_replay(outcome, desk, period, figure).mean())


def _by_replay(outcome: Outcome, desk: str, period: Period, figure: str = "profit") -> Floats:
    spans = (weeks[period[0] - 1 : period[1]] for weeks in outcome.replays[desk])
    return np.array([fmean(getattr(week, figure) for week in span) for span in spans])


def misses(outcomes: Outcomes) -> list[tuple[str, bool]]:
    """Each target that the refitted share is under, and whether by two standard errors."""
    found = []
    for plan, seeds in outcomes.items():
        targets = {(1, plan.weeks): WHOLE_TARGET}
        if plan.is_shift:
            targets |= dict.fromkeys(plan.periods[1:], RECOVERED_TARGET)
        for (first, last), target in targets.items():
            if (got := share(seeds, REFITTED, (first, last))).value < target:
                text = f"{plan.title}, weeks {first}-{last}: {got.text()} is under {target:.0f}"
                found.append((text, got.value + 2 * got.error < target))
    return found


def say_details(outcomes: Outcomes) -> None:
    """Print the tables that the manual leaves out, and any target that was missed."""
    _say_periods(outcomes)
    _say_patients(outcomes)
    _say_nights(outcomes)
    missed = [text + " by over two errors" * clearly for text, clearly in misses(outcomes)]
    say("\n" + ("\n".join(missed) or "The refitted clinic meets every target."))


def share_rows(outcomes: Outcomes) -> list[Row]:
    rows = []
    for plan, seeds in outcomes.items():
        whole, ran = (1, plan.weeks), seeds[0].replays
        true = fmean(_mean(each, TRUE, whole) for each in seeds)
        shares = [share(seeds, d, whole).text() if d in ran else "" for d in DESKS[1:]]
        leads = [
            lead(seeds, REFITTED, d, whole).text("+") if d in ran else ""
            for d in (FROZEN, NO_READERS)
        ]
        rows.append([plan.title, f"{true:,.0f}", *shares, *leads])
    return rows


def _say_periods(outcomes: Outcomes) -> None:
    rows = [
        [
            plan.title,
            f"{period[0]}-{period[1]}",
            *(share(seeds, desk, period).text() for desk in (REFITTED, FROZEN)),
            lead(seeds, REFITTED, FROZEN, period).text("+"),
        ]
        for plan, seeds in outcomes.items()
        for period in plan.periods
    ]
    _table("The same by period", ["History", "Weeks", REFITTED, FROZEN, "Refitting adds"], rows)


def _say_patients(outcomes: Outcomes) -> None:
    figures = {
        "wait_minutes": "Wait, min",
        "overtime_minutes": "Overtime, min a day",
        "no_visit": "Declined or left, a day",
        "days_to_visit": "Days to visit",
    }
    rows = [
        [plan.title, desk]
        + [f"{fmean(_mean(s, desk, (1, plan.weeks), f) for s in seeds):.1f}" for f in figures]
        for plan, seeds in outcomes.items()
        for desk in seeds[0].replays
    ]
    _table("What patients and staff meet", ["History", "Desk", *figures.values()], rows)


def _say_nights(outcomes: Outcomes) -> None:
    rows, reasons = [], list[str]()
    for plan, seeds in outcomes.items():
        lives, told = [each.refitted for each in seeds], dict[str, list[int]]()
        for life in lives:
            kinds = [(shift.kind, n) for n in plan.nights for shift in life.estimates[n].shifts]
            for kind, night in dict(reversed(kinds)).items():
                told.setdefault(kind, []).append((night - START).days + 1)
            reasons += [each[0] for night, each in life.held.items() if night >= START]
        held = sum(night in life.held for life in lives for night in plan.nights)
        said = (f"{kind}: {', '.join(map(str, sorted(days)))}" for kind, days in told.items())
        rows.append([plan.title, f"{held} of {len(lives) * len(plan.nights)}", "; ".join(said)])
    headers = ["History", "Nights held", "Days until a shift was reported, in each seed that did"]
    _table("The refitted clinic's nights", headers, rows)
    for reason, count in Counter(reasons).items():
        say(f"Held ({count}): {reason}")


def _table(title: str, headers: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    say(f"\n{title}")
    show(headers, rows)
