"""What the DAG files share. Imported at every parse, so it stays light and never fails."""

import logging
import os
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any, Self

from airflow.sdk import Asset, CronTriggerTimetable, Param

from clinicloop.common.errors import ClinicError
from clinicloop.orchestration.webhook import report_failure
from clinicloop.settings.airflow import AirflowSettings
from clinicloop.settings.file import load_settings

ESTIMATES = Asset(name="clinicloop_estimates", uri="clinicloop://warehouse/estimates")
POLICIES = Asset(name="clinicloop_policies", uri="clinicloop://warehouse/policies")

BATCH_NAME = "{{ task.op_kwargs['batch']['name'] }}"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Wiring:
    timezone: str
    settings: AirflowSettings

    @classmethod
    def load(cls) -> Self:
        """Read the settings, or use defaults, so that the DAGs still run, fail and say why."""
        try:
            settings = load_settings(Path(os.environ.get("CLINICLOOP_HOME") or ".").expanduser())
        except ClinicError as error:
            log.warning("Using the default schedule, in UTC: %s", error)
            return cls("UTC", AirflowSettings())
        return cls(settings.timezone, settings.airflow)

    def nightly(self) -> CronTriggerTimetable:
        at = self.settings.nightly_at
        return self._timetable(f"{at.minute} {at.hour} * * *", run_immediately=True)

    def hourly(self) -> CronTriggerTimetable:
        # A first run at once would race the first night, and report that no policy exists.
        return self._timetable("0 * * * *", run_immediately=False)

    def _timetable(self, cron: str, *, run_immediately: bool) -> CronTriggerTimetable:
        return CronTriggerTimetable(cron, timezone=self.timezone, run_immediately=run_immediately)

    def dag_options(self) -> dict[str, Any]:
        return {
            "catchup": False,
            "max_active_runs": 1,
            "tags": ["clinicloop"],
            "default_args": {
                "owner": "clinicloop",
                "retries": self.settings.retries,
                "retry_delay": timedelta(seconds=self.settings.retry_delay_seconds),
                "execution_timeout": timedelta(minutes=self.settings.task_timeout_minutes),
                "on_failure_callback": report_failure,
                # Later steps go first: a solved calendar is published before the next is solved.
                "weight_rule": "upstream",
            },
        }


def through_param(default: str) -> dict[str, Param]:
    description = f"The last clinic day of data to use, as 2026-03-02. Default: {default}."
    return {"through": Param(None, type=["null", "string"], description=description)}
