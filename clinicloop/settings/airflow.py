"""When and how Airflow runs the loop."""

from pydantic import Field

from clinicloop.settings.section import Section


class AirflowSettings(Section):
    nightly_at: str = Field("02:00", pattern=r"^([01]\d|2[0-3]):[0-5]\d$")
