"""Real Airflow, kept out of the test process: importing it takes over logging and signals."""

import gc
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import httpx

from tests.servers.process import wait_until

DAGS = Path(__file__).resolve().parents[2] / "dags"


@dataclass
class Run:
    state: str
    tasks: dict  # (task id, name of the mapped instance or None) -> state
    tries: dict
    events: dict  # asset name -> the extra of the event that the run emitted
    note: str | None
    log: str


class Airflow:
    """An Airflow home with a migrated database, and one process that runs DAGs in it."""

    def __init__(self, folder):
        self.log_file = folder / "output.log"
        self.environment = {
            "AIRFLOW_HOME": str(folder),
            "AIRFLOW__CORE__DAGS_FOLDER": str(DAGS),
            "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
            "AIRFLOW__CORE__DAGBAG_IMPORT_TIMEOUT": "300",
            "AIRFLOW__LOGGING__COLORED_CONSOLE_LOG": "false",
        }
        self._process = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        self._process.submit(_start, self.environment, self.log_file).result()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.shutdown()

    def call(self, function, home, *arguments, **environment):
        """Calls a module-level function in Airflow's process."""
        environment["CLINICLOOP_HOME"] = str(home)
        return self._process.submit(_call, function, arguments, environment).result(900)

    def run(self, dag_id, home, through=None, logical_date=None, patches=None, **environment):
        """One run by `dag.test()`. `patches` replaces objects, by dotted name, to inject faults."""
        conf = {"through": through} if through else None
        start = self.log_file.stat().st_size
        arguments = (dag_id, conf, logical_date, patches or {})
        outcome = self.call(_run_dag, home, *arguments, **environment)
        return Run(*outcome, log=self.log_file.read_bytes()[start:].decode())


def load_dags():
    from airflow.dag_processing.dagbag import DagBag

    bag = DagBag(DAGS)
    assert not bag.import_errors, bag.import_errors
    return bag.dags


def _start(environment, log_file):
    gc.set_threshold(50_000)
    for name in [name for name in os.environ if name.startswith("AIRFLOW")]:
        del os.environ[name]
    os.environ.update(environment)
    with log_file.open("ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    from airflow.utils import db

    db.initdb()


def _call(function, arguments, environment):
    with patch.dict(os.environ, environment):
        try:
            return function(*arguments)
        finally:
            sys.stdout.flush()


def _run_dag(dag_id, conf, logical_date, patches):
    from airflow.models.asset import AssetEvent
    from airflow.utils.session import create_session
    from sqlalchemy import select

    with ExitStack() as stack:
        for name, replacement in patches.items():
            stack.enter_context(patch(name, replacement))
        run = load_dags()[dag_id].test(run_conf=conf, logical_date=logical_date)
    with create_session() as session:
        instances = {
            (instance.task_id, instance._rendered_map_index): instance
            for instance in run.get_task_instances(session=session)
        }
        events = session.scalars(select(AssetEvent).filter_by(source_run_id=run.run_id))
        return (
            str(run.state),
            {key: str(instance.state) for key, instance in instances.items()},
            {key: instance.try_number for key, instance in instances.items()},
            {event.asset.name: event.extra for event in events},
            session.get(type(run), run.id).note,
        )


class AirflowApi:
    """A running Airflow, through its REST API."""

    def __init__(self, url, password):
        login = {"username": "admin", "password": password}
        self.http = httpx.Client(base_url=url, timeout=120, trust_env=False)
        token = self.http.post("/auth/token", json=login).raise_for_status().json()["access_token"]
        self.http.headers["Authorization"] = f"Bearer {token}"

    def get(self, path, **query):
        return self.http.get(f"/api/v2/{path}", params=query).raise_for_status().json()

    def send(self, method, path, **body):
        """Airflow answers 503, having changed nothing, when its scheduler holds SQLite's lock."""

        def answered():
            response = self.http.request(method, f"/api/v2/{path}", json=body)
            return response.status_code != 503 and response

        return self.wait_for(answered, f"an answer to {method} {path}").raise_for_status().json()

    def runs(self, dag_id):
        return self.get(f"dags/{dag_id}/dagRuns", order_by="id")["dag_runs"]

    def tasks(self, dag_id, run_id="~"):
        path = f"dags/{dag_id}/dagRuns/{run_id}/taskInstances"
        return self.get(path, limit=100)["task_instances"]

    def wait_for(self, condition, what):
        """Asks once a second: each question takes processor time from the run."""
        return wait_until(lambda: condition() or time.sleep(1), what, seconds=900)

    def finished_run(self, dag_id, position=0):
        def finished():
            runs = self.runs(dag_id)[position:]
            return runs and runs[0]["state"] in ("success", "failed") and runs[0]

        self.wait_for(lambda: dag_id in self.dag_ids(), f"{dag_id} to be parsed")
        return self.wait_for(finished, f"a run of {dag_id}")

    def first_estimate_event(self):
        """Airflow answers 500 for an event whose triggered run is still queued."""

        def started():
            return any(run["start_date"] for run in self.runs("clinicloop_publish"))

        self.wait_for(started, "the asset to trigger publication")
        (event,) = self.get("assets/events", source_dag_id="clinicloop_estimate")["asset_events"]
        return event

    def dag_ids(self):
        return {dag["dag_id"] for dag in self.get("dags")["dags"]}
