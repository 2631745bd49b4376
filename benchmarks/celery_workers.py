"""Two Celery workers with no shared folder publish four calendars; one is killed mid-solve.

Runs the Compose stack's own commands natively, so it needs the tests' programs. Exits with
status 1 unless the policies are those of an undisturbed night, each published once.
"""

import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path

from benchmarks.reporting import show, start
from clinicloop.clinic import Clinic
from clinicloop.common.terminal import note
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import live_versions, load_document, versions
from clinicloop.warehouse.policies.nights import find_night
from tests.clinicloop.histories import store_history
from tests.dags.clinics import settings_text
from tests.docker.stack import PROGRAMS, Container, Stack
from tests.servers.airflow import AirflowApi
from tests.servers.process import find_program, wait_until

CALENDARS = ("east", "north", "south", "west")
PUBLISH = "clinicloop_publish"
RETRY_SOON = "[airflow]\nretry_delay_seconds = 1"
VARIABLES = {
    "COMPOSE_PROFILES": "celery",
    "AIRFLOW_EXECUTOR": "CeleryExecutor",
    "WORKERS": "2",
    "WORKER_CONCURRENCY": "1",
    "LOST_WORKER_SECONDS": "30",
}
_WORKERS = ("airflow-worker-1", "airflow-worker-2")

Check = tuple[str, object, object]
"""What is checked, what was found, and what should be."""


@contextmanager
def clinic_of(stack: Stack) -> Iterator[Clinic]:
    stack.up("postgres")
    url = stack.services["listener"]["environment"]["CLINICLOOP_DATABASE_URL"]
    with Clinic.open(stack.folder / "clinic", stack.containers["postgres"].translate(url)) as own:
        yield own


def add_history(clinic: Clinic, last: date) -> None:
    for calendar in clinic.settings.calendars:
        store_history(clinic, last - timedelta(weeks=5), last, calendar=calendar)


def policies(clinic: Clinic) -> dict[tuple[str, date], object]:
    return {
        (calendar, live.day): load_document(clinic, live)["diary"]
        for calendar in clinic.settings.calendars
        for live in live_versions(clinic, calendar, date.min, date.max)
    }


def undisturbed_policies(home: Path, last: date, through: date) -> dict[tuple[str, date], object]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Clinic.open(home, f"sqlite:///{folder}/warehouse.sqlite") as clinic,
    ):
        add_history(clinic, last)
        run_night(clinic, through)
        return policies(clinic)


def solves_begun(clinic: Clinic, worker: Container) -> list[str]:
    """The calendars that the logs in the worker's own folder say it has begun to solve."""
    logs = "".join(log.read_text() for log in worker.root.rglob("task_id=calendar.solve/*/*.log"))
    return [name for name in clinic.settings.calendars if f"{name} through" in logs]


def night_with_a_killed_worker(stack: Stack, clinic: Clinic, last: date) -> list[Check]:
    """Starts Airflow over a warehouse that has the history up to `last`."""
    note("Starting Redis, Airflow and two workers ...")
    stack.up("airflow-worker", "airflow-dag-processor")
    stack.up("airflow-scheduler")
    airflow = AirflowApi(stack.url(8080), stack.secrets["AIRFLOW_ADMIN_PASSWORD"])
    workers = [stack.containers[name] for name in _WORKERS]

    def first_solve() -> tuple[Container, str] | None:
        return next(((each, name) for each in workers for name in solves_begun(clinic, each)), None)

    victim, calendar = wait_until(first_solve, "a solve to kill", 900)
    victim.kill()
    killed_at, (survivor,) = time.monotonic(), set(workers) - {victim}
    through = date.fromisoformat(airflow.first_estimate_event()["extra"]["through"])
    with clinic.warehouse.read() as connection:
        when_killed = find_night(connection, calendar, through)
    note(f"Killed {victim.label} while it solved {calendar} ...")
    state = airflow.finished_run(PUBLISH)["state"]
    note(f"The run ended {time.monotonic() - killed_at:.0f} s later. Solving it undisturbed ...")

    solves = [task for task in airflow.tasks(PUBLISH) if task["task_id"] == "calendar.solve"]
    tries = {task["rendered_map_index"].split()[0]: task["try_number"] for task in solves}
    published, expected = policies(clinic), undisturbed_policies(clinic.home, last, through)
    copies = Counter(len(versions(clinic, name, day)) for name, day in published)
    same = sum(published.get(key) == policy for key, policy in expected.items())
    days = len(clinic.settings.calendars) * clinic.settings.least_horizon_days
    return [
        ("State of the killed solve's night", when_killed and when_killed.state, "estimated"),
        ("State of the run", state, "success"),
        ("Tries of the killed solve", tries[calendar], 2),
        ("Finished by the other worker", calendar in solves_begun(clinic, survivor), True),
        ("Days with a live policy", len(published), days),
        ("Days with exactly one version", copies[1], days),
        ("Policies equal to an undisturbed night's", same, days),
    ]


def main() -> int:
    calendars = CALENDARS[: 1 if start().short else None]
    if missing := [program for program in PROGRAMS if not find_program(program)]:
        sys.exit(f"error: install {', '.join(missing)} first.")
    settings = settings_text(calendars, RETRY_SOON, horizon_days=4, effort=0.1)
    with Stack(settings, **VARIABLES) as stack, clinic_of(stack) as clinic:
        yesterday = clinic.settings.today() - timedelta(days=1)
        add_history(clinic, yesterday)
        checks = night_with_a_killed_worker(stack, clinic, yesterday)
    show(("Check", "Measured", "Target"), ([*map(str, each)] for each in checks))
    return any(measured != target for _, measured, target in checks)


if __name__ == "__main__":
    sys.exit(main())
