"""
### Estimate demand, visit lengths and no-shows

Runs every night at `[airflow] nightly_at`, in the clinic's time zone. It syncs any sources, turns
new records into visits, then checks each calendar's data and fits its estimates. The asset
`clinicloop_estimates` names the calendars that succeeded, carries their headlines and starts
`clinicloop_publish`.

**`through`** is the last clinic day of data to use. Default: the day before the run's logical
date, or yesterday if it has none.

**If it fails**, open the red task: its log ends with the cause and the remedy. Mend that, and
clear the task. The other calendars went ahead, and the last good policies are still live.
"""

from typing import Any

from airflow.providers.standard.operators.empty import EmptyOperator
from airflow.sdk import DAG, TriggerRule, task, task_group

from clinicloop.orchestration.wiring import BATCH_NAME, ESTIMATES, Wiring, through_param


@task
def sync_sources() -> None:
    """Fetches the sources' new records. If one fails, the night goes on with what is stored."""
    from clinicloop.orchestration import syncing

    syncing.sync(write_slots=False, retry=True)


@task(trigger_rule=TriggerRule.ALL_DONE)
def choose_day() -> str:
    """Settles the last clinic day of data, once for the whole run."""
    from clinicloop.orchestration import tasks

    return tasks.choose_day()


@task
def update_visits(through: Any) -> list[Any]:
    """Rebuilds the visits of the days that have new records, and lists the calendars."""
    from clinicloop.orchestration import tasks

    return tasks.update_visits(through)


@task(map_index_template=BATCH_NAME)
def check_data(batch: Any) -> None:
    """Records volume, reader coverage and rejects, for the gate of `clinicloop_publish`."""
    from clinicloop.orchestration import mapped_tasks

    mapped_tasks.run_step("check_data", batch)


@task(map_index_template=BATCH_NAME, trigger_rule=TriggerRule.ALL_DONE)
def fit_estimates(batch: Any) -> None:
    """Fits demand, visit lengths and no-shows, and logs them beside the last night's."""
    from clinicloop.orchestration import mapped_tasks

    mapped_tasks.run_step("fit_estimates", batch, after="calendar.check_data")


@task(outlets=[ESTIMATES], trigger_rule=TriggerRule.ALL_DONE)
def announce_estimates(batches: Any) -> None:
    """Emits the asset for the calendars that have estimates, whatever became of the others."""
    from clinicloop.orchestration import tasks

    tasks.announce_estimates(batches, after="calendar.fit_estimates")


@task_group  # type: ignore[type-var]  # Airflow takes a list of tasks, but its types say one
def calendar(batch: Any) -> list[Any]:
    """The steps of one calendar."""
    checked, fitted = check_data(batch=batch), fit_estimates(batch=batch)
    checked >> fitted
    return [checked, fitted]


wiring = Wiring.load()

with DAG(
    "clinicloop_estimate",
    description="Nightly: visits, data checks and estimates for each calendar",
    doc_md=__doc__,
    schedule=wiring.nightly(),
    params=through_param("the day before the logical date"),
    **wiring.dag_options(),
) as dag:
    day = choose_day()
    if wiring.has_sources:
        sync_sources() >> day
    batches = update_visits(day)
    steps = calendar.expand(batch=batches)
    steps >> announce_estimates(batches)
    steps >> EmptyOperator(task_id="all_estimated", doc_md="Fails the run if any calendar failed.")
