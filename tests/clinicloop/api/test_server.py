"""The real server, in its own process."""

import socket
import subprocess
import sys
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

from clinicloop.clinic import Clinic
from clinicloop.pipeline import steps
from tests.clinicloop.api.conftest import client_of
from tests.conftest import require_program, run_clinicloop
from tests.servers.api import ApiServer
from tests.servers.postgres import Postgres
from tests.servers.process import wait_until

SCHEMATHESIS_SETTINGS = """
[parameters]
"path.calendar" = "main"
"path.date" = "{day}"
"""


def metrics(api):
    families = text_string_to_metric_families(api.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


def test_schemathesis_finds_no_fault(served, coming_day, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(SCHEMATHESIS_SETTINGS.format(day=coming_day))
    with ApiServer(served.home, CLINICLOOP_API_TOKEN="secret") as server:
        result = subprocess.run(
            [
                Path(sys.executable).with_name("schemathesis"),
                *("run", f"{server.url}/openapi.json", "--header", "Authorization: Bearer secret"),
                *("--seed", "1", "--max-examples", "25", "--generation-database", "none"),
                *("--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"),
                # JSON Schema cannot say "a known calendar" or "an open day"; and reports are read
                # as leniently as a file's rows are.
                *("--exclude-checks", "positive_data_acceptance,negative_data_rejection"),
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
    assert result.returncode == 0, result.stdout[-6000:]


def test_the_server_follows_the_settings_and_outlives_a_broken_edit(served, coming_day):
    settings = served.home / "clinic.toml"
    text = settings.read_text()
    with ApiServer(served.home) as server, httpx.Client(base_url=server.url) as api:
        path = f"/v1/policies/main/{coming_day}"
        settings.write_text("timezone = ")
        wait_until(lambda: "keeps its earlier settings" in server.log.read_text(), "a warning")
        assert api.get(path).status_code == 200
        assert "is not valid TOML" in api.get("/dashboard/system").text
        settings.write_text(f"closed = [{coming_day}]\n{text}")
        wait_until(lambda: api.get(path).status_code == 404, "the closure")
        assert "is not valid TOML" not in api.get("/dashboard/system").text


def test_a_port_in_use_is_one_line(home):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run_clinicloop(home, "serve", "--port", taken.getsockname()[1])
    assert result.returncode == 1
    assert result.stderr.endswith("Address already in use; choose another --port or --host.\n")


def test_metrics_follow_the_loop(api, served):
    before = metrics(api)
    assert before["clinicloop_policy_age_days", "main"] == 1
    assert before["clinicloop_stored_records", "appointments"] > 250
    assert not any(value for key, value in before.items() if key[0] == "clinicloop_alerts")
    steps.record_failure(served, "main", served.settings.today(), "solving", "out of memory")
    after = metrics(api)
    assert after["clinicloop_night_failed", "main"] == 1
    assert after["clinicloop_alerts", "night_failed"] == 1


def test_a_stopped_database_is_a_503_that_passes(home):
    require_program("initdb")
    with Postgres() as postgres, Clinic.open(home, postgres.create_database()) as clinic:
        api = client_of(clinic)
        postgres.stop()
        for path in ("/healthz", "/v1/policies/main"):
            response = api.get(path)
            assert (response.status_code, "127.0.0.1" in response.text) == (503, False)
        assert metrics(api) == {("clinicloop_warehouse_up",): 0}
        postgres.start()
        assert api.get("/healthz").json() == {"status": "ok"}
