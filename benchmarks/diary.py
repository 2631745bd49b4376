"""clinicloop against a tuned first-available desk, over generated practices.

See docs/background/loop.md.
"""

import argparse
import statistics
from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from benchmarks.reporting import Aside, Row, Table, start
from benchmarks.simulated_policies import fitted_estimate, solved_desk
from clinicloop.settings.calendars import CalendarSettings
from clinicloop.settings.hours import WEEKDAYS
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
GAINS = Table("diary", ("Load", "Providers", "Profit a day", "Gain (s.e.)", *_FIGURES))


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


def _practice_row(compared: Comparison) -> Row:
    scenario, advised, ordinary = compared
    _, error = advised.lead_over(ordinary)
    return (
        f"{scenario.load:.0%}",
        f"{scenario.calendar.providers}",
        f"{advised.profit:,.0f} / {ordinary.profit:,.0f}",
        f"{compared.gain:+.1%} ({100 * error / ordinary.profit:.1f})",
        *(f"{figure(advised)} / {figure(ordinary)}" for figure in _FIGURES.values()),
    )


def _median_row(comparisons: Sequence[Comparison]) -> Row:
    def both(figure: str, form: str) -> str:
        desks = ([each.advised for each in comparisons], [each.ordinary for each in comparisons])
        medians = (
            statistics.median(getattr(r.access(), figure) or 0 for r in own) for own in desks
        )
        return " / ".join(format(median, form) for median in medians)

    cells = {
        "Load": "Median",
        "Gain (s.e.)": f"{statistics.median(each.gain for each in comparisons):+.1%}",
        "Days to visit, mean": both("days_to_visit", ".1f"),
        "Declined": both("declined_share", ".1%"),
    }
    within = Aside(f"{both('within_target', '.0%')} within target")
    return *(cells.get(column, "") for column in GAINS.columns), within


def measure(options: argparse.Namespace) -> Iterator[Row]:
    comparisons = []
    for number in sorted(options.practices, key=lambda n: (n % len(LOADS), n % 3)):
        scenario = generated_practice(number, options.seed)
        seed = 1000 * options.seed + number
        comparisons.append(compare(scenario, options.requests, options.effort, seed))
        yield _practice_row(comparisons[-1])
    yield _median_row(comparisons)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.diary", description=__doc__)
    parser.add_argument("--practices", type=int, nargs="+", default=range(PRACTICES), metavar="N")
    parser.add_argument("--seed", type=int, default=0, help="other practices and patients")
    parser.add_argument("--requests", type=int, default=3000, help="on which desks are compared")
    parser.add_argument("--effort", type=float, default=0.25, help="solver.effort")
    run = start(parser, practices=[0], requests=300, effort=0.01)
    options = run.options
    if min(options.seed, *options.practices) < 0 or options.requests < 1:
        parser.error("--seed and --practices must be 0 or more, and --requests 1 or more")
    print("All simulated. Each pair is clinicloop / the tuned first-available desk.")
    run.write(GAINS, measure(options))


if __name__ == "__main__":
    main()
