"""How a task speaks: in its log, in its run's note, and by failing with or without retries."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from airflow.sdk import get_current_context

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, WarehouseUnavailableError
from clinicloop.common.terminal import printable
from clinicloop.orchestration.failing import TaskFailure
from clinicloop.orchestration.run_notes import NOTE
from clinicloop.pipeline.report.parts import wrapped

MAX_REASONS_IN_ERROR = 10

log = logging.getLogger(__name__)


@contextmanager
def open_clinic() -> Iterator[Clinic]:
    """Open the clinic for a task. An error that a retry cannot mend fails the task at once."""
    try:
        with Clinic.open() as clinic:
            yield clinic
    except ClinicError as error:
        raise failure([str(error)], retry=isinstance(error, WarehouseUnavailableError)) from None


def failure(reasons: list[str], *, retry: bool, ending: Sequence[str] = ()) -> TaskFailure:
    """The reasons go to the webhook. The log ends with the lines of `ending`, or else with them."""
    shown = reasons[:MAX_REASONS_IN_ERROR]
    if len(reasons) > len(shown):
        shown.append(f"and {len(reasons) - len(shown)} more in the log.")
    lines = ending or [line for reason in reasons for line in wrapped(reason)]
    return TaskFailure(_as_text(" | ".join(shown)), list(map(_as_text, lines)), retry=retry)


def report(text: str, level: int = logging.INFO) -> None:
    log.log(level, "%s", _as_text(text))


def report_lines(lines: Iterable[str]) -> None:
    """Logs lines as one entry, so that none gives up a third of its width to a time and a level."""
    log.info("\n%s", "\n".join(map(_as_text, lines)))


def note_on_run(lines: Iterable[str]) -> None:
    """What Airflow is to show as the run's note, unless a later task has more to say."""
    get_current_context()["ti"].xcom_push(NOTE, list(map(_as_text, lines)))


def _as_text(text: str) -> str:
    """Make text safe to log: it must not start a line, steer a terminal or fold Airflow's log."""
    return printable(" ".join(text.splitlines())).replace("group::", "group: :")
