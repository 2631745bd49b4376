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
from playwright.sync_api import expect

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.orchestration.processes import Processes
from clinicloop.pipeline import steps
from clinicloop.pipeline.report.night import night_report
from tests.clinicloop.orchestration import airflow_ui as ui
from tests.conftest import run_clinicloop
from tests.dags.clinics import live, make_clinic, settings_text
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
def test_under_the_real_scheduler_a_night_is_held_read_cleared_and_backfilled(home, tmp_path):
    yesterday = make_clinic(home, more="gate.max_mean_wait_minutes = 0.01")
    older = [yesterday - 10 * DAY, yesterday - 7 * DAY]
    foreign = tmp_path / "another-airflow.db"

    with launched(home, AIRFLOW__DATABASE__SQL_ALCHEMY_CONN=f"sqlite:///{foreign}") as launcher:
        said = "".join(launcher.stdout.readline() for _ in range(3))
        url, dashboard = re.findall(r"http://\S+", said)
        password = re.search(r"admin, password (\w+)", said)[1]
        api = AirflowApi(url, password)
        assert httpx.get(f"{url}/api/v2/dags", trust_env=False, timeout=60).status_code == 401
        assert "already running" in run_clinicloop(home, "airflow", "--port", "0").stderr

        # Nobody starts the first night, and nobody starts its publication.
        assert api.finished_run(ESTIMATE)["state"] == "success"
        assert api.dag_ids() == {ESTIMATE, PUBLISH, "clinicloop_sync", "clinicloop_watch"}
        event = api.first_estimate_event()
        newest = date.fromisoformat(event["extra"]["through"])
        assert yesterday - DAY <= newest <= yesterday + DAY

        with ui.signed_in(url, password) as page:
            first = mend_the_hold(page, api, home)
            look_around(page, dashboard, newest)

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
        assert solved(api, first) == [f"main through {newest}"]
        assert solved(api, merged) == [f"main through {through}" for through in older]

        midnight = datetime.combine(newest, time(), ZoneInfo("America/Denver"))
        span = {"from_date": midnight.isoformat(), "to_date": midnight.replace(hour=9).isoformat()}
        api.send("POST", "backfills", dag_id=ESTIMATE, **span)
        assert api.finished_run(PUBLISH, 2)["state"] == "success"
        # Version 1 was the held policy. The earlier nights have added nothing.
        expected = {newest + DAY: (2, newest), newest + 2 * DAY: (2, newest)}
        assert live(home, "main", date.min, date.max) == expected

        family = psutil.Process(launcher.pid).children(recursive=True)
        sockets = [
            s for p in survivors(family) for s in p.net_connections() if s.status == "LISTEN"
        ]
        assert [s.laddr.ip for s in sockets] == ["127.0.0.1"] * 2
        launcher.send_signal(signal.SIGINT)
        assert launcher.wait() == 0
    assert survivors(family) == []
    assert not foreign.exists()


def mend_the_hold(page, api, home):
    """Read the report of a held night, ease the limit and clear the task. Returns the run."""
    held = api.finished_run(PUBLISH, 0)
    assert held["state"] == "failed"
    with Clinic.open(home) as clinic:
        report = night_report(clinic, "main")
    ui.open_task(page, held, "calendar.publish")
    entries = ui.log_entries(page, last="clear this task")
    assert any("\n".join(report._replace(trouble=None).text()) in each for each in entries)
    assert "\n".join(report.trouble.text()) in entries[-1]
    assert "gate.max_mean_wait_minutes" in entries[-1]
    assert not any(".py" in each for each in entries)  # as in a traceback
    assert [ui.broken_lines(page, text) for text in ("Requests a week", "is held")] == [0, 0]

    (home / "clinic.toml").write_text(settings_text(more="gate.max_mean_wait_minutes = 60"))
    ui.clear_task(page)
    page.goto("about:blank")  # An open page asks Airflow for news every few seconds.
    mended = api.finished_run(PUBLISH, 0)
    assert {task["state"] for task in api.tasks(PUBLISH, held["dag_run_id"])} == {"success"}
    assert "2 days published" in mended["note"]
    return mended


def look_around(page, dashboard, through):
    page.goto("/")
    badges = page.get_by_test_id("state-badge")
    triggerer, scheduler = (badges.filter(has_text=name) for name in ("Triggerer", "Scheduler"))
    colour = "badge => getComputedStyle(badge).backgroundColor"
    assert triggerer.evaluate(colour) == scheduler.evaluate(colour)

    assert ui.follow_link(page, "Clinic dashboard").url == dashboard
    night = ui.follow_link(page, "Last night's report")
    expect(night.locator("main")).to_contain_text(f"Data through {through}; 2 days published")

    page.goto(f"/dags/{ESTIMATE}")
    page.get_by_role("button", name="Trigger").first.click()
    assert page.locator("input[name=element_through]").get_attribute("type") == "date"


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
