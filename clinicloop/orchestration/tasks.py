"""The bodies of the tasks that run once in a DAG run."""

import logging
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

from airflow.sdk import Asset, get_current_context
from airflow.sdk.configuration import conf
from airflow.sdk.exceptions import AirflowSkipException

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.common.messages import Message
from clinicloop.health import assessment
from clinicloop.orchestration.batches import Batch, NightKey, split_into_batches, title
from clinicloop.orchestration.mapped_tasks import FINISHED, Finished
from clinicloop.orchestration.reporting import (
    failure,
    note_on_run,
    open_clinic,
    report,
    report_lines,
)
from clinicloop.orchestration.run_notes import title_of_run
from clinicloop.orchestration.wiring import ESTIMATES, POLICIES
from clinicloop.pipeline import steps
from clinicloop.pipeline.report.parts import wrapped
from clinicloop.warehouse.policies.nights import find_night, last_estimated_night, unsolved_nights

MAX_FIGURES_IN_EVENT = 100


def choose_day() -> str:
    """The run's `through`, else the clinic day before its logical date or its start."""
    context = get_current_context()
    run = context["dag_run"]
    with open_clinic() as clinic:
        today = (run.logical_date or run.run_after).astimezone(clinic.settings.zone).date()
        text = context["params"].get("through") or str(today - timedelta(days=1))
        through = steps.resolve_through(clinic, text)
    report(f"Using data through {through}.")
    note_on_run([title_of_run([str(through)])])
    return through.isoformat()


def update_visits(through: str) -> list[Batch]:
    day = date.fromisoformat(through)
    with open_clinic() as clinic:
        figures = steps.update_visits(clinic, day).items()
        report_lines(f"{name.replace('_', ' ')}: {value}" for name, value in figures if value != {})
        return _batches([(calendar, day) for calendar in clinic.settings.calendars])


def choose_nights() -> list[Batch]:
    """The run's `through`, else each night that its asset events name, else the latest."""
    context = get_current_context()
    events = [event.extra for event in context["triggering_asset_events"].get(ESTIMATES, ())]
    through = context["params"].get("through")
    wishes = [{"through": through}] if through else events or [{}]
    with open_clinic() as clinic:
        nights = [night for wish in wishes for night in _estimated_nights(clinic, wish)]
        if events and not through:
            # Of the events that queue behind a run, Airflow gives the next run only the first.
            with clinic.warehouse.read() as connection:
                unsolved = unsolved_nights(connection)
            nights += [night for night in unsolved if night[0] in clinic.settings.calendars]
        if not nights:
            which = f"through {through}" if through else "yet"
            raise ClinicError(f"There are no estimates {which}; run clinicloop_estimate first.")
        for calendar in sorted(clinic.settings.calendars.keys() - dict(nights).keys()):
            report(f"Calendar {calendar} has no estimates for this run.", logging.WARNING)
    days = sorted({str(day) for _, day in nights})
    report(f"Publishing from the estimates through {', '.join(days)}.")
    note_on_run([title_of_run(days)])
    return _batches(nights)


def announce_estimates(batches: list[Batch] | None, after: str) -> None:
    finished, failed = _gather(batches, after, "estimating")
    _attach(
        ESTIMATES,
        finished,
        failed,
        through=finished[0]["through"],
        calendars=[night["calendar"] for night in finished],
        failed=[night["calendar"] for night in failed],
        figures={night["calendar"]: night["figures"] for night in finished[:MAX_FIGURES_IN_EVENT]},
    )


def announce_policies(batches: list[Batch] | None, after: str) -> None:
    finished, failed = _gather(batches, after, "solving and publishing")
    _attach(
        POLICIES,
        finished,
        failed,
        published=[title(night) for night in finished if not night["figures"]["held"]],
        held=[title(night) for night in finished if night["figures"]["held"]],
        failed=[title(night) for night in failed],
        figures={title(night): night["figures"] for night in finished[:MAX_FIGURES_IN_EVENT]},
    )


def check_health() -> None:
    with open_clinic() as clinic:
        health = assessment.check_health(clinic)
    reasons = [f"{notice.name}: {notice.text}" for notice in health.notices]
    # A notice takes in the alerts that follow from it, but a search of the log should find each.
    if folded := {each.name for each in health.alerts} - {each.name for each in health.notices}:
        reasons.append(f"These alerts come with it: {', '.join(sorted(folded))}.")
    if reasons:
        raise failure(reasons, retry=False)
    report("No alerts.")


def _estimated_nights(clinic: Clinic, wish: Mapping[str, Any]) -> list[tuple[str, date]]:
    """The estimated nights that an asset event names. One made by hand may name none."""
    named = wish.get("calendars")
    calendars = [c for c in clinic.settings.calendars if not isinstance(named, list) or c in named]
    through = steps.resolve_through(clinic, str(wish["through"])) if wish.get("through") else None
    with clinic.warehouse.read() as connection:
        found = [
            find_night(connection, name, through)
            if through
            else last_estimated_night(connection, name)
            for name in calendars
        ]
    return [(night.calendar, night.through) for night in found if night and night.estimate]


def _batches(nights: list[tuple[str, date]]) -> list[Batch]:
    return split_into_batches(nights, conf.getint("core", "max_map_length", fallback=1024))


def _gather(
    batches: list[Batch] | None, after: str, doing: str
) -> tuple[list[Finished], list[NightKey]]:
    """The nights that got through the mapped task `after`, and those that did not."""
    if not batches:
        raise AirflowSkipException("The run failed before it reached any calendar.")
    instance = get_current_context()["ti"]
    pulled = instance.xcom_pull(after, key=FINISHED, map_indexes=range(len(batches)))
    finished = [night for nights in pulled for night in nights or ()]
    titles = {title(night) for night in finished}
    failed = [night for batch in batches for night in batch["nights"] if title(night) not in titles]
    _record_unfinished(failed, doing)
    if not finished:
        raise AirflowSkipException("Every calendar failed, so there is nothing to announce.")
    return finished, failed


def _record_unfinished(nights: list[NightKey], doing: str) -> None:
    """Record the failure of nights whose task timed out or was killed, and so could not."""
    with open_clinic() as clinic:
        for night in nights:
            calendar, through = night["calendar"], date.fromisoformat(night["through"])
            with clinic.warehouse.read() as connection:
                stored = find_night(connection, calendar, through)
            if stored is None or stored.state != "failed":
                message = Message("task_unfinished", "clear_task")
                steps.record_failure(clinic, calendar, through, doing, message)


def _attach(asset: Asset, finished: list[Finished], lost: list[NightKey], /, **extra: Any) -> None:
    """Give the asset's event and the run's note the headline of each night, trouble first."""
    in_order = sorted(finished, key=lambda night: not night["figures"].get("held"))
    headlines = [f"{title(night)}: failed" for night in lost] + [n["headline"] for n in in_order]
    if (left_out := len(headlines) - MAX_FIGURES_IN_EVENT) > 0:
        headlines[MAX_FIGURES_IN_EVENT:] = [f"and {left_out} more"]
    get_current_context()["outlet_events"][asset].extra = {
        "headline": " | ".join(headlines)
    } | extra
    report_lines(line for each in headlines for line in wrapped(each))
    note_on_run([title_of_run(sorted({n["through"] for n in (*finished, *lost)})), *headlines])
