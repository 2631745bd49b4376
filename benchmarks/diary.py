"""clinicloop against a tuned first-available desk, over generated practices.

See docs/background/loop.md.
"""

import argparse
import statistics
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from benchmarks.simulated_policies import fitted_estimate, solved_desk
from clinicloop.settings.calendars import WEEKDAYS, CalendarSettings
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.results import Results, tuned_first_available, weeks_of
from clinicloop.simulation.scenario import FAMILY_PRACTICE, Complaint, Scenario

PRACTICES = 12
LOADS = (0.8, 0.93, 1.07, 1.2)
HISTORY_WEEKS = 12
FIRST_NIGHT = date(2026, 2, 1)
# Late enough for each desk to have made all the bookings of the days compared.
FIRST_DAY = FIRST_NIGHT + timedelta(weeks=4, days=1)

_DAY = timedelta(days=1)
_HOURS = (("08:00-12:00", "13:00-17:00"), ("08:30-12:30", "14:00-17:30"))
_FIGURES: dict[str, Callable[[Results], str]] = {
    "Days to visit, mean": lambda desk: f"{desk.access().days_to_visit:.1f}",
    "90th percentile": lambda desk: f"{desk.access().days_to_visit_p90}",
    "Within target": lambda desk: f"{desk.access().within_target:.0%}",
    "Declined": lambda desk: f"{desk.access().declined_share:.1%}",
    "Wait, min": lambda desk: f"{desk.wait_minutes:.1f}",
    "Overtime, min": lambda desk: f"{desk.overtime_minutes:.0f}",
}


class Comparison(NamedTuple):
    scenario: Scenario
    advised: Results
    ordinary: Results

    @property
    def gain(self) -> float:
        return self.advised.profit / self.ordinary.profit - 1


def generated_practice(number: int, seed: int) -> Scenario:
    """Any twelve in a row have each load with one, two and three providers."""
    rng = np.random.default_rng([seed, number])
    shares = rng.dirichlet([20 * each.share for each in FAMILY_PRACTICE]).tolist()
    hours = dict.fromkeys(WEEKDAYS[:5], _HOURS[rng.integers(len(_HOURS))])
    if rng.random() < 1 / 3:
        hours["fri"] = hours["fri"][:1]
    scenario = Scenario(
        calendar=CalendarSettings(providers=1 + number % 3, hours=hours),
        complaints=tuple(_varied(c, s, rng) for c, s in zip(FAMILY_PRACTICE, shares, strict=True)),
        can_make_share=rng.uniform(0.55, 0.85),
        daily_cancel_chance=rng.uniform(0.002, 0.012),
        same_day_no_show_factor=rng.uniform(0.15, 0.7),
        no_show_growth_days=rng.uniform(2, 12),
    )
    return scenario.with_no_shows_scaled(rng.uniform(0.4, 1.8)).at_load(LOADS[number % len(LOADS)])


def _varied(complaint: Complaint, share: float, rng: np.random.Generator) -> Complaint:
    longer, dearer = rng.uniform(0.8, 1.4), rng.uniform(0.8, 1.25)
    diagnoses = tuple(
        each._replace(mean_minutes=each.mean_minutes * longer, revenue=each.revenue * dearer)
        for each in complaint.diagnoses
    )
    return complaint._replace(share=share, diagnoses=diagnoses)


def compare(scenario: Scenario, requests: int, effort: float, seed: int) -> Comparison:
    """The product learns from the tuned desk's records. Then both meet the same new patients."""
    tuned = tuned_first_available(scenario, FIRST_DAY)
    estimate = fitted_estimate(scenario, tuned, FIRST_NIGHT, HISTORY_WEEKS, 2 * seed)
    last = FIRST_DAY + weeks_of(scenario, requests) - _DAY
    advised, ordinary = (
        Results(simulate(scenario, FIRST_DAY, last, desk, 2 * seed + 1))
        for desk in (solved_desk(scenario, estimate, effort), tuned)
    )
    return Comparison(scenario, advised, ordinary)


def _say_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def _say_comparison(compared: Comparison) -> None:
    scenario, advised, ordinary = compared
    _, error = advised.lead_over(ordinary)
    _say_row(
        f"{scenario.load:.0%}",
        f"{scenario.calendar.providers}",
        f"{advised.profit:,.0f} / {ordinary.profit:,.0f}",
        f"{compared.gain:+.1%} ({100 * error / ordinary.profit:.1f})",
        *(f"{figure(advised)} / {figure(ordinary)}" for figure in _FIGURES.values()),
    )


def _say_summary(comparisons: Sequence[Comparison]) -> None:
    gains = [each.gain for each in comparisons]
    print(
        f"\nGain in profit over {len(gains)} practices: median {statistics.median(gains):+.1%}, "
        f"least {min(gains):+.1%}, most {max(gains):+.1%}."
    )
    for name, desks in (
        ("clinicloop", [each.advised for each in comparisons]),
        ("First available", [each.ordinary for each in comparisons]),
    ):
        days, within, declined = np.median(
            [
                [a.days_to_visit or 0, a.within_target or 0, a.declined_share or 0]
                for a in map(Results.access, desks)
            ],
            axis=0,
        )
        print(
            f"{name}, medians: {days:.1f} days to a visit, {within:.0%} within target, "
            f"{declined:.1%} declined."
        )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.diary", description=__doc__)
    parser.add_argument("--practices", type=int, nargs="+", default=range(PRACTICES), metavar="N")
    parser.add_argument("--seed", type=int, default=0, help="other practices and patients")
    parser.add_argument("--requests", type=int, default=3000, help="on which desks are compared")
    parser.add_argument("--effort", type=float, default=0.25, help="solver.effort")
    options = parser.parse_args()
    if min(options.seed, *options.practices) < 0 or options.requests < 1:
        parser.error("--seed and --practices must be 0 or more, and --requests 1 or more")
    print("All simulated. Each pair is clinicloop / the tuned first-available desk.\n")
    headers = ["Load", "Providers", "Profit a day", "Gain (s.e.)", *_FIGURES]
    _say_row(*headers)
    print("|---" * len(headers) + "|")
    comparisons = []
    for number in sorted(options.practices, key=lambda n: (n % len(LOADS), n % 3)):
        scenario = generated_practice(number, options.seed)
        seed = 1000 * options.seed + number
        comparisons.append(compare(scenario, options.requests, options.effort, seed))
        _say_comparison(comparisons[-1])
    _say_summary(comparisons)


if __name__ == "__main__":
    main()
