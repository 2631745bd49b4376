"""The day's forecast against simple rules, and same-day advice with and without the readers.

See docs/background/live-forecast.md.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from benchmarks.practices import FIRST_DAY, FIRST_NIGHT, HISTORY_WEEKS, TINY, generated_practice
from benchmarks.reporting import Row, Table, start
from benchmarks.simulated_policies import fitted_estimate, solved_desk
from clinicloop.booking.beliefs import Beliefs
from clinicloop.booking.day_state import DayState, VisitState
from clinicloop.booking.forecast import WAITING, forecast_day
from clinicloop.booking.watch import Watch
from clinicloop.planning.beliefs import day_beliefs
from clinicloop.settings.file import parse_settings
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.day import ClinicDay
from clinicloop.simulation.desks import FirstAvailable
from clinicloop.simulation.practice import Practice, simulate
from clinicloop.simulation.results import Results
from clinicloop.simulation.scenario import Scenario
from clinicloop.simulation.states import state_at
from estimation import CalendarEstimate

LOOK_EVERY_MINUTES = 20
BeliefsByDay = Callable[[date], Beliefs]
FORECASTS = Table(
    "live_day",
    (
        "Providers",
        "Load",
        "Turnaround",
        "Forecast's error",
        "Counting's",
        "Adding up's",
        "Covered",
        "Profit a day",
        "Gain (s.e.)",
        "Wait",
        "Overtime",
    ),
)

LATE_DAYS = Table(
    "live_day.late",
    (
        "Providers",
        "Patience",
        "Leaving",
        "Forecast's error",
        "Counting's",
        "Adding up's",
        "Covered",
    ),
)


class Miss(NamedTuple):
    """Minutes between one waiting patient's real start and each guess at it."""

    forecast: float
    counting: float
    adding_up: float
    covered: bool


def believed(scenario: Scenario, estimate: CalendarEstimate) -> BeliefsByDay:
    settings = parse_settings(settings_text(scenario))
    return cache(lambda day: day_beliefs(settings, scenario.calendar_name, day, estimate))


def misses(
    days: Sequence[ClinicDay], beliefs: BeliefsByDay, *, sees_leaving: bool = True
) -> Iterator[Miss]:
    for day in days:
        sessions = day.scenario.sessions(day.day)
        began = {visit.appointment_id: visit.waited_until for visit in day.with_outcome("seen")}
        for minute in range(sessions[0][0] + 7, sessions[-1][1], LOOK_EVERY_MINUTES):
            state = state_at(day, minute, sees_leaving=sees_leaving)
            waiting = [v for v in state.visits if v.stage in WAITING and v.appointment_id in began]
            starts = forecast_day(state, beliefs(day.day)).starts if waiting else {}
            for visit in waiting:
                real = began[visit.appointment_id] - minute
                middle, low, high = (
                    (each - state.at) / timedelta(minutes=1)
                    for each in starts[visit.appointment_id]
                )
                plain = [abs(guess - real) for guess in _plain_guesses(day, state, visit, minute)]
                # Times are stated to the second.
                yield Miss(abs(middle - real), *plain, low - 1 / 60 <= real <= high + 1 / 60)


def _plain_guesses(
    day: ClinicDay, state: DayState, visit: VisitState, minute: float
) -> tuple[float, float]:
    """Patients ahead times the true mean length; and each one's own, less what has passed of it.

    Both know the true turnaround, and that nobody is seen before their session opens.
    """
    scenario, turn = day.scenario, (visit.start, visit.arrived)
    means = {c.name: c.mean_minutes + scenario.turnaround_minutes for c in scenario.complaints}
    ahead = [v for v in state.visits if v.stage in WAITING and (v.start, v.arrived) < turn]
    inside = [v for v in state.visits if v.stage == "consult_start"]
    providers = scenario.calendar.providers
    mean = sum(each.share * means[each.name] for each in scenario.complaints)
    counted = (
        max(len(ahead) + len(inside) - providers + 1 - 0.5 * bool(inside), 0) * mean / providers
    )
    free = [
        max(means[v.complaint] - (state.at - v.since) / timedelta(minutes=1), 0) for v in inside
    ]
    free += [0.0] * (providers - len(inside))
    for each in ahead:
        free[free.index(min(free))] += means[each.complaint]
    booked = minute + (visit.start - state.at) / timedelta(minutes=1)
    opens = max(first for first, _ in scenario.sessions(day.day) if first <= booked) - minute
    return max(counted, opens), max(min(free), opens)


def measure(scenario: Scenario, weeks: int, seed: int, effort: float) -> list[float]:
    estimate = fitted_estimate(scenario, FirstAvailable(scenario), FIRST_NIGHT, HISTORY_WEEKS, seed)
    desk, beliefs = solved_desk(scenario, estimate, effort), believed(scenario, estimate)
    last = FIRST_DAY + timedelta(weeks=weeks, days=-1)
    blind = simulate(scenario, FIRST_DAY, last, desk, seed + 1)
    practice = Practice(scenario.on, FIRST_DAY, seed + 1)
    watching = desk.watching(lambda policy, at: Watch(practice.state_at(at), beliefs(policy.day)))
    live = practice.live(last, watching)
    gaps = np.array([a.profit - b.profit for a, b in zip(live, blind, strict=True)])
    # Days of one week share their patients, so weeks are the samples.
    by_week = gaps.reshape(weeks, -1).mean(axis=1)
    with_readers, without = Results(live), Results(blind)
    return [
        *np.mean(list(misses(blind[:40], beliefs)), axis=0),
        without.profit,
        gaps.mean(),
        by_week.std(ddof=1) / np.sqrt(weeks),
        with_readers.wait_minutes - without.wait_minutes,
        with_readers.overtime_minutes - without.overtime_minutes,
    ]


def practice_rows(asked: argparse.Namespace) -> Iterator[Row]:
    rows = []
    for number in range(asked.practices):
        generated = generated_practice(TINY if asked.short else number, asked.seed)
        scenario = replace(generated, turnaround_minutes=2.0 * (number % 2)).at_load(generated.load)
        rows.append(measure(scenario, asked.weeks, 100 * asked.seed + number, asked.effort))
        kind = (str(scenario.calendar.providers), f"{scenario.load:.0%}")
        yield *kind, f"{scenario.turnaround_minutes:.0f}", *_cells(rows[-1])
    overall = np.mean(rows, axis=0)
    overall[6] = np.linalg.norm([row[6] for row in rows]) / len(rows)
    yield "Mean", "", "", *_cells(overall)


def late_days(
    providers: int, patience: int, weeks: int, seed: int
) -> tuple[list[ClinicDay], BeliefsByDay]:
    """Days of a practice at 120% load that doubles most slots. Its settings misstate patience."""
    usual = Scenario()
    stated = replace(usual, calendar=usual.calendar.model_copy(update={"providers": providers}))
    booking = usual.booking.model_copy(update={"patience_minutes": patience})
    scenario = replace(stated, booking=booking).at_load(1.2)
    desk = FirstAvailable(scenario, held=0, doubled=0.6)
    estimate = fitted_estimate(scenario, desk, FIRST_NIGHT, 8, seed)
    days = simulate(
        scenario, FIRST_DAY, FIRST_DAY + timedelta(weeks=weeks, days=-1), desk, seed + 1
    )
    return days, believed(stated, estimate)


def late_rows(asked: argparse.Namespace) -> Iterator[Row]:
    for number, (providers, patience) in enumerate([(1, 45), (1, 25), (2, 70)][: asked.practices]):
        days, beliefs = late_days(providers, patience, min(asked.weeks, 8), asked.seed + 2 * number)
        for leaving in ("Seen", "Unseen"):
            found = list(misses(days, beliefs, sees_leaving=leaving == "Seen"))
            *errors, covered = np.mean(found, axis=0)
            yield (
                str(providers),
                str(patience),
                leaving,
                *(f"{e:.2f}" for e in errors),
                f"{covered:.0%}",
            )


def _cells(figures: Sequence[float]) -> Row:
    forms = "{:.2f}|{:.2f}|{:.2f}|{:.0%}|{:,.0f}|{:+.1f} ({:.1f})|{:+.1f}|{:+.1f}"
    return forms.format(*figures).split("|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--practices", type=int, default=6)
    parser.add_argument("--weeks", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--effort", type=float, default=1.0)
    run = start(parser, practices=1, weeks=2, effort=0.01)
    run.write(FORECASTS, practice_rows(run.options))
    run.write(LATE_DAYS, islice(late_rows(run.options), 1 if run.short else None))


if __name__ == "__main__":
    main()
