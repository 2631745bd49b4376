"""
### Watch the loop

Runs every hour, and fails while the loop has an alert, such as a silent reader or a stale
policy. The task's log names each alert, as do `clinicloop status`, the dashboard and `/metrics`.
"""

from airflow.sdk import DAG, task

from clinicloop.orchestration.wiring import Wiring


@task
def check_health() -> None:
    """Fails, without retries, if there is any alert."""
    from clinicloop.orchestration import tasks

    tasks.check_health()


wiring = Wiring.load()

with DAG(
    "clinicloop_watch",
    description="Hourly: fails on silent readers or stale policies",
    doc_md=__doc__,
    schedule=wiring.hourly(),
    **wiring.dag_options(),
) as dag:
    check_health()
