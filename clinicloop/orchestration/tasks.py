"""The bodies of the DAGs' tasks: the pipeline's steps, with Airflow's retries and reporting."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from typing import Any, NoReturn

from airflow.sdk import Asset, get_current_context
from airflow.sdk.configuration import conf
from airflow.sdk.exceptions import AirflowException, AirflowFailException, AirflowSkipException

from clinicloop.cli.console import printable
from clinicloop.clinic import Clinic
from clinicloop.errors import ClinicError, WarehouseUnavailableError
from clinicloop.orchestration.batches import (
    Batch,
    Night,
    day_before,
    nights_announced,
    split_into_batches,
)
from clinicloop.orchestration.wiring import ESTIMATES, POLICIES
from clinicloop.pipeline import steps

FINISHED = "finished"  # the XCom key of the nights that a mapped task got through, with figures
MAX_FIGURES_IN_EVENT = 100
MAX_REASONS_IN_ERROR = 10

log = logging.getLogger(__name__)


def choose_day() -> str:
    """The run's `through`, else the clinic day before its logical date or its start."""
    context = get_current_context()
    run = context["dag_run"]
    with open_clinic() as clinic:
        moment = run.logical_date or run.run_after
        text = context["params"].get("through") or str(day_before(moment, clinic.settings.zone))
        through = steps.resolve_through(clinic, text)
    report(f"Using data through {through}.")
    return through.isoformat()


def update_visits(through: str) -> list[Batch]:
    day = date.fromisoformat(through)
    with open_clinic() as clinic:
        report(f"Visits: {_as_json(steps.update_visits(clinic, day))}")
        return _batches([(calendar, day) for calendar in clinic.settings.calendars])


def choose_nights() -> list[Batch]:
    """The run's `through`, else each night that its asset events name, else the latest."""
    context = get_current_context()
    extras = [event.extra for event in context["dag_run"].consumed_asset_events]
    if through := context["params"].get("through"):
        extras = [{"through": through}]
    nights: list[tuple[str, date]] = []
    with open_clinic() as clinic:
        calendars = clinic.settings.calendars
        for extra in extras or [{}]:
            named = nights_announced(extra, calendars)
            if named is None:
                nights += steps.latest_estimated(clinic).items()
            else:
                nights += [(name, steps.resolve_through(clinic, day)) for name, day in named]
        if not nights:
            raise ClinicError("There are no estimates yet; run clinicloop_estimate first.")
    days = sorted({str(day) for _, day in nights})
    report(f"Publishing from the estimates through {', '.join(days)}.")
    return _batches(nights)


def run_step(step: str, batch: Batch, after: str | None = None) -> None:
    """Runs a step for each night of the batch that got through the task `after`.

    A night that fails holds back no other: the task goes on, and fails at its end.
    """
    instance = get_current_context()["ti"]
    nights = batch["nights"]
    if after is not None:
        nights = instance.xcom_pull(after, key=FINISHED, map_indexes=instance.map_index)
        if not nights:
            raise AirflowSkipException(f"{after} failed; its log says why.")
    finished: list[dict[str, Any]] = []
    failures: list[tuple[Night, Exception]] = []
    try:
        with open_clinic() as clinic:
            for night in nights:
                try:
                    finished.append(_run_night(clinic, step, night))
                except WarehouseUnavailableError:
                    raise
                except Exception as error:
                    failures.append((night, error))
                    _record_failure(clinic, step, night, error)
    finally:
        instance.xcom_push(FINISHED, finished)
    reasons = [f"{_title(night)}: {_explain(error)}" for night, error in failures]
    if any(not isinstance(error, ClinicError) for _, error in failures):
        raise AirflowException(_in_one_line(reasons))
    if step == "publish_policies":
        reasons += [
            f"{_title(night)} is held: {' '.join(map(str, night['figures']['held']))}"
            for night in finished
            if night["figures"].get("held")
        ]
    if reasons:
        fail_for_good(reasons)


def announce_estimates(batches: list[Batch] | None, after: str) -> None:
    finished, failed = _gather(batches, after)
    _attach(
        ESTIMATES,
        through=finished[0]["through"],
        calendars=[night["calendar"] for night in finished],
        failed=[night["calendar"] for night in failed],
        figures={night["calendar"]: night["figures"] for night in finished[:MAX_FIGURES_IN_EVENT]},
    )


def announce_policies(batches: list[Batch] | None, after: str) -> None:
    finished, failed = _gather(batches, after)
    _attach(
        POLICIES,
        published=[_title(night) for night in finished if not night["figures"].get("held")],
        held=[_title(night) for night in finished if night["figures"].get("held")],
        failed=[_title(night) for night in failed],
        figures={_title(night): night["figures"] for night in finished[:MAX_FIGURES_IN_EVENT]},
    )


def check_health() -> None:
    from clinicloop import health

    with open_clinic() as clinic:
        alerts = health.check_health(clinic).alerts
    reasons = [f"{alert.name}: {alert.message}" for alert in alerts]
    for reason in reasons:
        report(reason, logging.ERROR)
    if reasons:
        fail_for_good(reasons)
    report("No alerts: the readers are heard and the policies are fresh.")


@contextmanager
def open_clinic() -> Iterator[Clinic]:
    """What a retry cannot mend fails the task at once."""
    try:
        with Clinic.open() as clinic:
            yield clinic
    except WarehouseUnavailableError as error:
        raise AirflowException(_as_text(str(error))) from None
    except ClinicError as error:
        fail_for_good([str(error)])


def fail_for_good(reasons: list[str]) -> NoReturn:
    raise AirflowFailException(_in_one_line(reasons)) from None


def report(text: str, level: int = logging.INFO) -> None:
    log.log(level, "%s", _as_text(text))


def _batches(nights: list[tuple[str, date]]) -> list[Batch]:
    return split_into_batches(nights, conf.getint("core", "max_map_length", fallback=1024))


def _run_night(clinic: Clinic, step: str, night: Night) -> dict[str, Any]:
    calendar = clinic.settings.calendar_name(night["calendar"])
    figures = _as_json(getattr(steps, step)(clinic, calendar, date.fromisoformat(night["through"])))
    report(f"{_title(night)}: {figures}")
    return {**night, "figures": json.loads(figures)}


def _record_failure(clinic: Clinic, step: str, night: Night, error: Exception) -> None:
    if not isinstance(error, ClinicError):
        log.error("Unexpected error", exc_info=error)
    report(f"{_title(night)}: {_explain(error)}", logging.ERROR)
    through = date.fromisoformat(night["through"])
    steps.record_failure(clinic, night["calendar"], through, step, _explain(error))


def _gather(batches: list[Batch] | None, after: str) -> tuple[list[dict[str, Any]], list[Night]]:
    """The nights that got through the mapped task `after`, and those that did not."""
    if not batches:
        raise AirflowSkipException("The run failed before it reached any calendar.")
    pulled = get_current_context()["ti"].xcom_pull(
        after, key=FINISHED, map_indexes=range(len(batches))
    )
    finished = [night for nights in pulled or () for night in nights or ()]
    titles = {_title(night) for night in finished}
    failed = [
        night for batch in batches for night in batch["nights"] if _title(night) not in titles
    ]
    if not finished:
        raise AirflowSkipException("Every calendar failed, so there is nothing to announce.")
    return finished, failed


def _attach(asset: Asset, **extra: Any) -> None:
    get_current_context()["outlet_events"][asset].extra = extra
    report(f"{asset.name}: {_as_json(extra)}")


def _title(night: Mapping[str, Any]) -> str:
    return f"{night['calendar']} through {night['through']}"


def _explain(error: Exception) -> str:
    return str(error) if isinstance(error, ClinicError) else f"{type(error).__name__}: {error}"


def _as_json(figures: Mapping[str, Any]) -> str:
    return json.dumps(figures, ensure_ascii=False, default=str)


def _in_one_line(reasons: list[str]) -> str:
    left_out = len(reasons) - MAX_REASONS_IN_ERROR
    more = [f"and {left_out} more in the log."] if left_out > 0 else []
    return _as_text(" | ".join(reasons[:MAX_REASONS_IN_ERROR] + more))


def _as_text(text: str) -> str:
    """A complaint's name must not start a log line, steer a terminal or fold Airflow's log."""
    return printable(" ".join(text.splitlines())).replace("group::", "group: :")
