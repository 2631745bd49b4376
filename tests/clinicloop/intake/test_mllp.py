"""The MLLP listener, driven by the hl7 package's own client."""

import random
import shutil
import signal
import socket
import sqlite3
import ssl
import threading
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta

import hl7
import pytest
import trustme
from hl7.client import MLLPClient

from clinicloop.clinic import Clinic
from clinicloop.common.background import in_background
from clinicloop.common.errors import ClinicError, WarehouseReplacedError
from clinicloop.health.assessment import check_health
from clinicloop.intake import mllp_conversation, mllp_listening, mllp_storing
from clinicloop.intake.mllp_listening import Endpoint, listen_mllp, tls_context
from clinicloop.warehouse.records.store import stored_counts
from clinicloop.warehouse.tables import raw
from ingest.payloads import MAX_PAYLOAD_BYTES
from tests.clinicloop.intake.running import Command, read, rows, wait_for_counts
from tests.conftest import require_program, run_clinicloop
from tests.servers.postgres import Postgres
from tests.servers.process import accepts, free_port, wait_until


def siu(number, event="S12", start="202603020900", purpose="P", asks=""):
    return (
        f"MSH|^~\\&|PMS|NORTH|LOOP|CLINIC|20260301120000||SIU^{event}|M{number}|{purpose}|2.5"
        f"{asks and '|||'}{asks}\r"
        f"SCH||A{number}|||||^cough||||^^^{start}\rPID|1||5550123||DOE^JANE\r"
    )


def framed(messages):
    return "".join(f"\x0b{each}\x1c\r" for each in messages).encode()


def answers_to(port, messages):
    with connect(port) as client:
        client.socket.sendall(framed(messages))
        client.socket.shutdown(socket.SHUT_WR)
        with client.socket.makefile("rb") as stream:
            return [msa(each)[:2] for each in stream.read().split(b"\x1c\r")[:-1]]


def connect(port):
    client = MLLPClient("127.0.0.1", port)
    client.socket.settimeout(60)
    return client


def msa(answer):
    return str(hl7.parse(answer.decode().strip("\x0b\x1c\r")).segment("MSA")).split("|")[1:]


def send(client, message):
    return msa(client.send_message(message))


def stored(clinic):
    return rows(clinic, raw.appointment_records, "appointment_id", "status")


@contextmanager
def serving(clinic, heartbeat_file=None, **options):
    stop, port = threading.Event(), Future()
    endpoint = Endpoint(0, **options)
    outcome = in_background(
        lambda: listen_mllp(
            clinic, endpoint, stop, heartbeat_file=heartbeat_file, listening=port.set_result
        )
    )
    try:
        yield port.result(60)
    finally:
        stop.set()
        outcome.result(60)


def test_a_message_is_stored_by_the_time_of_its_answer_and_only_once(clinic):
    with serving(clinic) as port, connect(port) as client:
        for _ in range(2):
            assert send(client, siu(1)) == ["AA", "M1"]
            assert stored(clinic) == [("A1", "booked")]
        assert send(client, siu(1, "S26")) == ["AA", "M1"]
    assert stored(clinic) == [("A1", "booked"), ("A1", "noshow")]


@pytest.mark.parametrize(
    ("message", "control_id", "reason"),
    [
        (siu(1, start="20261302"), "M1", "SCH-11"),
        (siu(1).replace("SIU^S12", "ADT^A01"), "M1", "MSH-9"),
        (siu(1).partition("\r")[2], "", "no MSH"),
        ('{"appointment_id": "A1", "start": "2026-03-02T09:00", "status": "booked"}', "", "no MSH"),
        (siu(1) + "NTE|" + "x" * MAX_PAYLOAD_BYTES, "M1", "larger than 4 MiB"),
    ],
    ids=["date", "type", "headless", "json", "oversized"],
)
def test_a_bad_message_is_answered_and_kept_and_the_feed_goes_on(
    sqlite_clinic, message, control_id, reason
):
    with serving(sqlite_clinic) as port, connect(port) as client:
        client.socket.sendall(b"\x0b" + message.encode() + b"\x1c\r")
        verdict, answered, text = msa(client.socket.recv(4096))
        assert (verdict, answered) == ("AE", control_id)
        assert send(client, siu(2)) == ["AA", "M2"]
    ((source, kept_reason, payload),) = rows(
        sqlite_clinic, raw.rejects, "source", "reason", "payload"
    )
    assert (source, reason in text, reason in kept_reason) == ("mllp", True, True)
    assert b"DOE" not in payload
    assert stored(sqlite_clinic) == [("A2", "booked")]


def test_messages_sent_without_waiting_are_answered_in_order(sqlite_clinic):
    messages = [siu(n) for n in range(20)]
    messages[7] = messages[7].replace("cough", "co\0ugh")
    messages[9] = siu(9, start="20261302")
    with serving(sqlite_clinic) as port:
        answers = answers_to(port, messages)
    assert answers == [["AE" if n in (7, 9) else "AA", f"M{n}"] for n in range(20)]


@pytest.mark.parametrize("asks", ["", "NE|NE"])
@pytest.mark.parametrize(("connections", "each"), [(1, 3000), (70, 1)])
def test_a_sender_that_closes_as_soon_as_it_has_written_loses_nothing(
    sqlite_clinic, asks, connections, each
):
    with serving(sqlite_clinic) as port:
        for first in range(0, connections * each, each):
            with connect(port) as client:
                client.socket.sendall(framed(siu(first + n, asks=asks) for n in range(each)))
        wait_for_counts(sqlite_clinic, appointments=connections * each)
    assert stored(sqlite_clinic) == [(f"A{n}", "booked") for n in range(connections * each)]


def test_what_came_before_a_reset_is_stored(sqlite_clinic):
    with serving(sqlite_clinic) as port:
        with connect(port) as client:
            client.socket.sendall(framed([siu(0)]))
            client.socket.recv(1)  # the rest of the answer stays unread, so closing resets
            client.socket.sendall(framed(map(siu, range(1, 300))))
        wait_for_counts(sqlite_clinic, appointments=300)


def test_msh_15_and_msh_16_say_which_answer_is_sent(sqlite_clinic):
    right = {
        "AL|AL": ["AA", "AE"],
        "AL|NE": ["CA", "CE"],
        "AL": ["CA", "CE"],
        "NE|AL": ["AA", "AE"],
        "NE|NE": [],
        "NE": [],
        "ER|NE": ["CE"],
        "NE|SU": ["AA"],
        "AL|ER": ["CA", "AE"],
        "|USA": ["AA", "AE"],
    }
    with serving(sqlite_clinic) as port:
        for number, (asks, verdicts) in enumerate(right.items()):
            good_and_bad = siu(number, asks=asks), siu(number, start="20261302", asks=asks)
            assert [verdict for verdict, _ in answers_to(port, good_and_bad)] == verdicts, asks
    assert len(stored(sqlite_clinic)) == len(right)


@pytest.mark.slow
def test_training_messages_are_kept_aside_until_a_mapping_takes_them(sqlite_clinic):
    with serving(sqlite_clinic) as port:
        answers = answers_to(
            port, [siu(n, purpose=each) for n, each in enumerate(["T", "D^T", ""])]
        )
    assert [verdict for verdict, _ in answers] == ["AE", "AE", "AA"]
    run_clinicloop(sqlite_clinic.home, "rejects", "replay")
    assert stored(sqlite_clinic) == [("A2", "booked")]
    with (sqlite_clinic.home / "clinic.toml").open("a") as settings:
        settings.write('\n[imports.trial]\nfeeds = ["mllp"]\ntraining = true\n')
    run_clinicloop(sqlite_clinic.home, "rejects", "replay")
    assert sorted(stored(sqlite_clinic)) == [(f"A{n}", "booked") for n in range(3)]


def test_a_connection_with_no_whole_message_is_closed_and_holds_up_no_other(sqlite_clinic, caplog):
    with serving(sqlite_clinic, idle_seconds=1) as port, connect(port) as idle:
        with connect(port) as slow, connect(port) as other:
            slow.socket.sendall(b"\x0b" + siu(1).encode())
            assert send(other, siu(2))[0] == "AA"

            def cut_off():
                try:
                    slow.socket.sendall(b"x")
                except OSError:
                    return True

            wait_until(cut_off, "the trickle to be cut off")
        assert idle.socket.recv(1) == b""
    assert stored(sqlite_clinic) == [("A2", "booked")]
    assert "left a message unfinished" in caplog.text


def test_connections_past_the_limit_wait_for_room(sqlite_clinic, monkeypatch, caplog):
    monkeypatch.setattr(mllp_listening, "MOST_CONNECTIONS", 1)
    with serving(sqlite_clinic) as port, connect(port) as first, connect(port) as second:
        second.socket.sendall(framed([siu(2)]))
        wait_until(lambda: "must wait" in caplog.text, "the warning")
        assert send(first, siu(1))[0] == "AA"
        assert stored(sqlite_clinic) == [("A1", "booked")]
        first.close()
        assert msa(second.socket.recv(4096)) == ["AA", "M2"]


def test_a_frame_inside_a_web_request_is_not_taken(sqlite_clinic):
    with serving(sqlite_clinic) as port, connect(port) as client:
        assert client.send(f"POST / HTTP/1.1\r\n\r\n\x0b{siu(1)}\x1c\r".encode()) == b""
    assert stored(sqlite_clinic) == []


@contextmanager
def locked(clinic, monkeypatch):
    with (
        closing(sqlite3.connect(clinic.home / "warehouse.sqlite", timeout=60)) as other,
        monkeypatch.context() as patch,
    ):
        patch.setattr(mllp_conversation, "STORE_SECONDS", 0.1)
        other.execute("BEGIN IMMEDIATE")
        yield


def test_in_an_outage_a_sender_that_waits_is_hung_up_on(sqlite_clinic, monkeypatch):
    with serving(sqlite_clinic) as port:
        with locked(sqlite_clinic, monkeypatch):
            for _ in range(2):
                with connect(port) as client:
                    assert client.send_message(siu(1)) == b""
        assert answers_to(port, [siu(1)]) == [["AA", "M1"]]
    assert stored(sqlite_clinic) == [("A1", "booked")]


def test_in_an_outage_messages_that_ask_for_no_answer_are_kept(sqlite_clinic, monkeypatch, caplog):
    with serving(sqlite_clinic) as port, connect(port) as client:
        with locked(sqlite_clinic, monkeypatch):
            client.socket.sendall(framed([siu(1, asks="NE|NE")]))
            wait_until(lambda: "get no answer" in caplog.text, "the warning")
            client.socket.sendall(framed([siu(1, "S15", asks="NE|NE")]))
        assert send(client, siu(2))[0] == "AA"
    assert stored(sqlite_clinic) == [("A1", "booked"), ("A1", "cancelled"), ("A2", "booked")]


def test_messages_that_an_outage_leaves_no_room_for_are_counted(sqlite_clinic, monkeypatch, caplog):
    monkeypatch.setattr(mllp_storing, "MOST_WAITING_BYTES", 1)
    with serving(sqlite_clinic) as port, locked(sqlite_clinic, monkeypatch):
        for number in range(3):
            assert answers_to(port, [siu(number, asks="NE|NE")]) == []
    assert stored(sqlite_clinic) == [("A0", "booked")]
    assert "2 HL7 messages were neither stored nor answered" in caplog.text


def test_a_listener_whose_file_was_replaced_answers_nothing_and_ends(sqlite_clinic, monkeypatch):
    monkeypatch.setattr(mllp_conversation, "STORE_SECONDS", 0.5)
    file, answers = sqlite_clinic.home / "warehouse.sqlite", []

    def replace_and_send():
        with serving(sqlite_clinic) as port, connect(port) as client:
            wait_until(lambda: rows(sqlite_clinic, raw.mqtt_sessions, "listener"), "the pulse")
            shutil.copy(file, file.with_name("copy")).replace(file)
            answers.append(client.send_message(siu(1)))

    with pytest.raises(WarehouseReplacedError, match="was replaced"):
        replace_and_send()
    assert answers == [b""]


def test_while_postgresql_is_down_a_sender_is_hung_up_on(home, monkeypatch):
    require_program("initdb")
    monkeypatch.setattr(mllp_listening, "PULSE_SECONDS", 0.1)
    well = home / "well"
    with (
        Postgres() as server,
        Clinic.open(home, server.create_database()) as clinic,
        serving(clinic, well) as port,
        connect(port) as client,
    ):
        wait_until(well.exists, "the heartbeat")
        server.stop()
        with monkeypatch.context() as patch:
            patch.setattr(mllp_conversation, "STORE_SECONDS", 0.2)
            assert client.send_message(siu(1)) == b""
        wait_until(lambda: not well.exists(), "the heartbeat to end")
        server.start()
        wait_until(well.exists, "the heartbeat to return")
        assert answers_to(port, [siu(1)]) == [["AA", "M1"]]
        assert (stored(clinic), stored_counts(clinic.warehouse)["rejected"]) == (
            [("A1", "booked")],
            0,
        )


def test_a_feed_that_falls_silent_is_an_alert(sqlite_clinic):
    with serving(sqlite_clinic) as port, connect(port) as client:
        send(client, siu(1))
    alerts = check_health(sqlite_clinic, datetime.now(UTC) + timedelta(weeks=2)).alerts
    assert "silent_feed" in [alert.name for alert in alerts]


def test_tls_admits_only_senders_with_a_certificate(sqlite_clinic, tmp_path, caplog):
    authority, own, trusted = trustme.CA(), tmp_path / "own.pem", tmp_path / "ca.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(own)
    authority.cert_pem.write_to_path(trusted)
    sender = ssl.create_default_context(cafile=trusted)

    def attempt(port, number, tls):
        with connect(port) as client, suppress(OSError):
            if tls:
                client.socket = sender.wrap_socket(client.socket, server_hostname="127.0.0.1")
            return b"MSA|AA" in client.send_message(siu(number))
        return False

    with serving(sqlite_clinic, tls=tls_context(own, None, None)) as port:
        assert [attempt(port, 1, tls=False), attempt(port, 2, tls=True)] == [False, True]
    with serving(sqlite_clinic, tls=tls_context(own, None, trusted)) as port:
        assert not attempt(port, 3, tls=True)
        authority.issue_cert("pms").configure_cert(sender)
        assert attempt(port, 4, tls=True)
    assert stored(sqlite_clinic) == [("A2", "booked"), ("A4", "booked")]
    assert "No TLS with 127.0.0.1" in caplog.text
    with pytest.raises(ClinicError, match="its own unencrypted key"):
        tls_context(trusted, None, None)


@pytest.mark.server
def test_through_kills_every_answered_message_is_stored_once_and_in_order(sqlite_clinic):
    port, chance, answered = free_port(), random.Random(5), 0
    for _ in range(3):
        with Command(sqlite_clinic, "", "--mllp", port) as command:
            command.wait_for("Listening")
            with connect(port) as client, suppress(OSError):
                assert send(client, siu(answered))[0] == "AA"
                answered += 1
                threading.Timer(chance.uniform(0.02, 0.2), command.process.kill).start()
                while answer := client.send_message(siu(answered)):
                    assert msa(answer) == ["AA", f"M{answered}"]
                    answered += 1
        assert len(stored(sqlite_clinic)) >= answered
    with serving(sqlite_clinic) as port, connect(port) as client:
        assert send(client, siu(answered))[0] == "AA"
    assert stored(sqlite_clinic) == [(f"A{n}", "booked") for n in range(answered + 1)]


def test_one_command_takes_both_feeds_and_stops_cleanly(sqlite_clinic, mosquitto):
    port = free_port()
    with Command(sqlite_clinic, mosquitto.url, "--mllp", port) as command:
        command.wait_for("subscribed")
        command.wait_for(f"MLLP on 127.0.0.1 port {port}")
        mosquitto.publish([read(1)])
        with connect(port) as client:
            assert send(client, siu(1))[0] == "AA"
            wait_for_counts(sqlite_clinic, reads=1)
            command.process.send_signal(signal.SIGTERM)
            assert command.process.wait() == 0
        assert "Stored 1 appointment records, 0 stage events and 1 reads" in command.log
    assert not accepts(port)


def test_a_port_in_use_ends_both_feeds_with_one_error(home, mosquitto):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = run_clinicloop(home, "listen", "--mllp", port, CLINICLOOP_MQTT_URL=mosquitto.url)
    assert result.returncode == 1
    assert result.stderr.splitlines()[-1].startswith(
        f"error: Cannot listen on 127.0.0.1 port {port}"
    )
