"""Telling the engineer on call that a task has failed for good."""

import html
import logging
import os
import time
from collections.abc import Mapping
from typing import Any

ATTEMPTS = 3
TIMEOUT_SECONDS = 4  # Airflow gives a finished task 20 s for its callbacks
MAX_MESSAGE_CHARACTERS = 2000
NO_EXCEPTION = "The task was stopped from outside, or its worker was lost."

log = logging.getLogger(__name__)


def report_failure(context: Mapping[str, Any]) -> None:
    """Airflow's failure callback. Does nothing unless CLINICLOOP_WEBHOOK_URL is set."""
    if url := os.environ.get("CLINICLOOP_WEBHOOK_URL", "").strip():
        post_alert(url, describe_failure(context))


def describe_failure(context: Mapping[str, Any]) -> dict[str, Any]:
    instance = context["ti"]
    message = str(context.get("exception") or NO_EXCEPTION)[:MAX_MESSAGE_CHARACTERS]
    return {
        # Chat services show `text`, and would take <...> in it for a mention or a link.
        "text": html.escape(f"{instance.dag_id} failed at {instance.task_id}: {message}", False),
        "dag": instance.dag_id,
        "task": instance.task_id,
        "run": instance.run_id,
        "message": message,
        "log_url": instance.log_url,
    }


def post_alert(url: str, alert: Mapping[str, Any]) -> None:
    """Post an alert, with retries. It never raises, nor logs the address, which is often secret."""
    for attempt in range(ATTEMPTS):
        time.sleep(attempt)
        problem = _send(url, alert)
        if problem is None:
            return
    log.error("The alert was not delivered (%s); check CLINICLOOP_WEBHOOK_URL.", problem)


def _send(url: str, alert: Mapping[str, Any]) -> str | None:
    """Post an alert once, and return what went wrong, if anything."""
    import requests

    try:
        response = requests.post(
            url,
            json=alert,
            timeout=TIMEOUT_SECONDS,
            allow_redirects=False,  # a redirected POST arrives as a GET with no alert in it
        )
    except (requests.RequestException, ValueError) as error:
        return type(error).__name__
    return None if response.status_code < 300 else f"HTTP {response.status_code}"
