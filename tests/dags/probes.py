"""Functions that the tests run inside Airflow's process: questions to it, and injected faults."""

import sys
import threading
import time
from datetime import datetime, timedelta
from pathlib import Path
from unittest.mock import patch

from tests.servers.airflow import load_dags


def describe_dags():
    return {
        dag_id: {
            "documented": bool(dag.doc_md)
            and all(task.doc_md for task in dag.tasks if not task.task_id.startswith("calendar.")),
            "zone": str(getattr(dag.timetable, "timezone", None)),
            "cron": getattr(dag.timetable, "expression", None),
            "params": list(dag.params),
            "limits": {(task.retries, task.execution_timeout) for task in dag.tasks},
        }
        for dag_id, dag in load_dags().items()
    }


def heavy_modules_after_parsing():
    load_dags()
    return {"numba", "pandas", "scipy", "solver", "estimation"} & sys.modules.keys()


def nightly_starts(year):
    import pendulum
    from airflow.serialization.encoders import coerce_to_core_timetable
    from airflow.timetables.base import TimeRestriction

    timetable = coerce_to_core_timetable(load_dags()["clinicloop_estimate"].timetable)
    first = pendulum.datetime(year, 1, 1)
    within = TimeRestriction(first, first + timedelta(days=365), catchup=True)
    starts, interval = [], None
    while run := timetable.next_dagrun_info(
        last_automated_data_interval=interval, restriction=within
    ):
        starts.append(datetime.fromisoformat(run.logical_date.isoformat()))
        interval = run.data_interval
    return starts


def threads_for(batches_in_run, cores):
    """The threads on which the solver works, once it is imported, as it is in any task."""
    from clinicloop.orchestration.mapped_tasks import share_cores
    from solver.compiled import on_all_cores

    def thread_of(piece):
        time.sleep(0.02)
        return threading.get_ident()

    with patch("os.sched_getaffinity", lambda _: range(cores)):
        share_cores(batches_in_run)
    return len(set(on_all_cores(thread_of, range(2 * cores))))


def lose_the_warehouse_once(clinic, calendar, through):
    from clinicloop.common.errors import WarehouseUnavailableError

    marker = Path(clinic.home, "failed-once")
    if not marker.exists():
        marker.touch()
        raise WarehouseUnavailableError("Cannot use the warehouse.")
    return {}


def hang(clinic, calendar, through):
    time.sleep(600)


def refuse_with_awkward_text(clinic, calendar, through):
    from clinicloop.common.errors import ClinicError

    raise ClinicError("{{ 6 * 7 }} <!channel>\n::group::\x1b[2J %s")
