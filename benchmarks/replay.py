"""The gain that "What would change" states, beside the gain that a simulated practice truly has.

The practice runs in `clinicloop.simulation`, which shares no code with the replay's simulator. See
docs/background/loop.md.
"""

import argparse
import time
from collections.abc import Iterator, Sequence
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.practices import FIRST_DAY, FIRST_NIGHT, LOADS, TINY, generated_practice
from benchmarks.reporting import Aside, Row, Table, start
from benchmarks.simulated_policies import fitted_estimate, solved_desk
from clinicloop.clinic import Clinic, sqlite_url
from clinicloop.comparing.outcomes import Figure
from clinicloop.comparing.replay.replaying import replay
from clinicloop.comparing.replay.report import ADVICE
from clinicloop.pipeline.groups import fitted_group
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.desks import FirstAvailable
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.records import appointment_records, stage_events
from clinicloop.simulation.results import Results
from clinicloop.simulation.scenario import Scenario
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment, StageEvent

LEARNING, REPLAYED = timedelta(weeks=4), timedelta(weeks=8)
LAST_DAY = FIRST_DAY + REPLAYED - timedelta(days=1)
OPEN_DAYS_A_WEEK = 5
GAINS = Table("replay", ("Load", "Providers", "True gain (s.e.)", "Full records", "Bare export"))


def as_exported(records: Sequence[Appointment]) -> list[Appointment]:
    """With no windows, no times of arrival or cancelling, and no word of those who got no slot."""
    blank = dict.fromkeys(("wanted_from", "wanted_until", "arrived_at", "cancelled_at"))
    latest = {each.appointment_id: each for each in records if each.status != "declined"}
    return [each._replace(updated_at=None, **blank) for each in latest.values()]


def stated_gain(
    scenario: Scenario, records: Sequence[Appointment | StageEvent], effort: float
) -> tuple[Figure | None, float]:
    """The gain that the replay states for live advice, and the CPU seconds taken."""
    with TemporaryDirectory() as folder:
        home, calendar = Path(folder), scenario.calendar_name
        (home / "clinic.toml").write_text(
            f"{settings_text(scenario, readers=False)}[solver]\neffort = {effort}\n"
        )
        with Clinic.open(home, sqlite_url(home)) as clinic:
            store_records(clinic.warehouse, records)
            refresh_visits(clinic)
            group, began = fitted_group(clinic, calendar, LAST_DAY), time.process_time()
            gains = replay(clinic, group, lambda *_: None).replays[0].gains
    seconds, advice = time.process_time() - began, gains and gains.outcome(ADVICE)
    return advice and advice.figures["profit"], seconds


def _text(gain: Figure | None) -> str:
    return (
        f"{gain.change:+,.0f} \N{PLUS-MINUS SIGN} {gain.high - gain.change:,.0f}"
        if gain
        else "None"
    )


def practice_rows(options: argparse.Namespace) -> Iterator[Row]:
    first = LAST_DAY - timedelta(weeks=options.weeks, days=-1)
    for number in sorted(options.practices, key=lambda n: (n % len(LOADS), n % 3)):
        scenario, seed = generated_practice(number, options.seed), 1000 * options.seed + number
        desk = FirstAvailable(scenario)
        days = simulate(scenario, first - LEARNING, LAST_DAY, desk, seed)
        advice = solved_desk(
            scenario, fitted_estimate(scenario, desk, FIRST_NIGHT, 4, seed), options.effort / 4
        )
        advised = Results(simulate(scenario, first, LAST_DAY, advice, seed))
        lead = advised.lead_over(Results([day for day in days if day.day >= first]))
        cells = [f"{scenario.load:.0%}", str(scenario.calendar.providers)]
        cells.append("{:+,.0f} ({:,.0f})".format(*(OPEN_DAYS_A_WEEK * each for each in lead)))
        records = appointment_records(days)
        full, took = stated_gain(scenario, [*records, *stage_events(days)], options.effort)
        bare, took_bare = stated_gain(scenario, as_exported(records), options.effort)
        yield *cells, _text(full), _text(bare), Aside(f"{took:.0f} and {took_bare:.0f} core-s")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.replay", description=__doc__)
    parser.add_argument("--practices", type=int, nargs="+", default=range(8), metavar="N")
    parser.add_argument("--seed", type=int, default=0, help="other practices and patients")
    parser.add_argument("--weeks", type=int, default=REPLAYED.days // 7, help="that are replayed")
    parser.add_argument("--effort", type=float, default=1.0, help="solver.effort")
    run = start(parser, practices=[TINY], weeks=2, effort=0.04)
    print("All simulated. The gain of live advice, in profit a week.")
    run.write(GAINS, practice_rows(run.options))


if __name__ == "__main__":
    main()
