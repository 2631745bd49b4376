"""clinicloop against a tuned first-available desk, in generated groups that book weeks ahead.

See docs/background/loop.md.
"""

import argparse
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from benchmarks.practices import varied_complaints, varied_shares
from benchmarks.reporting import Aside, Row, Table, start
from clinicloop.clinic import Clinic, sqlite_url
from clinicloop.demo.story import published_desk
from clinicloop.pipeline.night import run_night
from clinicloop.settings.hours import WEEKDAYS
from clinicloop.settings.policy import MoneySettings
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.day import ClinicDay
from clinicloop.simulation.desks import Desk, FirstAvailable
from clinicloop.simulation.groups import GROUP_PRACTICE, working
from clinicloop.simulation.practice import Practice
from clinicloop.simulation.records import appointment_records, leave_records, stage_events
from clinicloop.simulation.results import Results, tuned_first_available
from clinicloop.simulation.scenario import Complaint, Partner, Scenario
from clinicloop.warehouse.records.store import store_records

PRACTICES = 12
LOADS = (0.95, 1.1, 1.25)
RULES = (("who", "room"), ("start", "cap"), ("who", "start", "cap", "room"))
NIGHT = date(2026, 2, 1)  # a Sunday
HISTORY_WEEKS = 10

_DAY = timedelta(days=1)
_MORNING = NIGHT + _DAY
_NAMES = ("aster", "birch", "cedar", "dahlia", "elm")
_FIRST_PANEL = 1.4  # The first provider has more patients than their hours can hold.
_FIGURES: dict[str, tuple[Callable[[Results], float], str]] = {
    "Days ahead": (lambda desk: desk.days_ahead, ".0f"),
    "Days to visit": (lambda desk: desk.access().days_to_visit or 0, ".1f"),
    "Usual provider": (lambda desk: desk.continuity, ".0%"),
    "Declined": (lambda desk: desk.access().declined_share or 0, ".1%"),
    "Wait, min": (lambda desk: desk.wait_minutes, ".1f"),
}
GAINS = Table("group", ("Providers", "Load", "Rules", "Gain (s.e.)", *_FIGURES, "Rules broken"))


class Comparison(NamedTuple):
    advised: Results
    ordinary: Results
    tuned: FirstAvailable
    rules_broken: int  # by clinicloop's advice, since its night

    @property
    def gain(self) -> float:
        return self.advised.profit / self.ordinary.profit - 1


def rules_of(number: int) -> Sequence[str]:
    return RULES[(number + number // len(LOADS)) % len(RULES)]


def generated_group(number: int, seed: int) -> Scenario:
    """Any twelve in a row have each load with two, three, four and five providers."""
    rng = np.random.default_rng([seed, number])
    names = _NAMES[: 2 + number % 4]
    complaints = varied_complaints(GROUP_PRACTICE, varied_shares(GROUP_PRACTICE, rng), rng)
    scenario = Scenario.of_group(
        [_partner(name, position, rng) for position, name in enumerate(names)],
        complaints=tuple(_under(rules_of(number), each, names) for each in complaints),
        money=MoneySettings(other_provider_cost=rng.choice([10, 20, 30]).item()),
        can_make_share=rng.uniform(0.55, 0.85),
        daily_cancel_chance=rng.uniform(0.001, 0.004),
        same_day_no_show_factor=rng.uniform(0.15, 0.7),
        no_show_growth_days=rng.uniform(4, 20),
    )
    return scenario.with_no_shows_scaled(rng.uniform(0.4, 1.4)).at_load(LOADS[number % len(LOADS)])


def _partner(name: str, position: int, rng: np.random.Generator) -> Partner:
    """A provider who works on three days, and is away for a week before the night and one after."""
    days = {(2 * position + later) % 5 for later in (0, 1, 2)}
    calendar = working("".join(rng.choice([*"DDMA"]) if day in days else "-" for day in range(5)))
    sessions = sum(len(calendar.sessions(day)) for day in WEEKDAYS)
    weeks = int(rng.integers(-HISTORY_WEEKS, 0)), int(rng.integers(0, 20))
    mondays = [_MORNING + timedelta(weeks=week) for week in weeks]
    leave = tuple((monday, monday + 4 * _DAY) for monday in mondays)
    return Partner(name, calendar, sessions * (1 if position else _FIRST_PANEL), leave)


def _under(rules: Sequence[str], complaint: Complaint, names: tuple[str, ...]) -> Complaint:
    seen_by = {"new patient": names[1:], "procedure": names[:2]}.get(complaint.name)
    return complaint._replace(
        seen_by=seen_by if "who" in rules else None,
        latest_start=complaint.latest_start if "start" in rules else None,
        per_session=complaint.per_session if "cap" in rules else None,
        room_minutes=complaint.room_minutes if "room" in rules else 0,
    )


def compare(scenario: Scenario, options: argparse.Namespace, seed: int) -> Comparison:
    """The product learns from the tuned desk's records. Then both go on from its diary."""
    tuned = tuned_first_available(scenario, _MORNING, options.tuning)
    # By then, each desk has made all the bookings of the days compared.
    first = _MORNING + scenario.reach
    last = first + timedelta(weeks=options.weeks) - _DAY
    own, other = (
        Practice(scenario.on, _MORNING - timedelta(weeks=HISTORY_WEEKS), seed) for _ in range(2)
    )
    desk = _after_a_night(scenario, own.live(NIGHT, tuned), own.coming(), options.effort)
    advised, ordinary = own.live(last, desk), other.live(last, tuned)
    return Comparison(
        Results([day for day in advised if day.day >= first]),
        Results([day for day in ordinary if day.day >= first]),
        tuned,
        Results([*advised, *own.coming()]).rules_broken,
    )


def _after_a_night(
    scenario: Scenario, past: list[ClinicDay], coming: list[ClinicDay], effort: float
) -> Desk:
    """Import the records, run a night with its gate, and follow what it publishes."""
    now = scenario.moment(_MORNING, 0)
    records = [
        *leave_records(scenario, now - timedelta(weeks=HISTORY_WEEKS) - scenario.reach),
        *appointment_records([*past, *coming], until=now),
        *stage_events(past),
    ]
    with TemporaryDirectory() as folder:
        home, settings = Path(folder), settings_text(scenario, readers=False)
        (home / "clinic.toml").write_text(f"{settings}[solver]\neffort = {effort}\n")
        with Clinic.open(home, sqlite_url(home)) as clinic:
            store_records(clinic.warehouse, records, received_at=now)
            for night in run_night(clinic, NIGHT):
                if cause := night.error or " ".join(night.held):
                    raise RuntimeError(f"The night published nothing for {night.calendar}: {cause}")
            return published_desk(clinic, scenario)


def _figures(comparisons: Sequence[Comparison]) -> Iterator[str]:
    """Each figure's median at the two desks."""
    desks = [each.advised for each in comparisons], [each.ordinary for each in comparisons]
    for figure, form in _FIGURES.values():
        yield " / ".join(format(statistics.median(map(figure, own)), form) for own in desks)


def measure(options: argparse.Namespace) -> Iterator[Row]:
    comparisons = []
    for number in range(options.practices):
        started, scenario = time.process_time(), generated_group(number, options.seed)
        comparisons.append(compared := compare(scenario, options, 1000 * options.seed + number))
        advised, ordinary, tuned, rules_broken = compared
        yield (
            f"{len(scenario.group)}",
            f"{scenario.load:.0%}",
            ", ".join(rules_of(number)),
            f"{compared.gain:+.1%} ({100 * advised.lead_over(ordinary)[1] / ordinary.profit:.1f})",
            *_figures([compared]),
            f"{rules_broken}",
            Aside(
                f"held {tuned.held:.0%}, doubled {tuned.doubled:.0%}, waits {tuned.usual_days} "
                f"days; {time.process_time() - started:.0f} s of processor"
            ),
        )
    gains = [each.gain for each in comparisons]
    spread = f"{statistics.median(gains):+.1%}, from {min(gains):+.1%} to {max(gains):+.1%}"
    in_all = sum(each.rules_broken for each in comparisons)
    yield "Median", "", "", spread, *_figures(comparisons), f"{in_all} in all"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.group", description=__doc__)
    add = parser.add_argument
    add("--practices", type=int, default=PRACTICES, metavar="N", help="how many groups")
    add("--seed", type=int, default=0, help="other groups and patients")
    add("--weeks", type=int, default=12, help="over which the desks are compared")
    add("--tuning", type=int, default=2000, help="requests on which the ordinary desk is tuned")
    add("--effort", type=float, default=0.25, help="solver.effort")
    run = start(parser, practices=1, weeks=2, tuning=20, effort=0.01)
    options = run.options
    if options.seed < 0 or min(options.practices, options.weeks, options.tuning) < 1:
        parser.error("--seed must be 0 or more, and --practices, --weeks and --tuning 1 or more")
    print("All simulated. Each pair is clinicloop / the tuned first-available desk.")
    run.write(GAINS, measure(options))


if __name__ == "__main__":
    main()
