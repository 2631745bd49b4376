"""The body of the tasks that are mapped over calendars: one step of the pipeline each."""

import json
import logging
import os
import sys
from datetime import date
from typing import Any

from airflow.sdk import get_current_context
from airflow.sdk.configuration import conf
from airflow.sdk.exceptions import AirflowSkipException

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, WarehouseUnavailableError
from clinicloop.orchestration.batches import Batch, NightKey
from clinicloop.orchestration.reporting import as_json, failure, log, open_clinic, report
from clinicloop.pipeline import steps

FINISHED = "finished"  # the XCom key of the nights that a task got through


class Finished(NightKey):
    figures: dict[str, Any]
    """The figures of this step and of those before it."""


def run_step(step: str, batch: Batch, after: str | None = None) -> None:
    """Runs a step for each night of the batch that got through the task `after`.

    A night that fails holds back no other: the task goes on, and fails at its end.
    """
    instance = get_current_context()["ti"]
    nights = [Finished(**night, figures={}) for night in batch["nights"]]
    if after is not None:
        nights = instance.xcom_pull(after, key=FINISHED, map_indexes=instance.map_index)
        if not nights:
            raise AirflowSkipException("An earlier step of this calendar failed; see its log.")
    share_cores(batch["batches_in_run"])
    finished: list[Finished] = []
    reasons: list[str] = []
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
                    retry |= not isinstance(error, ClinicError)
    finally:
        instance.xcom_push(FINISHED, finished)
    if step == "publish_policies":
        reasons += [_report_held(night) for night in finished if night["figures"]["held"]]
    if reasons:
        raise failure(reasons, retry=retry)


def share_cores(batches_in_run: int) -> None:
    """Divide the cores among the solves that run side by side, unless NUMBA_NUM_THREADS is set."""
    if "numba" in sys.modules:
        return  # it has read the variable, and refuses a change
    if "Celery" in conf.get("core", "executor", fallback=""):
        slots = conf.getint("celery", "worker_concurrency", fallback=16)
    else:
        slots = conf.getint("core", "parallelism", fallback=32)
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    side_by_side = min(batches_in_run, slots or batches_in_run)
    os.environ.setdefault("NUMBA_NUM_THREADS", str(max(1, cores // side_by_side)))


def title(night: NightKey) -> str:
    return f"{night['calendar']} through {night['through']}"


def _run_night(clinic: Clinic, step: str, night: Finished) -> Finished:
    through = date.fromisoformat(night["through"])
    text = as_json(getattr(steps, step)(clinic, night["calendar"], through))
    report(f"{title(night)}: {text}")
    figures = json.loads(text)
    for goal in figures.get("goals", ()):
        report(
            f"{title(night)}: {goal['message']}", logging.INFO if goal["met"] else logging.WARNING
        )
    return {**night, "figures": night["figures"] | figures}


def _record_failure(clinic: Clinic, step: str, night: NightKey, error: Exception) -> str:
    message = steps.cause_of(error, night["calendar"])
    if not isinstance(error, ClinicError):
        log.error("A fault in clinicloop or in the machine", exc_info=error)
    reason = f"{title(night)}: {message}"
    report(reason, logging.ERROR)
    through = date.fromisoformat(night["through"])
    steps.record_failure(clinic, night["calendar"], through, steps.CALENDAR_STEPS[step], message)
    return reason


def _report_held(night: Finished) -> str:
    reason = f"{title(night)} is held: {' '.join(night['figures']['held'])}"
    report(reason, logging.ERROR)
    return reason
