"""The experiment's figures beside their targets."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from benchmarks.half_year.experiment import LAST_GOOD_NIGHT, TRIAL_DAYS, Outcome
from benchmarks.half_year.plan import (
    AFTER,
    BEFORE,
    DAYS,
    LONGER_COMPLAINT,
    OUTAGE_NIGHTS,
    RECOVERY_WEEKS,
    SHIFT,
    WEEKS,
    days_of_weeks,
    week_of,
)
from benchmarks.half_year.scoring import BAILEY_WELCH, FROZEN, REFITTED, TRUE, share
from clinicloop.common.terminal import say, say_table

STEADY_TARGET = 0.98
RECOVERY_TARGET = 0.97
# A policy is bad if it earns less than this of what the one before the outage does.
OUTAGE_TARGET = 0.98

_SHIFT_WEEK = week_of(SHIFT)
_RECOVERED_WEEK = _SHIFT_WEEK + RECOVERY_WEEKS - 1


class Period(NamedTuple):
    name: str
    first_week: int
    last_week: int
    target: float | None = None

    @property
    def days(self) -> list[date]:
        return days_of_weeks(self.first_week, self.last_week)


PERIODS = (
    Period("Steady, before the shift", 1, _SHIFT_WEEK - 1, STEADY_TARGET),
    *(
        Period(f"Week {week - _SHIFT_WEEK + 1} of the shift", week, week)
        for week in range(_SHIFT_WEEK, _RECOVERED_WEEK)
    ),
    Period(f"Week {RECOVERY_WEEKS} of the shift", *[_RECOVERED_WEEK] * 2, RECOVERY_TARGET),
    Period("Steady, after the shift", _RECOVERED_WEEK + 1, WEEKS, STEADY_TARGET),
    Period("The half year", 1, WEEKS),
)


def say_report(outcome: Outcome) -> bool:
    """Whether every target is met."""
    met = [*_say_shares(outcome), _say_outage(outcome)]
    _say_shifts(outcome)
    _say_predictions(outcome)
    return all(met)


def _verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def _say_shares(outcome: Outcome) -> list[bool]:
    earned, rows, met = outcome.earned, [], []
    for period in PERIODS:
        shares = [share(earned, arm, period.days) for arm in (REFITTED, FROZEN, BAILEY_WELCH)]
        target = ""
        if period.target:
            met.append(shares[0].value >= period.target)
            target = f"{period.target:.0%}: {_verdict(met[-1])}"
        profit = earned.loc[period.days, TRUE].groupby("day").mean().mean()
        weeks = "-".join(map(str, dict.fromkeys((period.first_week, period.last_week))))
        rows.append([period.name, weeks, f"{profit:,.0f}", *map(str, shares), target])
    say("Simulated profit as a share of the policy solved on the true parameters (s.e. in points)")
    say_table(
        ["Period", "Weeks", "True, a day", "Refitted", "Frozen", "Bailey-Welch", "Target"], rows
    )
    return met


def _say_outage(outcome: Outcome) -> bool:
    earned, rows, met = outcome.earned_after_outage, [], True
    for night in (LAST_GOOD_NIGHT, *OUTAGE_NIGHTS):
        estimate = outcome.estimates[night]
        row = [
            f"{night:%a %Y-%m-%d}",
            "held" if night in outcome.held else "published",
            f"{estimate.no_shows.overall.value:.1%}",
            f"{estimate.complaint(LONGER_COMPLAINT).mean_minutes:.1f}",
            str(share(earned, str(night), TRIAL_DAYS)),
        ]
        if night != LAST_GOOD_NIGHT:
            kept = share(earned, str(night), TRIAL_DAYS, of=str(LAST_GOOD_NIGHT))
            met &= kept.value >= OUTAGE_TARGET
            row += [str(kept), f"{OUTAGE_TARGET:.0%}: {_verdict(kept.value >= OUTAGE_TARGET)}"]
        rows.append(row)
    say("\nThe policies that were live around the readers' outage (Tuesday to Thursday)")
    headers = ["Night", "Gate", "No-shows", f"{LONGER_COMPLAINT} min", "Of true", "Of Monday's"]
    say_table([*headers, "Target"], rows, left=2)
    others = {night: why for night, why in outcome.held.items() if night not in OUTAGE_NIGHTS}
    say(f"Other nights held: {len(others)} of {len(outcome.estimates) - len(OUTAGE_NIGHTS)}")
    for night, why in others.items():
        say(f"  {night}: {why[0]}")
    return met


def _say_shifts(outcome: Outcome) -> None:
    first_seen: dict[tuple[str, str | None], tuple[date, str]] = {}
    for night, estimate in outcome.estimates.items():
        for shift in estimate.shifts:
            first_seen.setdefault((shift.kind, shift.subject), (night, shift.message))
    was, now = (
        next(each.mean_minutes for each in scenario.complaints if each.name == LONGER_COMPLAINT)
        for scenario in (BEFORE, AFTER)
    )
    say(f"\nOn {SHIFT} no-shows doubled; {LONGER_COMPLAINT} went from {was:.1f} to {now:.1f} min.")
    say("Shifts reported, by the first night that did:" if first_seen else "None was reported.")
    for night, message in first_seen.values():
        say(f"  {night}: {message}")


def _say_predictions(outcome: Outcome) -> None:
    periods = (PERIODS[0], Period("Recovering", _SHIFT_WEEK, _RECOVERED_WEEK), PERIODS[-2])
    rows = [[period.name, *_predictions(outcome, period.days)] for period in periods]
    say(
        f"\nDaily profit on the {len(outcome.tracked)} of {len(DAYS)} days that were tracked (s.e.)"
    )
    say_table(["Period", "Predicted", "Expected", "Realised", "As tracked"], rows)


def _predictions(outcome: Outcome, days: Sequence[date]) -> Iterator[str]:
    """Expected is over fresh draws; realised over the lived days, truly and by the warehouse."""
    tracked = [result for result in outcome.tracked if result.day in days]
    days = [result.day for result in tracked]
    yield f"{np.mean([result.predicted for result in tracked]):,.0f}"
    drawn = outcome.earned.loc[days, REFITTED].groupby("day")
    error = np.sqrt((drawn.var() / drawn.count()).sum()) / len(days)
    yield f"{drawn.mean().mean():,.0f} ({error:.0f})"
    lived = [outcome.lived[day] for day in days]
    yield f"{np.mean(lived):,.0f} ({np.std(lived, ddof=1) / np.sqrt(len(days)):.0f})"
    yield f"{np.mean([result.realised for result in tracked]):,.0f}"
