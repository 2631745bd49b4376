"""docs/guides/readers.md, followed with its own settings, rights and messages."""

import json
import re
import subprocess
from datetime import timedelta
from pathlib import Path

import pytest
from paho.mqtt import publish

from clinicloop.clinic import Clinic
from tests.clinicloop.intake.running import NINE, gaps, listening, open_session, wait_for_counts
from tests.conftest import SMALL_CLINIC, require_program, run_clinicloop
from tests.servers.mosquitto import Mosquitto

GUIDE = (Path(__file__).parents[3] / "docs" / "guides" / "readers.md").read_text()
PATIENT, PROVIDER = "e28011fbffbf02ab00c00001", "e28011fbffbf02ab00c0ff01"


def block(holding):
    return next(text for text in re.findall(r"```\w+\n(.*?)```", GUIDE, re.S) if holding in text)


def broker_of_the_guide(folder):
    settings = block("password_file").replace("listener 1883\n", "")
    settings = f"{settings}persistence_location /etc/mosquitto/".replace("/etc/mosquitto", folder)
    broker = Mosquitto(Path(folder), settings, stock=True)
    (broker.folder / "rights").write_text(block("user listener"))
    (broker.folder / "passwords").write_text(
        "listener:PASSWORD\npractice:PASSWORD\nhall:PASSWORD\n"
    )
    subprocess.run([require_program("mosquitto_passwd"), "-U", f"{folder}/passwords"], check=True)
    return broker


def zebra_reads(tag, antenna, seconds):
    for second in seconds:
        time = NINE + timedelta(minutes=15, seconds=second)
        data = {"antenna": antenna, "idHex": tag, "peakRssi": -55}
        yield json.dumps({"data": data, "timestamp": f"{time:%FT%T.000%z}", "type": "INVENTORY"})


def send(broker, user, topic, payloads, qos):
    """A last, empty message at QoS 1 shows that the broker has taken all before it."""
    messages = [*((topic, payload, qos) for payload in payloads), (topic, "", 1)]
    login = {"username": user, "password": "PASSWORD"}
    publish.multiple(messages, "127.0.0.1", broker.port, auth=login)


@pytest.mark.server
def test_from_the_broker_to_the_first_visit(home, tmp_path):
    reads = [
        *zebra_reads(PATIENT, 1, range(300)),
        *zebra_reads(PROVIDER, 1, range(900)),
        *zebra_reads(PATIENT, 2, range(305, 310)),
        block('"rssi"'),
    ]
    (appointment,) = re.findall("'(.*)'", block("mosquitto_pub"))
    with broker_of_the_guide(str(tmp_path / "broker")) as broker, Clinic.open(home) as clinic:
        url = broker.url.replace("//", "//listener:PASSWORD@")
        open_session(clinic, url)
        # More than a stock broker queues, at QoS 0, and kept across a restart.
        send(broker, "hall", "clinic/reads/hall", reads, qos=0)
        send(broker, "practice", "clinic/appointments", [appointment], qos=1)
        broker.stop()
        broker.start()
        with listening(clinic, url):
            wait_for_counts(clinic, reads=len(reads), appointments=1)
        assert not gaps(clinic)
    (home / "clinic.toml").write_text(SMALL_CLINIC + block("[zones."))

    (visit,) = json.loads(run_clinicloop(home, "visits", "--json").stdout)["visits"]

    assert (visit["appointment_id"], visit["length_source"]) == ("A1", "badges")
    assert (round(visit["minutes"]), visit["censored"]) == (5, False)
