"""Pruning a real Airflow's database and logs."""

import os
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime

from clinicloop.orchestration import old_runs
from tests.servers.airflow import Airflow


def write_log(file, days_old):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text("a line\n")
    os.utime(file, (time.time() - days_old * 86_400,) * 2)
    return file


def test_old_logs_go_with_their_folders_and_a_large_one_is_emptied(home, tmp_path, monkeypatch):
    monkeypatch.setenv("CLINICLOOP_HOME", str(home))
    monkeypatch.setenv("AIRFLOW_HOME", str(tmp_path))
    monkeypatch.setattr(old_runs, "LARGEST_SERVICE_LOG", 5)
    dag = tmp_path / "logs" / "dag_id=a"
    write_log(dag / "run_id=old" / "task_id=b" / "attempt=1.log", 91)
    recent = write_log(dag / "run_id=recent" / "task_id=b" / "attempt=1.log", 89)
    service = write_log(tmp_path / "scheduler.log", 0)

    old_runs.prune_airflow(logs_only=True)

    assert [folder.name for folder in dag.iterdir()] == ["run_id=recent"]
    assert recent.read_text() == (tmp_path / "scheduler.log.1").read_text() == "a line\n"
    assert service.read_text() == ""


def test_old_runs_go_and_the_dag_still_runs(home, tmp_path, monkeypatch):
    folder = tmp_path / "airflow"
    folder.mkdir()

    def query(*statements):
        with closing(sqlite3.connect(folder / "airflow.db")) as database, database:
            return [database.execute(statement).fetchall() for statement in statements]

    with Airflow(folder) as airflow:
        first = airflow.run("clinicloop_watch", home, logical_date=datetime(2026, 1, 5, tzinfo=UTC))
        query(
            "UPDATE dag_run SET start_date = datetime(start_date, '-91 days')",
            "UPDATE task_instance SET start_date = datetime(start_date, '-91 days')",
        )
        airflow.run("clinicloop_watch", home)
        counts = ("SELECT id FROM dag_run", "SELECT count(*) FROM task_instance")
        assert query(*counts) == [[(1,), (2,)], [(2,)]]
        for name, value in (airflow.environment | {"CLINICLOOP_HOME": str(home)}).items():
            monkeypatch.setenv(name, value)

        old_runs.prune_airflow()

        archives = "SELECT name FROM sqlite_master WHERE name LIKE '_airflow_deleted%'"
        assert query(*counts, archives) == [[(2,)], [(1,)], []]
        assert airflow.run("clinicloop_watch", home).tasks == first.tasks
