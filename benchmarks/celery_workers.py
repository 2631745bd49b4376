"""Two Celery workers with no shared folder publish four calendars; one is killed mid-solve.

Runs the Compose stack's own commands natively, so it needs the tests' programs. Exits with
status 1 unless the policies are those of an undisturbed night, each published once.
"""

import sys
import tempfile
import time
from collections import Counter
from datetime import date, timedelta
from pathlib import Path

from clinicloop.clinic import Clinic
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import live_versions, load_document, versions
from clinicloop.warehouse.policies.candidates import night_candidates
from tests.clinicloop.histories import store_history
from tests.dags.clinics import settings_text
from tests.docker.stack import PROGRAMS, Container, Stack
from tests.servers.airflow import AirflowApi
from tests.servers.process import find_program, wait_until

CALENDARS = ("east", "north", "south", "west")
HORIZON_DAYS = 4
LOST_WORKER_SECONDS = 30
PUBLISH = "clinicloop_publish"
SETTINGS = settings_text(CALENDARS, "[airflow]\nretry_delay_seconds = 1", HORIZON_DAYS, effort=0.1)
VARIABLES = {
    "COMPOSE_PROFILES": "celery",
    "AIRFLOW_EXECUTOR": "CeleryExecutor",
    "WORKERS": "2",
    "WORKER_CONCURRENCY": "1",
    "LOST_WORKER_SECONDS": str(LOST_WORKER_SECONDS),
}


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def add_history(clinic: Clinic, last: date) -> None:
    for calendar in CALENDARS:
        store_history(clinic, last - timedelta(weeks=5), last, calendar=calendar)


def policies(clinic: Clinic) -> dict[tuple[str, date], object]:
    return {
        (calendar, live.day): load_document(clinic, live)["policy"]
        for calendar in CALENDARS
        for live in live_versions(clinic, calendar, date.min, date.max)
    }


def undisturbed_policies(last: date, through: date) -> dict[tuple[str, date], object]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "clinic.toml").write_text(SETTINGS)
        with Clinic.open(Path(folder), f"sqlite:///{folder}/warehouse.sqlite") as clinic:
            add_history(clinic, last)
            run_night(clinic, through)
            return policies(clinic)


def solves_taken(worker: Container) -> list[str]:
    """By the logs in the worker's own folder, oldest first."""
    logs = sorted(
        worker.root.rglob("task_id=calendar.solve/*/*.log"), key=lambda p: p.stat().st_mtime
    )
    return [CALENDARS[int(log.parent.name.removeprefix("map_index="))] for log in logs]


def half_solved(clinic: Clinic, worker: Container, through: date) -> str | None:
    """The worker's calendar, once some of its weekdays are stored and some are not."""
    for calendar in solves_taken(worker):
        with clinic.warehouse.read() as connection:
            if 0 < len(night_candidates(connection, calendar, through)) < HORIZON_DAYS - 1:
                return calendar
    return None


def run(stack: Stack, clinic: Clinic) -> list[tuple[str, object, object]]:
    yesterday = clinic.settings.today() - timedelta(days=1)
    add_history(clinic, yesterday)
    say("Starting Redis, Airflow and two workers ...")
    stack.up("airflow-worker", "airflow-dag-processor")
    stack.up("airflow-scheduler")
    airflow = AirflowApi(stack.url(8080), stack.secrets["AIRFLOW_ADMIN_PASSWORD"])
    victim, survivor = (stack.containers[f"airflow-worker-{number}"] for number in (1, 2))

    say("Estimating ...")
    airflow.finished_run("clinicloop_estimate")
    through = date.fromisoformat(airflow.first_estimate_event()["extra"]["through"])
    calendar = wait_until(lambda: half_solved(clinic, victim, through), "a solve to kill", 900)
    victim.kill()
    killed_at = time.monotonic()
    say(f"Killed worker 1 while it solved {calendar} ...")
    state = airflow.finished_run(PUBLISH)["state"]
    say(f"The run ended {time.monotonic() - killed_at:.0f} s later. Solving again, undisturbed ...")

    solves = [task for task in airflow.tasks(PUBLISH) if task["task_id"] == "calendar.solve"]
    tries = {task["rendered_map_index"]: task["try_number"] for task in solves}
    published, expected = policies(clinic), undisturbed_policies(yesterday, through)
    copies = Counter(len(versions(clinic, name, day)) for name, day in published)
    days = len(CALENDARS) * HORIZON_DAYS
    return [
        ("State of the run", state, "success"),
        ("Tries of the killed solve", tries[calendar], 2),
        ("Finished by the other worker", calendar in solves_taken(survivor), True),
        ("Days with a live policy", len(published), days),
        ("Days with exactly one version", copies[1], days),
        (
            "Policies equal to an undisturbed night's",
            sum(published.get(key) == policy for key, policy in expected.items()),
            days,
        ),
    ]


def main() -> None:
    if missing := [program for program in PROGRAMS if not find_program(program)]:
        sys.exit(f"error: install {', '.join(missing)} first.")
    with Stack(SETTINGS, **VARIABLES) as stack:
        stack.up("postgres")
        url = stack.services["listener"]["environment"]["CLINICLOOP_DATABASE_URL"]
        native_url = stack.containers["postgres"].translate(url)
        with Clinic.open(stack.folder / "clinic", native_url) as clinic:
            rows = run(stack, clinic)
    print(f"{'':42}{'measured':>10}{'target':>10}")
    for name, measured, target in rows:
        print(f"{name:42}{measured!s:>10}{target!s:>10}")
    sys.exit(any(measured != target for _, measured, target in rows))


if __name__ == "__main__":
    main()
