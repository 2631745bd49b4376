"""How a task speaks: in its log, and by failing with or without retries."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from airflow.sdk.exceptions import AirflowException, AirflowFailException

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, WarehouseUnavailableError
from clinicloop.common.terminal import printable

MAX_REASONS_IN_ERROR = 10

log = logging.getLogger(__name__)


@contextmanager
def open_clinic() -> Iterator[Clinic]:
    """Open the clinic for a task. An error that a retry cannot mend fails the task at once."""
    try:
        with Clinic.open() as clinic:
            yield clinic
    except ClinicError as error:
        report(str(error), logging.ERROR)
        raise failure([str(error)], retry=isinstance(error, WarehouseUnavailableError)) from None


def failure(reasons: list[str], *, retry: bool) -> Exception:
    shown = reasons[:MAX_REASONS_IN_ERROR]
    if len(reasons) > len(shown):
        shown.append(f"and {len(reasons) - len(shown)} more in the log.")
    return (AirflowException if retry else AirflowFailException)(_as_text(" | ".join(shown)))


def report(text: str, level: int = logging.INFO) -> None:
    log.log(level, "%s", _as_text(text))


def as_json(figures: Mapping[str, Any]) -> str:
    return json.dumps(figures, ensure_ascii=False, default=str)


def _as_text(text: str) -> str:
    """Make text safe to log: it must not start a line, steer a terminal or fold Airflow's log."""
    return printable(" ".join(text.splitlines())).replace("group::", "group: :")
