"""When and how Airflow runs the loop."""

import re
from datetime import time

from pydantic import Field, field_validator

from clinicloop.settings.section import Section


class AirflowSettings(Section):
    nightly_at: time = time(2)
    sync_every_minutes: int = Field(15, ge=1, le=24 * 60)
    retries: int = Field(2, ge=0, le=20)
    retry_delay_seconds: int = Field(60, ge=0, le=3600)
    task_timeout_minutes: float = Field(60, gt=0, le=24 * 60)
    keep_runs_days: int = Field(90, ge=7, le=36_500)

    @field_validator("nightly_at", mode="before")
    @classmethod
    def _read_clock_time(cls, value: object) -> time:
        match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(value).strip())
        if not match:
            raise ValueError(f'{str(value)[:40]!r} is not a clock time such as "02:00"')
        return time(int(match[1]), int(match[2]))
