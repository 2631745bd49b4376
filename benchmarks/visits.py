"""Reads to visits: accuracy on real and simulated reads, speed, a night, and pruning."""

import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.reference import ABSENT, reference_folder
from benchmarks.reporting import Aside, Row, Table, show, start
from benchmarks.true_visits import true_visits
from clinicloop.clinic import Clinic, sqlite_url
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.day import ClinicDay
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.readers import reader_feed
from clinicloop.simulation.records import appointment_records
from clinicloop.simulation.scenario import Scenario
from clinicloop.visits.queries import load_visits
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.records.store import store_records
from clinicloop.warehouse.visits.retention import prune_reads
from tests.ingest.presence.wards import Ward, measured_and_true, stays_of_trial
from tests.servers.postgres import Postgres
from tests.servers.process import find_program

SCENARIO = Scenario()
FIRST_DAY = date(2026, 3, 2)
WARDS = {
    "every 2 s, lost in runs of four": Ward(2, "bursts"),
    "every 5 s at random, no strength": Ward(5, "poisson", wrong_db=None),
    "every 15 s, a new badge each visit": Ward(15, badges=24),
    "every 15 s in rooms and 1 s outside": Ward(1, badges=24, every_in_rooms=15),
    "every 2 s, exam rooms only, no strength": Ward(2, zones=("a", "b"), wrong_db=None),
    "every 5 s, no staff badge": Ward(5, staff=False),
    "every 20 s at random": Ward(20, "poisson"),
}
TRIALS = Table("visits.trials", ("Real reads", "Trials that come out as one stay"))
LENGTHS = Table("visits.lengths", ("Simulated reads", "Visits", "Within a minute", "Mean error"))
SPEED = ("Case", "Measured")


class Score(NamedTuple):
    visits: int
    within_a_minute: float  # a missing or censored length counts as wrong
    mean_error: float
    false_no_shows: int


def open_days(count: int, seed: int) -> list[ClinicDay]:
    last = SCENARIO.open_days(FIRST_DAY, FIRST_DAY + timedelta(days=2 * count + 7))[count - 1]
    return simulate(SCENARIO, FIRST_DAY, last, seed=seed)


def new_clinic(folder: Path, url: str | None = None) -> Clinic:
    home = Path(tempfile.mkdtemp(dir=folder))
    (home / "clinic.toml").write_text(settings_text(SCENARIO))
    return Clinic.open(home, url or sqlite_url(home))


def store_days(clinic: Clinic, days: Sequence[ClinicDay], read_seconds: float, seed: int) -> int:
    """With every fault, and a practice system that never says who came. Returns the reads."""
    feed = reader_feed(days, read_seconds=read_seconds, seed=seed)
    records = appointment_records(days, feed.tags, outcomes=False)
    for part in (records, feed.signals, feed.tag_reads()):
        store_records(clinic.warehouse, part)
    return len(feed.reads)


def score(clinic: Clinic, days: Sequence[ClinicDay]) -> Score:
    truth = true_visits(days).query("outcome == 'seen'")
    found = load_visits(clinic, "main", days[-1].day).set_index("appointment_id").loc[truth.index]
    minutes = found["minutes"].mask(found["censored"])
    return Score(
        len(truth),
        float(((minutes - truth["minutes"]).abs() <= 1).mean()),
        float(minutes.mean() / truth["minutes"].mean() - 1),
        int((found["outcome"] == "noshow").sum()),
    )


def accuracy(folder: Path, read_seconds: float, days: int, seed: int) -> Score:
    simulated = open_days(days, seed)
    with new_clinic(folder) as clinic:
        store_days(clinic, simulated, read_seconds, seed)
        refresh_visits(clinic)
        return score(clinic, simulated)


def timed(clinic: Clinic, clock: Callable[[], float] = time.process_time) -> float:
    """By default in processor time, which other programs disturb least; one thread does it all."""
    began = clock()
    refresh_visits(clinic)
    return clock() - began


def target(text: str, met: bool) -> Aside:
    return Aside(f"target: {text}" + ", missed" * (not met))


def lengths_row(what: str, visits: int, within_a_minute: float, mean_error: float) -> Row:
    met = target("95%, 2%", within_a_minute >= 0.95 and abs(mean_error) <= 0.02)
    return what, f"{visits:,}", f"{within_a_minute:.1%}", f"{mean_error:+z.1%}", met


def real_trials(reference: Path) -> Row:
    trials = pd.read_csv(reference / "data" / "rfid-reads-one-room.csv").groupby("trial")
    whole = sum(len(stays_of_trial(trial)) == 1 for _, trial in trials)
    return (
        "A worn tag in one room",
        f"{whole} of {len(trials)}",
        target("all", whole == len(trials)),
    )


def simulated_lengths(folder: Path, *, short: bool) -> Iterator[Row]:
    seeds = (21,) if short else (21, 22, 23)
    for read_seconds, days in [(30, 1)] if short else [(1, 2), (5, 6), (15, 10), (30, 10)]:
        scores = [accuracy(folder, read_seconds, days, seed) for seed in seeds]
        counts = [each.visits for each in scores]
        yield lengths_row(
            f"Clinic, every {read_seconds} s",
            sum(counts),
            float(np.average([each.within_a_minute for each in scores], weights=counts)),
            float(np.average([each.mean_error for each in scores], weights=counts)),
        )
    for what, ward in WARDS.items():
        measured, true = measured_and_true(ward, range(200, 201 if short else 210))
        near = float(np.mean(abs(measured - true) <= 1))
        yield lengths_row(f"Ward, {what}", len(true), near, np.nanmean(measured) / true.mean() - 1)


def speed(folder: Path, history: int, read_seconds: float) -> Iterator[Row]:
    *days, next_day = open_days(history + 1, seed=11)

    def short_run() -> tuple[int, float]:
        with new_clinic(folder) as clinic:
            return store_days(clinic, days[-max(history // 10, 1) :], read_seconds, seed=11), timed(
                clinic
            )

    few, _ = short_run()  # warms up
    with new_clinic(folder) as clinic:
        many = store_days(clinic, days, read_seconds, seed=11)
        # The machine's pace drifts, so the short runs stand on both sides of the long one.
        times = [short_run()[1] for _ in range(2)]
        seconds = timed(clinic)
        times += [short_run()[1] for _ in range(2)]
        yield speed_row(many, "SQLite, processor time", seconds)
        ratio = 10 * (seconds / many) / (sum(times) / len(times) / few)
        yield "Ten times the reads", f"{ratio:.1f} times as long", target("12 times", ratio <= 12)
        yield from night(clinic, next_day, len(days))
        yield pruning(clinic, next_day.day)
    with Postgres() as server, new_clinic(folder, server.create_database()) as clinic:
        many = store_days(clinic, days, read_seconds, seed=11)
        yield speed_row(many, "PostgreSQL, elapsed time", timed(clinic, time.perf_counter))


def speed_row(reads: int, how: str, seconds: float) -> Row:
    met = target("15 s a million", seconds / reads < 15e-6)
    return f"{reads:,} reads, {how}", f"{seconds:.1f} s", met


def night(clinic: Clinic, day: ClinicDay, history: int) -> Iterator[Row]:
    store_days(clinic, [day], 5, seed=11)
    rebuilt = refresh_visits(clinic).days
    # A day's reads belong to two UTC days at most, and each of those to three clinic days.
    yield f"Days rebuilt for one new day after {history}", str(rebuilt), target("4", rebuilt <= 4)
    idle = refresh_visits(clinic).days
    yield "Days rebuilt with nothing new", str(idle), target("0", idle == 0)


def pruning(clinic: Clinic, last: date) -> Row:
    """Then a new provider's badge and a new alias have all of history rebuilt."""
    before = load_visits(clinic, "main", last)
    pruned = prune_reads(
        clinic.warehouse,
        clinic.settings,
        last + timedelta(days=clinic.settings.rfid.keep_reads_days - 30),
    )
    calendar = SCENARIO.calendar.model_copy(update={"aliases": ("x",)})
    text = settings_text(replace(SCENARIO, calendar=calendar))
    (clinic.home / "clinic.toml").write_text(text + 'D0C = "main"\n')
    with Clinic.open(clinic.home, sqlite_url(clinic.home)) as changed:
        refresh_visits(changed)
        after = load_visits(changed, "main", last)
    differ = pd.concat([before, after]).drop_duplicates(keep=False)["appointment_id"].nunique()
    what = f"Visits changed by pruning {pruned:,} reads and rebuilding"
    return what, f"{differ} of {len(before):,}", target("0", pruned > 0 and differ == 0)


def main() -> None:
    run = start()
    if reference := reference_folder():
        run.write(TRIALS, [real_trials(reference)])
    else:
        print(f"Real trials: {ABSENT}")
    with tempfile.TemporaryDirectory() as name:
        run.write(LENGTHS, simulated_lengths(Path(name), short=run.short))
        if find_program("initdb"):
            show(SPEED, speed(Path(name), *((1, 60) if run.short else (42, 5))))
        else:
            print("Speed: PostgreSQL is not installed")


if __name__ == "__main__":
    main()
