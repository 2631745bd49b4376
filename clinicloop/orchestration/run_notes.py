"""A listener that names each run's night in its note, which a task has no way to write."""

import re
from typing import Any

from airflow.listeners import hookimpl

NOTE = "clinicloop_note"  # the XCom key under which a task leaves the note's lines
_OURS = "Night of "
_MOST_CHARACTERS = 1000  # Airflow's limit
_MARKDOWN = re.compile(r"[\\`*_\[\]<>#|~]")


def title_of_run(days: list[str]) -> str:
    return _OURS + ", ".join(days)


@hookimpl
def on_dag_run_success(dag_run: Any, msg: str) -> None:
    _write_note(dag_run)


@hookimpl
def on_dag_run_failed(dag_run: Any, msg: str) -> None:
    _write_note(dag_run)


def _write_note(run: Any) -> None:
    """Sets a run's note, in the scheduler's own transaction. A note that a person wrote stays."""
    from airflow import settings
    from airflow.models.xcom import XComModel

    if not run.dag_id.startswith("clinicloop_"):
        return
    session = settings.get_session()()  # type: ignore[no-untyped-call]
    run = session.get(type(run), run.id)  # `dag.test()` hands over one that is in no session.
    newest = XComModel.get_many(run_id=run.run_id, dag_ids=run.dag_id, key=NOTE, limit=1)
    if (run.note or _OURS).startswith(_OURS) and (left := session.scalar(newest)):
        lines = (_MARKDOWN.sub(r"\\\g<0>", line) for line in XComModel.deserialize_value(left))
        run.note = "\n\n".join(lines)[:_MOST_CHARACTERS]
