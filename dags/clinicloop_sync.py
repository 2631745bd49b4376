"""
### Sync the sources

Runs every `[airflow] sync_every_minutes`, if `clinic.toml` has sources. It fetches their new
records, and writes Slots to those that have `write_slots`.

**If it fails**, the last line of the task's log names the source and the cause. The other sources
went ahead, and the next run takes up where this one stopped.
"""

from airflow.sdk import DAG, task

from clinicloop.orchestration.wiring import Wiring


@task
def sync_sources() -> None:
    """Does what `clinicloop sync` does."""
    from clinicloop.orchestration import syncing

    syncing.sync(write_slots=True, retry=False)


wiring = Wiring.load()

with DAG(
    "clinicloop_sync",
    description="Through the day: records in from each source, and Slots out",
    doc_md=__doc__,
    schedule=wiring.syncs(),
    **wiring.dag_options(),
) as dag:
    sync_sources()
