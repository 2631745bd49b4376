"""The processor time of a group's openings: python -m benchmarks.openings"""

import gc
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

from fastapi.testclient import TestClient

from benchmarks.full_clinics import COMPLAINTS, WEEK, make_home
from benchmarks.offers import diary
from benchmarks.reporting import Aside, Row, Table, start
from clinicloop.api.app import create_app
from clinicloop.clinic import Clinic
from clinicloop.common.dates import time_of_minute
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import horizon_versions
from clinicloop.settings.file import parse_settings
from clinicloop.warehouse.policies.versions import carry_forward
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment

DAYS = 30
COSTS = Table("openings", ("Since the last list", "Order", "Openings", "Core-seconds"), timed=True)


def make_group(clinic: Clinic, calendars: int) -> datetime:
    """Gives more calendars the first one's policies, and all a diary that thins out with time.

    Returns ten o'clock on the next open day.
    """
    today, (first, *_) = clinic.settings.today(), clinic.settings.calendars
    run_night(clinic, today - timedelta(1))
    names, live = [f"partner{n}" for n in range(1, calendars)], horizon_versions(clinic, first)
    with clinic.warehouse.write() as connection:
        for each in (version._replace(calendar=name) for name in names for version in live):
            carry_forward(connection, each, each.day)
    tables = "".join(f"[calendars.{name}]\nhours = {{ {WEEK} }}\n" for name in names)
    clinic.settings = settings = parse_settings((clinic.home / "clinic.toml").read_text() + tables)
    day = settings.open_days(first, today + timedelta(1), today + timedelta(7))[0]
    now = datetime.combine(today, time_of_minute(0), settings.zone)
    booked = list(enumerate(diary(clinic, first, now)))
    records = (
        each._replace(appointment_id=f"{name}-{number}", calendar=name)
        for shift, name in enumerate(settings.calendars)
        for number, each in booked
        if each.start and (number + shift) % 40 > (each.start - now).days
    )
    store_records(clinic.warehouse, records)
    return datetime.combine(day, time_of_minute(10 * 60), settings.zone)


def measure(clinic: Clinic, calendars: int, runs: int) -> Iterator[Row]:
    at, zone = make_group(clinic, calendars), clinic.settings.zone
    api = TestClient(create_app(clinic), base_url="http://127.0.0.1")
    asked = {"date": str(at.date()), "until": str(at.date() + timedelta(DAYS - 1))}

    def pull(order: str) -> tuple[float, int]:
        began = time.process_time()
        query = {"at": at.isoformat(), "order": order, "complaint": [*COMPLAINTS]}
        answer = api.get("/v1/openings", params=asked | query).raise_for_status()
        return time.process_time() - began, answer.content.count(b'"start"')

    def forget() -> None:
        clinic.settings = clinic.settings.model_copy()

    def book_one() -> None:
        day = clinic.settings.open_days("room0", at.date() + timedelta(1), at.date() + timedelta(7))
        start = datetime.combine(day[0], time_of_minute(9 * 60), zone)
        store_records(clinic.warehouse, [Appointment(str(time.time()), start, "booked", "room0")])

    def let_time_pass(minutes: int) -> None:
        nonlocal at
        at += timedelta(minutes=minutes)

    gc.freeze()  # as `clinicloop serve` does
    gc.set_threshold(50_000)
    seconds, count = pull("best")
    yield "No policy is loaded yet", "best", f"{count:,}", f"{seconds:.2f}"
    changes: dict[str, tuple[Callable[[], None], str]] = {
        "Every date has changed": (forget, "target: 1 s"),
        "One date has changed": (book_one, "target: 0.2 s"),
        "A slot has begun": (partial(let_time_pass, 15), ""),
    }
    for order in ("best", "time"):
        pull(order)
        for name, (change, target) in changes.items():
            pulls = []
            for _ in range(runs):
                change()
                pulls.append(pull(order))
            seconds = statistics.median(seconds for seconds, _ in pulls)
            yield name, order, f"{pulls[0][1]:,}", f"{seconds:.2f}", Aside(target)


def main() -> None:
    run = start()
    with tempfile.TemporaryDirectory() as folder:
        settings = f"horizon_days = {DAYS + 7}\nsolver = {{ effort = 0.02 }}"
        make_home(Path(folder), calendars=1, weeks=6, settings=settings)
        with Clinic.open(Path(folder)) as clinic:
            run.write(COSTS, measure(clinic, *((2, 1) if run.short else (10, 5))))


if __name__ == "__main__":
    main()
