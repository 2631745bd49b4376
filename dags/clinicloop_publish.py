"""
### Solve, check and publish the booking policies

Starts when `clinicloop_estimate` emits `clinicloop_estimates`, and works on every calendar and
night that the events name. The asset `clinicloop_policies` carries each night's headline.

**`through`** picks the estimates of one clinic day. Run by hand without it, each calendar uses
its latest estimates. An older night never replaces a newer policy, nor changes a day that is over.

**The night's report** is the log of each calendar's `publish`.

**If it fails**, open the red task: its log ends with the cause and the remedy. Mend that, and
clear the task.
A `publish` that says *held* means that the gate kept a new policy back. Every open day is still
covered, and the other calendars went ahead.
"""

from typing import Any

from airflow.providers.standard.operators.empty import EmptyOperator
from airflow.sdk import DAG, TriggerRule, task, task_group

from clinicloop.orchestration.wiring import BATCH_NAME, ESTIMATES, POLICIES, Wiring, through_param


@task
def choose_nights() -> list[Any]:
    """Lists the calendars and nights to publish."""
    from clinicloop.orchestration import tasks

    return tasks.choose_nights()


@task(map_index_template=BATCH_NAME)
def solve(batch: Any) -> None:
    """Solves each distinct booking problem of the calendar's horizon."""
    from clinicloop.orchestration import mapped_tasks

    mapped_tasks.run_step("solve_policies", batch)


@task(map_index_template=BATCH_NAME, trigger_rule=TriggerRule.ALL_DONE)
def check(batch: Any) -> None:
    """The gate: compares the new policies with the live ones and with the clinic's limits."""
    from clinicloop.orchestration import mapped_tasks

    mapped_tasks.run_step("check_policies", batch, after="calendar.solve")


@task(map_index_template=BATCH_NAME, trigger_rule=TriggerRule.ALL_DONE)
def publish(batch: Any) -> None:
    """Makes live what passed, and logs the night's report. Then fails if anything was held."""
    from clinicloop.orchestration import mapped_tasks

    mapped_tasks.run_step("publish_policies", batch, after="calendar.check")


@task(outlets=[POLICIES], trigger_rule=TriggerRule.ALL_DONE)
def announce_policies(batches: Any) -> None:
    """Emits the asset with what was published, what was held and what failed."""
    from clinicloop.orchestration import tasks

    tasks.announce_policies(batches, after="calendar.publish")


@task_group  # type: ignore[type-var]  # Airflow takes a list of tasks, but its types say one
def calendar(batch: Any) -> list[Any]:
    """The steps of one calendar."""
    solved, checked, published = solve(batch=batch), check(batch=batch), publish(batch=batch)
    solved >> checked >> published
    return [solved, checked, published]


with DAG(
    "clinicloop_publish",
    description="After each estimate: solve, check and publish the policies of each calendar",
    doc_md=__doc__,
    schedule=[ESTIMATES],
    params=through_param("each calendar's latest estimates"),
    **Wiring.load().dag_options(),
) as dag:
    batches = choose_nights()
    steps = calendar.expand(batch=batches)
    steps >> announce_policies(batches)
    steps >> EmptyOperator(
        task_id="all_published", doc_md="Fails the run if any calendar failed or was held."
    )
