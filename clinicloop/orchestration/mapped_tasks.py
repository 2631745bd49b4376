"""The body of the tasks that are mapped over calendars: one step of the pipeline each."""

import json
import os
import sys
from datetime import date
from typing import Any

from airflow.sdk import get_current_context
from airflow.sdk.configuration import conf
from airflow.sdk.exceptions import AirflowSkipException

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, WarehouseUnavailableError
from clinicloop.orchestration.batches import Batch, NightKey, title
from clinicloop.orchestration.reporting import failure, log, open_clinic, report, report_lines
from clinicloop.pipeline import steps
from clinicloop.pipeline.report.night import night_report
from clinicloop.pipeline.report.parts import wrapped
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.policies.nights import find_night

FINISHED = "finished"  # the XCom key of the nights that a task got through
_REPORTING_STEPS = ("fit_estimates", "publish_policies")  # the last of each DAG
_CLEAR = "Once that is mended, clear this task, and it runs the night again."


class Finished(NightKey):
    figures: dict[str, Any]
    """The figures of this step and of those before it."""
    headline: str


def run_step(step: str, batch: Batch, after: str | None = None) -> None:
    """Runs a step for each night of the batch that got through the task `after`.

    A night that fails holds back no other: the task goes on, and fails at its end.
    """
    instance = get_current_context()["ti"]
    nights = [Finished(**night, figures={}, headline="") for night in batch["nights"]]
    if after is not None:
        nights = instance.xcom_pull(after, key=FINISHED, map_indexes=instance.map_index)
        if not nights:
            raise AirflowSkipException("An earlier step of this calendar failed; see its log.")
    share_cores(batch["batches_in_run"])
    finished: list[Finished] = []
    reasons: list[str] = []
    ending: list[str] = []
    retry = False
    try:
        with open_clinic() as clinic:
            for night in nights:
                try:
                    finished.append(_run_night(clinic, step, night))
                except WarehouseUnavailableError:
                    raise
                except Exception as error:
                    reasons.append(_record_failure(clinic, step, night, error))
                    ending += wrapped(reasons[-1])
                    retry |= not isinstance(error, ClinicError)
            for night in finished if step in _REPORTING_STEPS else ():
                own = night_report(clinic, night["calendar"], date.fromisoformat(night["through"]))
                night["headline"] = own.headline
                report_lines(own._replace(trouble=None).text())
                if own.trouble and night["figures"].get("held"):
                    reasons.append(f"{title(night)} is held: {' '.join(own.trouble.lines)}")
                    ending += [f"Calendar {own.calendar}", *own.trouble.text()]
    finally:
        instance.xcom_push(FINISHED, finished)
    if reasons:
        raise failure(reasons, retry=retry, ending=ending if retry else [*ending, _CLEAR])


def share_cores(batches_in_run: int) -> None:
    """Divide the cores among the solves that run side by side, unless NUMBA_NUM_THREADS is set."""
    if "Celery" in conf.get("core", "executor", fallback=""):
        slots = conf.getint("celery", "worker_concurrency", fallback=16)
    else:
        slots = conf.getint("core", "parallelism", fallback=32)
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    side_by_side = min(batches_in_run, slots or batches_in_run)
    os.environ.setdefault("NUMBA_NUM_THREADS", str(max(1, cores // side_by_side)))
    if numba := sys.modules.get("numba"):  # It read the variable when it was imported.
        numba.config.reload_config()


def _run_night(clinic: Clinic, step: str, night: Finished) -> Finished:
    """Runs a night's step, and after a hold or a failure the steps before it too.

    So clearing the red task is enough, whether a limit, a cost or the records have changed.
    """
    calendar, through = night["calendar"], date.fromisoformat(night["through"])
    with clinic.warehouse.read() as connection:
        stored = find_night(connection, calendar, through)
    due, figures = [step], night["figures"]
    if stored and stored.state in ("held", "failed"):
        order = list(steps.CALENDAR_STEPS)
        due, figures = order[: order.index(step) + 1], {}
        refresh_visits(clinic)
    for each in due:
        report(f"{title(night)}: {steps.CALENDAR_STEPS[each]}")
        figures = figures | getattr(steps, each)(clinic, calendar, through)
    return {**night, "figures": json.loads(json.dumps(figures, default=str))}


def _record_failure(clinic: Clinic, step: str, night: NightKey, error: Exception) -> str:
    message = steps.cause_of(error, night["calendar"])
    if not isinstance(error, ClinicError):
        log.error("A fault in clinicloop or in the machine", exc_info=error)
    through = date.fromisoformat(night["through"])
    steps.record_failure(clinic, night["calendar"], through, steps.CALENDAR_STEPS[step], message)
    return f"{title(night)}: {message}"
