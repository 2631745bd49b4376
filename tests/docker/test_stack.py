"""The whole stack with its Celery profile, each service by its own command and health check."""

import json
import subprocess
from datetime import UTC, datetime, timedelta

import httpx
import psycopg
import pytest

from benchmarks import celery_workers
from clinicloop.settings.file import parse_settings
from clinicloop.warehouse.records.store import stored_counts
from tests.clinicloop.histories import history
from tests.clinicloop.intake.test_mllp import connect, send, siu
from tests.conftest import require_program
from tests.dags.clinics import settings_text
from tests.docker.stack import PROGRAMS, Stack
from tests.servers.fhir import StandIn, appointment
from tests.servers.process import wait_until


def mosquitto_client(stack, program, user, *arguments, **options):
    login = ["-u", user, "-P", stack.secrets[f"MQTT_{user.upper()}_PASSWORD"]]
    command = [program, "-h", "127.0.0.1", "-p", str(stack.ports[1883]), "-q", "1", *login]
    return subprocess.run(
        [*command, *arguments], capture_output=True, text=True, check=True, **options
    ).stdout


def test_the_mllp_service_stores_what_it_is_sent():
    require_program("initdb")
    with Stack(COMPOSE_PROFILES="mllp") as stack:
        stack.up("mllp")
        with connect(stack.ports[2575]) as client:
            assert send(client, siu(1)) == ["AA", "M1"]


def test_the_sync_service_fetches_a_servers_appointments():
    require_program("initdb")
    with StandIn() as server:
        server.put(appointment("A", datetime.now(UTC)))
        with Stack(f'{settings_text()}\n[sources.ehr]\nfhir = "{server.url}"') as stack:
            stack.up("sync")
            with celery_workers.clinic_of(stack) as clinic:
                assert stored_counts(clinic.warehouse)["appointments"] == 1


@pytest.mark.usefixtures("compiled")
def test_a_record_sent_to_the_broker_ends_in_a_policy_pulled_from_the_api_though_a_worker_dies():
    for program in PROGRAMS:
        require_program(program)
    text = settings_text(more=celery_workers.RETRY_SOON)
    settings = parse_settings(text)
    yesterday = settings.today() - timedelta(days=1)
    records = list(history(settings, yesterday - timedelta(weeks=5), yesterday))

    with Stack(text, **celery_workers.VARIABLES) as stack:
        stack.up("listener", "api", "airflow-migrate")
        lines = "".join(json.dumps(record._asdict(), default=str) + "\n" for record in records)
        arguments = ("-t", "clinic/appointments", "-l")
        mosquitto_client(stack, "mosquitto_pub", "practice", *arguments, input=lines)

        def stored():
            status = stack.containers["listener"].run("clinicloop", "status", "--json")
            return json.loads(status.stdout)["stored"]["appointments"]

        wait_until(lambda: stored() == len(records), "the listener to store every record", 600)

        stack.up(*stack.services.keys() - {"airflow-scheduler"})
        with celery_workers.clinic_of(stack) as clinic:
            checks = celery_workers.night_with_a_killed_worker(stack, clinic, yesterday)
        assert [each for each in checks if each[1] != each[2]] == []

        arguments = ("-t", "clinic/policies/main", "-C", "1", "-W", "60")
        announced = json.loads(mosquitto_client(stack, "mosquitto_sub", "scheduler", *arguments))
        url = stack.url(8000) + announced["policies"][0]["path"]
        token = {"Authorization": f"Bearer {stack.secrets['CLINICLOOP_API_TOKEN']}"}
        with httpx.Client(timeout=120, trust_env=False) as client:
            assert client.get(url).status_code == 401
            assert client.get(url, headers=token).json()["version"] == 1

        airflows_role = f"airflow:{stack.secrets['AIRFLOW_DATABASE_PASSWORD']}"
        with pytest.raises(psycopg.OperationalError, match="permission denied"):
            psycopg.connect(
                f"postgresql://{airflows_role}@127.0.0.1:{stack.ports[5432]}/clinicloop"
            )
