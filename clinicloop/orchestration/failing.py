"""How a task fails: with its cause and remedy last in the log, and no traceback."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from airflow.sdk import RetryDecision, RetryPolicy

log = logging.getLogger(__name__)


class TaskFailure(SystemExit):
    """A failure that the task can explain. Airflow prints a traceback for any other exception."""

    def __init__(self, message: str, lines: Sequence[str], *, retry: bool) -> None:
        super().__init__(message)
        self.code, self.lines, self.retry = 1, lines, retry


class RetryWhatMayPass(RetryPolicy):
    """Fails a task at once if only a person can mend its cause."""

    def evaluate(self, exception: BaseException, *_: Any, **__: Any) -> RetryDecision:
        is_lasting = isinstance(exception, TaskFailure) and not exception.retry
        return RetryDecision.fail() if is_lasting else RetryDecision.default()


def explain_failure(context: Mapping[str, Any]) -> None:
    """A callback, since only a callback can write after Airflow's own last lines."""
    if isinstance(failure := context.get("exception"), TaskFailure):
        log.info("::endgroup::")  # Airflow has begun a folded group by now.
        log.error("\n%s", "\n".join(failure.lines))
