"""Reads to visits: accuracy on the simulated clinic, speed, and what a night costs."""

import tempfile
import time
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from pathlib import Path
from statistics import median
from typing import NamedTuple, TypeVar

from clinicloop.clinic import Clinic
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.day import ClinicDay, simulate
from clinicloop.simulation.readers import reader_feed
from clinicloop.simulation.records import appointment_records, true_visits
from clinicloop.simulation.scenario import Scenario
from clinicloop.visits.bookings import current_bookings
from clinicloop.visits.queries import load_visits
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.store import store_records

SCENARIO = Scenario()
FIRST_DAY = date(2026, 3, 2)

Result = TypeVar("Result")


class Score(NamedTuple):
    visits: int
    within_a_minute: float  # a missing or censored length counts as wrong
    mean_error: float
    false_no_shows: int


def open_days(count: int, seed: int) -> list[ClinicDay]:
    last = SCENARIO.open_days(FIRST_DAY, FIRST_DAY + timedelta(days=2 * count + 7))[count - 1]
    return simulate(SCENARIO, FIRST_DAY, last, seed=seed)


def new_clinic(folder: Path) -> Clinic:
    home = Path(tempfile.mkdtemp(dir=folder))
    (home / "clinic.toml").write_text(settings_text(SCENARIO))
    return Clinic.open(home, f"sqlite:///{home / 'warehouse.sqlite'}")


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


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    """In processor time, which other programs disturb least; all the work is on one thread."""
    began = time.process_time()
    return work(), time.process_time() - began


def report(what: str, measured: str, target: str) -> None:
    print(f"| {what} | {measured} | {target} |", flush=True)


def report_score(read_seconds: float, found: Score) -> None:
    report(
        f"A read every {read_seconds} s, {found.visits:,} visits: within 1 min; error of mean",
        f"{found.within_a_minute:.1%}; {found.mean_error:+.1%}",
        "95%; 2%",
    )


def speed(folder: Path) -> None:
    *days, next_day = open_days(43, seed=11)
    with new_clinic(folder) as clinic:
        store_days(clinic, days[:2], 5, seed=11)
        refresh_visits(clinic)  # warms up
    with new_clinic(folder) as clinic:
        few = store_days(clinic, days[:4], 5, seed=11)
        _, short = timed(lambda: refresh_visits(clinic))
    with new_clinic(folder) as clinic:
        many = store_days(clinic, days, 5, seed=11)
        _, long = timed(lambda: refresh_visits(clinic))
        report_score(5, score(clinic, days))
        report(f"{many:,} reads to visits", f"{long:.1f} s", "15 s a million")
        ratio = 10 * (long / many) / (short / few)
        report(f"Time for ten times the reads (from {few:,})", f"{ratio:.1f} times", "12 times")
        store_days(clinic, [next_day], 5, seed=11)
        night, seconds = timed(lambda: refresh_visits(clinic))
        rebuilt = f"{night.days} days rebuilt in {seconds:.2f} s"
        report(f"One new day after {len(days)}", rebuilt, "it and its neighbours")
        times = [
            timed(lambda day=each.day: current_bookings(clinic, "main", day, day))[1]
            for each in days * 5
        ]
        report("A day's current bookings, median", f"{1000 * median(times):.1f} ms", "")


def main() -> None:
    print("| Case | Measured | Target |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        speed(folder)
        for read_seconds, days in ((1, 5), (15, 30), (30, 30)):
            report_score(read_seconds, accuracy(folder, read_seconds, days, seed=12))


if __name__ == "__main__":
    main()
