"""What the DAG files share. Imported at every parse, so it stays light and never fails."""

import logging
import os
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any, Self

from airflow.sdk import Asset, CronTriggerTimetable, DeltaTriggerTimetable, Param

from clinicloop.common.errors import ClinicError
from clinicloop.orchestration.failing import RetryWhatMayPass, explain_failure
from clinicloop.orchestration.webhook import report_failure
from clinicloop.settings.airflow import AirflowSettings
from clinicloop.settings.file import load_settings

ESTIMATES = Asset(name="clinicloop_estimates", uri="clinicloop://warehouse/estimates")
POLICIES = Asset(name="clinicloop_policies", uri="clinicloop://warehouse/policies")

BATCH_NAME = "{{ task.op_kwargs['batch']['name'] }}"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Wiring:
    timezone: str | None
    """None while clinic.toml cannot be read."""
    settings: AirflowSettings
    has_sources: bool = False

    @classmethod
    def load(cls) -> Self:
        """Read the settings, or use defaults, so that the DAGs still run, fail and say why."""
        try:
            settings = load_settings(Path(os.environ.get("CLINICLOOP_HOME") or ".").expanduser())
        except ClinicError as error:
            log.warning("No night is scheduled until this is mended: %s", error)
            return cls(None, AirflowSettings())
        return cls(settings.timezone, settings.airflow, bool(settings.sources))

    def nightly(self) -> CronTriggerTimetable | None:
        """The night's timetable. Without settings it is None, since a guessed hour would start one.

        The watch reports the fault meanwhile, and a night that was missed runs once it is mended.
        """
        if self.timezone is None:
            return None
        at = self.settings.nightly_at
        cron = f"{at.minute} {at.hour} * * *"
        return CronTriggerTimetable(cron, timezone=self.timezone, run_immediately=True)

    def hourly(self) -> CronTriggerTimetable:
        # A first run at once would race the first night, and report that no policy exists.
        return CronTriggerTimetable("0 * * * *", timezone="UTC", run_immediately=False)

    def syncs(self) -> DeltaTriggerTimetable | None:
        every = timedelta(minutes=self.settings.sync_every_minutes)
        return DeltaTriggerTimetable(every) if self.has_sources else None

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
                "retry_policy": RetryWhatMayPass(),
                "on_retry_callback": explain_failure,
                "on_failure_callback": [report_failure, explain_failure],
                # Later steps go first: a solved calendar is published before the next is solved.
                "weight_rule": "upstream",
            },
        }


def through_param(default: str) -> dict[str, Param]:
    description = f"The last clinic day of data to use. Default: {default}."
    return {"through": Param(None, type=["null", "string"], format="date", description=description)}
