"""What each way of taking the advice keeps of its gain: python -m benchmarks.ways"""

import argparse
import math
from collections.abc import Callable, Iterator
from datetime import timedelta

from benchmarks.practices import FIRST_DAY, FIRST_NIGHT, HISTORY_WEEKS, TINY, generated_practice
from benchmarks.reporting import Row, Table, start
from benchmarks.simulated_policies import fitted_estimate, solved_desk, template_desk
from clinicloop.common.terminal import note
from clinicloop.simulation.desks import Desk
from clinicloop.simulation.openings_desk import OpeningsDesk
from clinicloop.simulation.policy_desk import PolicyDesk
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.results import Results, tuned_first_available
from clinicloop.simulation.scenario import Scenario

LIVE, TEMPLATE = "Live, at each booking", "The weekly template"
WAYS: dict[str, Callable[[Scenario, PolicyDesk], Desk]] = {
    LIVE: lambda scenario, live: live,
    "Openings, ranked, each hour": lambda *given: OpeningsDesk(*given, "best", 60),
    "Openings, ranked, each morning": lambda *given: OpeningsDesk(*given, "best", 1440),
    "Slots, earliest first, each hour": lambda *given: OpeningsDesk(*given, "time", 60),
    "Slots, earliest first, each morning": lambda *given: OpeningsDesk(*given, "time", 1440),
}
# One and two providers, at loads from 0.8 to 1.2.
PRACTICES = (0, 3, 1)
KEPT = Table("ways", ("Way", "Gain (s.e.)", "Share kept", "Least and most gain", "Declined"))

Lived = tuple[Results, dict[str, Results]]
"""A practice under the first-available desk, and under each way."""


def lived(number: int, options: argparse.Namespace) -> Lived:
    scenario = generated_practice(number, options.seed)
    ordinary = tuned_first_available(scenario, FIRST_DAY, options.tuning)
    estimate = fitted_estimate(scenario, ordinary, FIRST_NIGHT, HISTORY_WEEKS, options.seed)
    live = solved_desk(scenario, estimate, options.effort)
    last = FIRST_DAY + timedelta(weeks=options.weeks, days=-1)

    def under(desk: Desk) -> Results:
        return Results(simulate(scenario, FIRST_DAY, last, desk, options.seed + 1))

    base, ways = under(ordinary), {name: under(way(scenario, live)) for name, way in WAYS.items()}
    ways[TEMPLATE] = under(template_desk(scenario, estimate, options.effort))
    gains = (f"{each.profit / base.profit - 1:+.1%}" for each in ways.values())
    note(f"practice {number}: {', '.join(gains)}")
    return base, ways


def rows(practices: list[Lived]) -> Iterator[Row]:
    profit = sum(base.profit for base, _ in practices)
    whole = sum(ways[LIVE].profit - base.profit for base, ways in practices)
    for name in (*WAYS, TEMPLATE):
        leads, errors = zip(*(ways[name].lead_over(base) for base, ways in practices), strict=True)
        gains = [ways[name].profit / base.profit - 1 for base, ways in practices]
        declined = [ways[name].access().declined_share for _, ways in practices]
        yield (
            name,
            f"{sum(leads) / profit:+.1%} ({math.hypot(*errors) / profit:.1%})",
            f"{sum(leads) / whole:.0%}",
            f"{min(gains):+.1%} to {max(gains):+.1%}",
            f"{sum(declined) / len(declined):.1%}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ways", description=__doc__)
    add = parser.add_argument
    add("--practices", nargs="+", type=int, default=PRACTICES, help="their numbers")
    add("--seed", type=int, default=7, help="another draws other practices")
    add("--weeks", type=int, default=12, help="that are compared")
    add("--effort", type=float, default=0.25, help="solver.effort")
    add("--tuning", type=int, default=2500, help="requests for each trial of the ordinary desk")
    run = start(parser, practices=[TINY], weeks=2, effort=0.01, tuning=30)
    run.write(KEPT, rows([lived(number, run.options) for number in run.options.practices]))


if __name__ == "__main__":
    main()
