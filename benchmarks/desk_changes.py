"""What the suggested desk changes, and What if, state for a clinic, beside what truly follows.

The practices run in `clinicloop.simulation`, which shares no code with the replay's simulator. See
docs/background/loop.md.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.clerks import HABITS, Clerk
from benchmarks.practices import FIRST_DAY, generated_practice
from benchmarks.replay import LAST_DAY, LEARNING, OPEN_DAYS_A_WEEK, as_exported
from benchmarks.reporting import Row, Table, start
from clinicloop.clinic import Clinic, sqlite_url
from clinicloop.comparing.outcomes import Figure
from clinicloop.comparing.replay.as_booked import as_booked, group_periods
from clinicloop.comparing.replay.candidates import Candidate, candidates
from clinicloop.comparing.replay.changes import best_changes
from clinicloop.comparing.replay.practices import Surroundings
from clinicloop.comparing.what_if.answer import what_if_as_booked
from clinicloop.comparing.what_if.change import read_change
from clinicloop.pipeline.groups import fitted_group
from clinicloop.planning.groups import Group
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.desks import Desk
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.records import appointment_records, stage_events
from clinicloop.simulation.results import Results
from clinicloop.simulation.scenario import Scenario
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.records.store import store_records

KINDS = Table(
    "desk_changes", ("Change", "Suggested", "Truly gained", "Stated, mean", "True, mean and least")
)
WHAT_IF = Table(
    "desk_changes.what_if",
    ("Question", "Patients seen a week: stated, true", "Wait, min: stated, true", "Mean errors"),
)


class Trial(NamedTuple):
    """A practice whose desk has a habit, and the records that it gives."""

    scenario: Scenario
    habit: str
    is_bare: bool
    seed: int
    true_weeks: int

    def lived(self, desk: Desk, scenario: Scenario | None = None) -> Results:
        """On other patients than those of the records."""
        last = FIRST_DAY + timedelta(weeks=self.true_weeks, days=-1)
        return Results(simulate(scenario or self.scenario, FIRST_DAY, last, desk, self.seed + 500))

    @contextmanager
    def recorded(self) -> Iterator[tuple[Clinic, Group]]:
        scenario, desk = self.scenario, HABITS[self.habit](self.scenario)
        days = simulate(scenario, FIRST_DAY - LEARNING, LAST_DAY, desk, self.seed)
        records = appointment_records(days)
        with TemporaryDirectory() as folder:
            home = Path(folder)
            (home / "clinic.toml").write_text(settings_text(scenario, readers=False))
            with Clinic.open(home, sqlite_url(home)) as clinic:
                full = [*records, *stage_events(days)]
                store_records(clinic.warehouse, as_exported(records) if self.is_bare else full)
                refresh_visits(clinic)
                yield clinic, fitted_group(clinic, scenario.calendar_name, LAST_DAY)


def trial_of(number: int, options: argparse.Namespace) -> Trial:
    """Each has one provider. Each nine in turn have three habits, at various loads."""
    habit = list(HABITS)[(number // 9 * 3 + number % 3) % len(HABITS)]
    scenario = generated_practice(3 * number, options.seed)
    is_bare = (number + number // 4) % 2 == 1
    return Trial(scenario, habit, is_bare, 1000 * options.seed + number, options.weeks)


def suggested(
    clinic: Clinic, group: Group, is_timed: bool, most: int | None
) -> Iterator[tuple[str, Figure]]:
    """The change of each family that the replay would name, were it the first."""
    (period,), _ = group_periods(clinic, group)
    real = as_booked(period, Surroundings.read(clinic, group, period.dates[0], period.dates[-1]))
    families = defaultdict[str, list[Candidate]](list)
    for each in [] if real.obstacle else candidates(real.simulated, is_timed):
        families[each.family].append(each)
    for own in list(families.values())[:most]:
        for change in best_changes(real.simulated, own, real.totals, is_timed)[0]:
            yield change.candidate.action, change.effect.figures["profit"]


def questions(trial: Trial) -> Iterator[tuple[str, dict[str, object], Results]]:
    """Each question's title, its options, and how the practice truly fares with it."""
    scenario, habit = trial.scenario, HABITS[trial.habit]
    busier = replace(scenario, daily_requests=1.2 * scenario.daily_requests)
    yield "20% more requests", {"demand": "20"}, trial.lived(habit(busier), busier)
    staff = {"providers": scenario.calendar.providers + 1}
    larger = replace(scenario, calendar=scenario.calendar.model_copy(update=staff))
    yield "One more provider", {"providers": "+1"}, trial.lived(habit(larger), larger)
    _, single = Clerk(scenario, habit(scenario)).following("Stop double booking.")
    yield "No double booking", {"double_booking": False}, trial.lived(single)


def measure(options: argparse.Namespace) -> tuple[list[Row], list[Row]]:
    gains = defaultdict[str, list[tuple[float, float]]](list)
    answers = defaultdict[str, list[tuple[float, float, float, float]]](list)
    for number in options.practices:
        trial = trial_of(number, options)
        scenario, desk = trial.scenario, HABITS[trial.habit](trial.scenario)
        export = "bare" if trial.is_bare else "full"
        print(f"{number}: load {scenario.load:.0%}, {trial.habit}, {export} records", flush=True)
        usual = trial.lived(desk)
        with trial.recorded() as (clinic, group):
            for sentence, stated in suggested(
                clinic, group, not trial.is_bare, 1 if options.short else None
            ):
                kind, changed = Clerk(scenario, desk).following(sentence)
                true, error = (OPEN_DAYS_A_WEEK * x for x in trial.lived(changed).lead_over(usual))
                gains[kind].append((stated.change, true))
                told = f"{stated.change:+.0f} (from {stated.low:+.0f})"
                print(f"  {sentence} Stated {told}, true {true:+.0f} ({error:.0f})", flush=True)
            for title, typed, lived in questions(trial) if number in options.asking else ():
                name = scenario.calendar_name
                change = read_change(clinic.settings.calendars[name], **typed)  # type: ignore[arg-type]
                answer = what_if_as_booked(clinic, name, group, None, change)
                said = answer.comparison.outcomes[1].changes
                seen = OPEN_DAYS_A_WEEK * (lived.seen - usual.seen)
                wait = lived.wait_minutes - usual.wait_minutes
                answers[title].append(found := (said["seen"], seen, said["wait_minutes"], wait))
                print(
                    "  {}: seen {:+.1f}, true {:+.1f}; wait {:+.1f}, true {:+.1f}".format(
                        title, *found
                    )
                )
    return [_kind_row(*each) for each in sorted(gains.items())], [
        _question_row(*each) for each in answers.items()
    ]


def _kind_row(kind: str, gains: list[tuple[float, float]]) -> Row:
    stated, true = zip(*gains, strict=True)
    counts = str(len(true)), str(sum(each > 0 for each in true))
    return kind, *counts, f"{fmean(stated):+,.0f}", f"{fmean(true):+,.0f}, {min(true):+,.0f}"


def _question_row(title: str, answers: list[tuple[float, float, float, float]]) -> Row:
    means = [f"{fmean(column):+.1f}" for column in zip(*answers, strict=True)]
    seen, wait = (fmean(abs(each[n] - each[n + 1]) for each in answers) for n in (0, 2))
    return title, ", ".join(means[:2]), ", ".join(means[2:]), f"{seen:.1f} patients, {wait:.1f} min"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.desk_changes", description=__doc__)
    parser.add_argument("--practices", type=int, nargs="+", default=range(18), metavar="N")
    parser.add_argument(
        "--asking",
        type=int,
        nargs="*",
        default=range(3),
        metavar="N",
        help="those that try What if",
    )
    parser.add_argument("--weeks", type=int, default=20, help="over which the truth is found")
    parser.add_argument("--seed", type=int, default=1, help="other practices and patients")
    run = start(parser, practices=[0], asking=[], weeks=2)
    print("All simulated. Gains are in the score a week.")
    kinds, answers = measure(run.options)
    run.write(KINDS, kinds)
    run.write(WHAT_IF, answers)


if __name__ == "__main__":
    main()
