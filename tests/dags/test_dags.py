"""The DAGs under `dag.test()`, on a real warehouse and the real solver."""

import json
import threading
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from clinicloop.clinic import Clinic
from clinicloop.orchestration.webhook import post_alert
from clinicloop.pipeline import night
from clinicloop.pipeline.report.night import night_report
from clinicloop.warehouse.policies.nights import find_night
from clinicloop.warehouse.visits.rows import select_visits
from tests.clinicloop.histories import store_history
from tests.clinicloop.sources.diaries import write
from tests.dags import probes
from tests.dags.clinics import live, make_clinic, settings_text
from tests.servers.airflow import Airflow

ESTIMATE, PUBLISH, WATCH = "clinicloop_estimate", "clinicloop_publish", "clinicloop_watch"
SYNC = "clinicloop_sync"
NIGHT = date(2025, 3, 12)
DAY = timedelta(days=1)
MAIN = f"main through {NIGHT}"
STEPS = "clinicloop.pipeline.steps"


@pytest.fixture(scope="module")
def airflow(tmp_path_factory, compiled):
    folder = tmp_path_factory.mktemp("airflow")
    with Airflow(folder) as airflow:
        # Only a process that has run no task can tell what parsing imports.
        airflow.imported_by_parsing = airflow.call(probes.heavy_modules_after_parsing, folder)
        yield airflow


@pytest.fixture
def webhook():
    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            server.alerts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(server.statuses.pop(0) if server.statuses else 204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.alerts, server.statuses = [], []
        server.url = f"http://127.0.0.1:{server.server_port}/secret-path"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def failed_tasks(run):
    return {task: run.tries[task] for task, state in run.tasks.items() if state == "failed"}


def run_night(airflow, home, through):
    for dag_id in (ESTIMATE, PUBLISH):
        run = airflow.run(dag_id, home, str(through))
        assert set(run.tasks.values()) == {"success"}, run.log
        assert run.state == "success"
    return run


def test_parsing_imports_nothing_heavy(airflow):
    assert airflow.imported_by_parsing == set()


def test_the_settings_shape_the_dags(airflow, home):
    more = '[airflow]\nnightly_at = "3:45"\nretries = 5\ntask_timeout_minutes = 7'
    (home / "clinic.toml").write_text(settings_text(more=more))
    common = {"documented": True, "limits": {(5, timedelta(minutes=7))}}
    assert airflow.call(probes.describe_dags, home) == {
        ESTIMATE: {**common, "zone": "America/Denver", "cron": "45 3 * * *", "params": ["through"]},
        PUBLISH: {**common, "zone": "None", "cron": None, "params": ["through"]},
        SYNC: {**common, "zone": "None", "cron": None, "params": []},
        WATCH: {**common, "zone": "UTC", "cron": "0 * * * *", "params": []},
    }


@pytest.mark.parametrize(
    ("zone", "at"),
    [("America/Denver", "02:00"), ("America/Denver", "01:30"), ("America/Sao_Paulo", "00:00")],
)
def test_each_day_has_one_night_when_the_clocks_change(airflow, home, zone, at):
    text = settings_text(more=f'[airflow]\nnightly_at = "{at}"')
    (home / "clinic.toml").write_text(text.replace("America/Denver", zone))
    starts = airflow.call(probes.nightly_starts, home, 2018)
    days = [start.astimezone(ZoneInfo(zone)).date() for start in starts]
    assert len(days) == 365
    assert {later - earlier for earlier, later in pairwise(days)} == {DAY}


@pytest.mark.parametrize(("text", "cause"), [(None, "No clinic.toml"), ("[[", "not valid TOML")])
def test_without_settings_no_night_is_scheduled_and_a_run_says_why(airflow, tmp_path, text, cause):
    if text:
        (tmp_path / "clinic.toml").write_text(text)
    dags = airflow.call(probes.describe_dags, tmp_path)
    assert (dags[ESTIMATE]["cron"], dags[WATCH]["cron"]) == (None, "0 * * * *")
    run = airflow.run(ESTIMATE, tmp_path)
    assert (run.state, failed_tasks(run), run.events) == ("failed", {("choose_day", None): 1}, {})
    assert cause in " ".join(run.log.split())


def test_a_night_publishes_and_a_rerun_adds_nothing(airflow, home):
    make_clinic(home, NIGHT, more="goals = { mean_wait_minutes = 6, overtime_minutes = 0.1 }")
    run = run_night(airflow, home, NIGHT)
    expected = {NIGHT + DAY: (1, NIGHT), NIGHT + 2 * DAY: (1, NIGHT)}
    assert live(home, "main", NIGHT, date.max) == expected
    event = run.events["clinicloop_policies"]
    assert event["published"] == [f"main through {NIGHT}"]
    figures = event["figures"][f"main through {NIGHT}"]
    assert figures["days"] == {"published": 2}
    assert event["headline"].startswith(f"main: data through {NIGHT}; 2 days published; ")
    assert run.note == f"Night of {NIGHT}\n\n{event['headline']}"
    with Clinic.open(home) as clinic:
        assert "\n".join(night_report(clinic, "main").text()) in run.log
    assert [(each["met"], each["surcharge"] > 0) for each in figures["goals"]] == [
        (True, True),
        (False, True),
    ]
    assert "cannot be met" in " ".join(run.log.split())

    run_night(airflow, home, NIGHT)
    assert live(home, "main", NIGHT, date.max) == expected

    run_night(airflow, home, NIGHT - DAY)
    assert live(home, "main", NIGHT, date.max) == expected


def test_the_night_syncs_first_and_outlives_a_source_that_fails(airflow, home):
    sources = '[sources.lost]\nfolder = "lost"\n[sources.nightly]\nfolder = "in"'
    make_clinic(home, NIGHT, more=f"{sources}\n[airflow]\nretries = 0")
    row = f"{NIGHT} 09:00,fulfilled,main\n"
    write(home / "in" / "1.csv", f"appointment_id,start,status,calendar\nsynced,{row}")
    run = airflow.run(ESTIMATE, home, str(NIGHT))
    assert (run.state, failed_tasks(run)) == ("success", {("sync_sources", None): 1})
    with Clinic.open(home) as clinic:
        assert ("synced",) in select_visits(
            clinic.warehouse, ["appointment_id"], None, NIGHT, NIGHT
        )

    (home / "lost").mkdir()
    write(home / "in" / "2.csv", f"appointment_id,start,status,calendar\nlater,{row}")
    run = airflow.run(SYNC, home)
    assert run.state == "success"
    assert "nightly: 1 read, 1 new" in run.log


def test_the_day_is_the_one_before_the_logical_date_in_the_clinics_zone(airflow, home):
    yesterday = make_clinic(home)
    evening_in_denver = datetime.combine(yesterday, datetime.min.time(), UTC) + timedelta(hours=3)
    run = airflow.run(ESTIMATE, home, logical_date=evening_in_denver)
    assert run.events["clinicloop_estimates"]["through"] == str(yesterday - 2 * DAY)
    run = airflow.run(ESTIMATE, home)
    assert run.events["clinicloop_estimates"]["through"] == str(yesterday)

    # By hand, publication takes the latest estimates whatever its logical date.
    assert airflow.run(PUBLISH, home, logical_date=evening_in_denver).state == "success"
    assert {through for _, through in live(home, "main", date.min, date.max).values()} == {
        yesterday
    }


@pytest.mark.parametrize(
    ("dag_id", "through", "cause"),
    [
        (ESTIMATE, "2199-01-01", "is in the future"),
        (PUBLISH, None, "no estimates yet"),
        (PUBLISH, "2025-01-01", "no estimates through 2025-01-01"),
    ],
)
def test_a_run_with_nothing_to_work_on_fails_at_once(airflow, home, dag_id, through, cause):
    run = airflow.run(dag_id, home, through)
    assert (run.state, list(failed_tasks(run).values()), run.events) == ("failed", [1], {})
    assert cause in " ".join(run.log.split())


@pytest.mark.parametrize(
    ("cap", "failing"),
    [("1024", "middle through {0}"), ("1", "east through {0} to west through {0}")],
)
def test_a_calendar_without_data_holds_back_no_other(airflow, home, webhook, cap, failing):
    make_clinic(home, NIGHT, ("east", "west"), empty=["middle"])
    environment = {"AIRFLOW__CORE__MAX_MAP_LENGTH": cap, "CLINICLOOP_WEBHOOK_URL": webhook.url}
    run = airflow.run(ESTIMATE, home, str(NIGHT), **environment)
    assert (run.state, failed_tasks(run)) == (
        "failed",
        {("calendar.fit_estimates", failing.format(NIGHT)): 1},
    )
    event = run.events["clinicloop_estimates"]
    assert (event["calendars"], event["failed"]) == (["east", "west"], ["middle"])
    assert event["figures"]["east"]["appointments"] > 400
    (alert,) = webhook.alerts
    assert (alert["dag"], alert["task"]) == (ESTIMATE, "calendar.fit_estimates")
    assert "Calendar middle has no appointments" in alert["message"]

    assert airflow.run(PUBLISH, home, str(NIGHT), **environment).state == "success"
    assert [len(live(home, c, NIGHT, date.max)) for c in ("east", "middle", "west")] == [2, 0, 2]


def test_a_held_policy_fails_its_task_once_every_day_is_covered(airflow, home):
    make_clinic(home, NIGHT)
    run_night(airflow, home, NIGHT - DAY)
    limit = "[gate]\nmax_mean_wait_minutes = 0"
    (home / "clinic.toml").write_text(settings_text(more=limit))
    assert airflow.run(PUBLISH, home, str(NIGHT - DAY)).state == "failed"  # a rerun is held too

    # With waits free, the next policy breaks the limit by more, so the live one stays.
    worse = f"{limit}\n[money]\nwait_cost_per_minute = 0"
    (home / "clinic.toml").write_text(settings_text(more=worse))
    assert airflow.run(ESTIMATE, home, str(NIGHT)).state == "success"
    run = airflow.run(PUBLISH, home)
    assert (run.state, failed_tasks(run)) == ("failed", {("calendar.publish", MAIN): 1})
    assert run.events["clinicloop_policies"]["held"] == [f"main through {NIGHT}"]
    assert "max_mean_wait_minutes" in run.log
    policies = live(home, "main", NIGHT + DAY, date.max)
    assert list(policies) == [NIGHT + DAY, NIGHT + 2 * DAY]
    assert policies[NIGHT + DAY] == (1, NIGHT - DAY)
    assert "Traceback" not in run.log


def test_a_night_held_for_its_data_is_published_once_that_is_mended(airflow, home):
    make_clinic(home, NIGHT - 2 * DAY)
    with Clinic.open(home) as clinic:
        night.run_night(clinic, NIGHT - 2 * DAY)
        assert night.run_night(clinic, NIGHT)[0].held
        store_history(clinic, NIGHT - DAY, NIGHT)  # The records come late.
    assert airflow.run(PUBLISH, home).state == "success"
    assert {through for _, through in live(home, "main", NIGHT + DAY, date.max).values()} == {NIGHT}


def test_a_lost_warehouse_is_retried_without_an_alert(airflow, home, webhook):
    make_clinic(home, NIGHT, more="[airflow]\nretry_delay_seconds = 0")
    patches = {f"{STEPS}.check_data": probes.lose_the_warehouse_once}
    run = airflow.run(ESTIMATE, home, str(NIGHT), None, patches, CLINICLOOP_WEBHOOK_URL=webhook.url)
    assert (run.state, run.tries["calendar.check_data", MAIN]) == ("success", 2)
    assert webhook.alerts == []


def test_a_task_that_hangs_times_out_and_the_night_is_recorded_as_failed(airflow, home):
    make_clinic(home, NIGHT)
    airflow.run(ESTIMATE, home, str(NIGHT))
    more = "[airflow]\nretries = 0\ntask_timeout_minutes = 0.1"
    (home / "clinic.toml").write_text(settings_text(more=more))
    run = airflow.run(PUBLISH, home, patches={f"{STEPS}.solve_policies": probes.hang})
    assert (run.state, failed_tasks(run), run.events) == (
        "failed",
        {("calendar.solve", MAIN): 1},
        {},
    )
    with Clinic.open(home) as clinic, clinic.warehouse.read() as connection:
        stored = find_night(connection, "main", NIGHT)
    assert stored.state == "failed"
    assert "did not finish" in str(stored.reasons[0])


def test_clinic_text_stays_text_in_logs_and_alerts(airflow, home, webhook):
    patches = {f"{STEPS}.check_data": probes.refuse_with_awkward_text}
    run = airflow.run(ESTIMATE, home, str(NIGHT), None, patches, CLINICLOOP_WEBHOOK_URL=webhook.url)
    shown = f"main through {NIGHT}: {{{{ 6 * 7 }}}} <!channel> ::group: :\ufffd[2J %s"
    (alert,) = webhook.alerts
    assert alert["message"] == shown
    assert "&lt;!channel&gt;" in alert["text"]
    assert shown in " ".join(run.log.split())
    assert "\x1b[2J" not in run.log


def test_the_webhook_is_tried_again_and_its_address_is_never_logged(webhook, caplog):
    webhook.statuses = [503]
    post_alert(webhook.url, {"text": "first"})
    assert (len(webhook.alerts), caplog.text) == (2, "")
    webhook.statuses = [500] * 3
    post_alert(webhook.url, {"text": "second"})
    assert "not delivered (HTTP 500)" in caplog.text
    assert "secret-path" not in caplog.text


def test_the_watch_fails_on_a_stale_policy_and_passes_on_a_fresh_one(airflow, home):
    yesterday = make_clinic(home)
    run_night(airflow, home, yesterday - 10 * DAY)
    run = airflow.run(WATCH, home)
    assert (run.state, failed_tasks(run)) == ("failed", {("check_health", None): 1})
    assert "stale" in run.log
    run_night(airflow, home, yesterday)
    run = airflow.run(WATCH, home)
    assert run.state == "success", run.log


@pytest.mark.parametrize(
    ("batches", "environment", "threads"),
    [
        (1, {}, 8),
        (3, {}, 2),
        (100, {}, 1),
        (100, {"AIRFLOW__CORE__PARALLELISM": "2"}, 4),
        (
            100,
            {
                "AIRFLOW__CORE__EXECUTOR": "CeleryExecutor",
                "AIRFLOW__CELERY__WORKER_CONCURRENCY": "1",
            },
            8,
        ),
        (100, {"NUMBA_NUM_THREADS": "3"}, 3),
    ],
)
def test_solves_side_by_side_share_the_cores(airflow, home, batches, environment, threads):
    assert airflow.call(probes.threads_for, home, batches, 8, **environment) == threads
