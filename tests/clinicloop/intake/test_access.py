import signal
import socket
import subprocess
from urllib.parse import quote

import pytest
import trustme

from clinicloop.common.errors import ClinicError
from ingest.mqtt import broker
from ingest.mqtt.broker import BrokerError, publish_retained
from tests.clinicloop.intake.running import Command, listening, open_session, read, wait_for_counts
from tests.conftest import require_program, run_clinicloop
from tests.servers.mosquitto import Mosquitto
from tests.servers.process import free_port

PASSWORD = "s3cret/@#?:é"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """TLS and a password on `port`; a client certificate as well on `mutual_port`."""
    folder, authority, mutual_port = tmp_path_factory.mktemp("tls"), trustme.CA(), free_port()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other.pem")
    for file, name in (("server.pem", "127.0.0.1"), ("client.pem", "listener")):
        authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(folder / file)
    program = require_program("mosquitto_passwd")
    subprocess.run([program, "-c", "-b", folder / "passwords", "listener", PASSWORD], check=True)
    (folder / "rights").write_text("user listener\ntopic clinic/#\n")
    tls = f"cafile {folder}/ca.pem\ncertfile {folder}/server.pem\nkeyfile {folder}/server.pem\n"
    settings = (
        f"password_file {folder}/passwords\nacl_file {folder}/rights\n{tls}"
        f"listener {mutual_port} 127.0.0.1\n{tls}require_certificate true"
    )
    with Mosquitto(folder, settings) as server:
        yield {
            "login": f"listener:{quote(PASSWORD, safe='')}",
            "port": server.port,
            "mutual_port": mutual_port,
            "folder": folder,
            "free_port": free_port(),
        }


GOOD = "mqtts://{login}@127.0.0.1:{port}?ca_file={folder}/ca.pem"
MUTUAL = "mqtts://{login}@127.0.0.1:{mutual_port}?ca_file={folder}/ca.pem"


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_the_command_listens_over_tls_and_stops_cleanly(sqlite_clinic, secured, stop):
    url = GOOD.format(**secured)
    with Command(sqlite_clinic, url) as command:
        command.wait_for("Listening")
        publish_retained(url, [read(0)])
        wait_for_counts(sqlite_clinic, reads=1)
        command.process.send_signal(stop)
        assert command.process.wait() == 0
    assert "0 stage events and 1 reads" in command.log
    assert "s3cret" not in command.log


def test_a_client_certificate_and_a_password_typed_as_it_is(sqlite_clinic, secured):
    typed = secured | {"login": f"listener:{PASSWORD}"}
    url = f"{MUTUAL}&cert_file={{folder}}/client.pem".format(**typed)
    topic, payload = read(0)
    with listening(sqlite_clinic, url):
        publish_retained(url, [(topic, payload.ljust(300_000))])  # many TLS records
        wait_for_counts(sqlite_clinic, reads=1)


def test_a_topic_that_may_not_be_written_is_named(secured):
    with pytest.raises(BrokerError, match="refused a message on elsewhere"):
        publish_retained(GOOD.format(**secured), [("elsewhere", b"x")])


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        (GOOD.replace("ca.pem", "other.pem"), "certificate .* is not accepted"),
        (GOOD.partition("?")[0], "certificate .* is not accepted.*ca_file"),
        (GOOD.replace("127.0.0.1", "localhost"), "Hostname mismatch"),
        (GOOD.replace("ca.pem", "absent.pem"), "Cannot read ca_file"),
        (GOOD.replace("{login}", "listener:s3cret"), "check the user and password"),
        (GOOD.replace("{login}@", ""), "check the user and password"),
        (GOOD.replace("ca_file", "s3cret"), "unknown or empty option"),
        (GOOD.replace("mqtts", "mqtt"), "names a certificate but no TLS"),
        (MUTUAL, "client certificate"),
        ("mqtt://{login}@127.0.0.1:{port}", "use mqtts://"),
        ("mqtt://{login}@127.0.0.1:{free_port}", "Connection refused"),
        ("mqtt://listener:s3cret", "host or port is not valid"),
        ("http://{login}@127.0.0.1:{port}", "not an MQTT URL"),
    ],
)
def test_a_broker_that_cannot_be_used_gives_the_cause(sqlite_clinic, secured, caplog, url, cause):
    caplog.set_level("DEBUG")
    with pytest.raises(ClinicError, match=cause) as raised:
        open_session(sqlite_clinic, url.format(**secured))
    assert "s3cret" not in f"{raised.value} {caplog.text}"


def test_tls_to_a_plain_port(sqlite_clinic, mosquitto):
    with pytest.raises(ClinicError, match="check that this is its TLS port"):
        open_session(sqlite_clinic, mosquitto.url.replace("mqtt", "mqtts"))


def test_a_port_that_never_answers(sqlite_clinic, monkeypatch):
    monkeypatch.setattr(broker, "ANSWER_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"mqtt://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ClinicError, match="did not answer"):
            open_session(sqlite_clinic, url)


@pytest.mark.parametrize(
    ("broker_url", "database_url", "cause"),
    [
        ("", "", "CLINICLOOP_MQTT_URL is not set"),
        ("mqtt://a:s3cret@127.0.0.1:{}", "", "Cannot reach the broker"),
        ("mqtt://127.0.0.1:{}", "postgresql://a:s3cret@127.0.0.1:{}/a", "Cannot use the warehouse"),
    ],
)
def test_the_command_fails_in_one_line(home, broker_url, database_url, cause):
    result = run_clinicloop(
        home,
        "listen",
        CLINICLOOP_MQTT_URL=broker_url.format(free_port()),
        CLINICLOOP_DATABASE_URL=database_url.format(free_port()),
    )
    (line,) = result.stderr.splitlines()
    assert (result.returncode, cause in line, "s3cret" in line) == (1, True, False)
