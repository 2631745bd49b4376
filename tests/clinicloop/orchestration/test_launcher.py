"""`clinicloop airflow`: the real scheduler, from start to Ctrl-C."""

import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import httpx
import psutil
import pytest

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.orchestration.processes import Processes
from clinicloop.pipeline import steps
from tests.conftest import run_clinicloop
from tests.dags.clinics import live, make_clinic
from tests.servers.airflow import DAGS, AirflowApi
from tests.servers.process import wait_until

DAY = timedelta(days=1)
ESTIMATE, PUBLISH = "clinicloop_estimate", "clinicloop_publish"


@contextmanager
def launched(home, **environment):
    command = [sys.executable, "-m", "clinicloop", "--home", home, "airflow", "--port", "0"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=os.environ | environment
    ) as launcher:
        try:
            yield launcher
        finally:
            launcher.terminate()


def survivors(processes):
    return [p for p in processes if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]


@pytest.mark.server
@pytest.mark.usefixtures("compiled")
def test_under_the_real_scheduler_the_asset_triggers_publication(home, tmp_path):
    yesterday = make_clinic(home)
    older = [yesterday - 10 * DAY, yesterday - 7 * DAY]
    foreign = tmp_path / "another-airflow.db"

    with launched(home, AIRFLOW__DATABASE__SQL_ALCHEMY_CONN=f"sqlite:///{foreign}") as launcher:
        said = "".join(launcher.stdout.readline() for _ in range(3))
        url, dashboard = re.findall(r"http://\S+", said)
        api = AirflowApi(url, re.search(r"admin, password (\w+)", said)[1])
        assert httpx.get(f"{url}/api/v2/dags", trust_env=False).status_code == 401
        assert "already running" in run_clinicloop(home, "airflow", "--port", "0").stderr

        # Nobody starts the first night, and nobody starts its publication.
        assert api.finished_run(ESTIMATE)["state"] == "success"
        assert api.dag_ids() == {ESTIMATE, PUBLISH, "clinicloop_watch"}
        event = api.first_estimate_event()
        newest = date.fromisoformat(event["extra"]["through"])
        assert yesterday - DAY <= newest <= yesterday + DAY

        first = api.finished_run(PUBLISH, 0)

        # A night is published even if Airflow holds its event back.
        with Clinic.open(home) as clinic:
            for through in older:
                steps.fit_estimates(clinic, "main", through)
        extra = {"through": str(older[0])}
        api.send("POST", "assets/events", asset_id=event["asset_id"], extra=extra)
        merged = api.finished_run(PUBLISH, 1)
        assert [(run["run_type"], run["state"]) for run in (first, merged)] == [
            ("asset_triggered", "success")
        ] * 2
        assert solved(api, first) == ["main"]
        assert solved(api, merged) == [f"main {through}" for through in older]

        midnight = datetime.combine(newest, time(), ZoneInfo("America/Denver"))
        span = {"from_date": midnight.isoformat(), "to_date": midnight.replace(hour=9).isoformat()}
        api.send("POST", "backfills", dag_id=ESTIMATE, **span)
        assert api.finished_run(PUBLISH, 2)["state"] == "success"
        expected = {}
        for through in (*older, newest - DAY, newest):
            expected |= {through + DAY: (1, through), through + 2 * DAY: (1, through)}
        assert live(home, "main", date.min, date.max) == expected

        (plugin,) = [p for p in api.get("plugins")["plugins"] if p["name"] == "clinicloop"]
        assert plugin["external_views"][0]["href"] == dashboard
        assert httpx.get(dashboard, trust_env=False, timeout=120).status_code == 200

        family = psutil.Process(launcher.pid).children(recursive=True)
        sockets = [
            s for p in survivors(family) for s in p.net_connections() if s.status == "LISTEN"
        ]
        assert [s.laddr.ip for s in sockets] == ["127.0.0.1"] * 2
        launcher.send_signal(signal.SIGINT)
        assert launcher.wait() == 0
    assert survivors(family) == []
    assert not foreign.exists()


def solved(api, run):
    tasks = api.tasks(PUBLISH, run["dag_run_id"])
    return sorted(
        task["rendered_map_index"] for task in tasks if task["task_id"] == "calendar.solve"
    )


@pytest.mark.server
def test_sigterm_while_starting_leaves_nothing_behind(home):
    with launched(home) as launcher:
        family = wait_until(psutil.Process(launcher.pid).children, "the migration to start")
        launcher.terminate()
        assert launcher.wait() == 0
    assert survivors(family) == []


def test_a_child_that_crashes_is_named_and_its_own_children_are_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr("clinicloop.orchestration.processes.GRACE_SECONDS", 0)
    script = "sleep 600 & echo $! > $0/pid; while [ ! -e $0/crash ]; do sleep 0.05; done; exit 3"
    pid = tmp_path / "pid"
    with Processes(tmp_path) as processes:
        processes.start("scheduler", ["sh", "-c", script, str(tmp_path)], os.environ)
        orphan = psutil.Process(int(wait_until(lambda: pid.exists() and pid.read_text(), "a pid")))
        processes.check()
        (tmp_path / "crash").touch()
        with pytest.raises(
            ClinicError, match=r"scheduler ended with status 3; see .*scheduler.log"
        ):
            wait_until(processes.check, "the crash")
    assert survivors([orphan]) == []


def test_a_port_in_use_is_one_line(home):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run_clinicloop(home, "airflow", "--port", taken.getsockname()[1])
    assert result.returncode == 1
    assert re.fullmatch(r"error: Cannot listen on port \d+: .*--port\.\n", result.stderr)


def test_missing_settings_are_one_line_and_the_dag_folder_needs_none(tmp_path):
    result = run_clinicloop(tmp_path, "airflow")
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert run_clinicloop(tmp_path, "airflow", "--dags-folder").stdout == f"{DAGS}\n"
    assert list(tmp_path.iterdir()) == []
