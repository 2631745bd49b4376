"""The stack's Mosquitto, started by its own script on its own configuration."""

import subprocess

import pytest

from ingest.mqtt.subscriber import DROPPED_TOPIC
from tests.conftest import require_program
from tests.docker.stack import Container, Stack

READERS = {"door-1": "first$secret", "room_2": "$$e${cond}#\\n"}
TOPICS = (
    "clinic/appointments",
    "clinic/stages",
    "clinic/reads/door-1",
    "clinic/reads/room_2",
    "clinic/reads/practice",
    "clinic/policies/main",
    "clinic/flow/main",
)


@pytest.fixture
def stack():
    require_program("mosquitto")
    require_program("mosquitto_pub")
    readers = " ".join(map(":".join, READERS.items()))
    with Stack(typed={"MQTT_READERS": readers, "MQTT_PRACTICE_PASSWORD": "pa$$wo$rd"}) as stack:
        stack.up("mosquitto")
        yield stack


def client(stack, program, user, *arguments, password=None, **options):
    command = [program, "-h", "127.0.0.1", "-p", str(stack.ports[1883]), "-V", "5", *arguments]
    if user:
        password = password or READERS.get(user) or stack.secrets[f"MQTT_{user.upper()}_PASSWORD"]
        command += ["-u", user, "-P", password]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def publish(stack, user, topic, *arguments, **options):
    arguments = ("-t", topic, "-q", "1", "-m", "x", *arguments)
    result = client(stack, "mosquitto_pub", user, *arguments, **options)
    return result.returncode == 0 and "Not authorized" not in result.stderr


@pytest.mark.parametrize(("user", "password"), [(None, None), ("practice", "wrong"), ("x", "x")])
def test_a_client_without_its_password_is_refused(stack, user, password):
    assert not publish(stack, user, "clinic/stages", password=password)
    assert publish(stack, "practice", "clinic/stages")


def test_each_client_writes_only_its_own_topics(stack):
    users = ("listener", "publisher", "practice", "scheduler", "health", *READERS)
    allowed = {user: [topic for topic in TOPICS if publish(stack, user, topic)] for user in users}
    assert allowed == {
        "listener": ["clinic/flow/main"],
        "publisher": ["clinic/policies/main"],
        "practice": ["clinic/appointments", "clinic/stages"],
        "scheduler": [],
        "health": [],
        "door-1": ["clinic/reads/door-1"],
        "room_2": ["clinic/reads/room_2"],
    }


def test_each_client_reads_only_its_own_topics(stack):
    writers = ("practice", "practice", "door-1", "room_2", None, "publisher", "listener")
    for user, topic in zip(writers, TOPICS, strict=True):
        assert user is None or publish(stack, user, topic, "--retain")

    def heard(user):
        arguments = ("-t", "clinic/#", "-F", "%t", "-W", "2")
        return set(client(stack, "mosquitto_sub", user, *arguments).stdout.split())

    assert heard("listener") == set(TOPICS[:4])
    assert heard("scheduler") == {"clinic/policies/main", "clinic/flow/main"}
    assert heard("door-1") == set()


def test_the_listener_alone_may_read_the_count_of_dropped_messages(stack):
    def count(user, seconds):
        return client(stack, "mosquitto_sub", user, "-t", DROPPED_TOPIC, "-C", "1", "-W", seconds)

    assert count("listener", "30").stdout == "0\n"
    assert count("scheduler", "1").stdout == ""


def test_reads_at_qos_0_wait_for_an_absent_listener_across_a_restart(stack):
    session = ("-i", "one", "-c", "-x", "600", "-q", "1", "-t", "clinic/reads/+")
    client(stack, "mosquitto_sub", "listener", *session, "-E")
    reads = [str(number) for number in range(3000)]
    topic = ("-t", "clinic/reads/door-1")
    client(stack, "mosquitto_pub", "door-1", *topic, "-q", "0", "-l", input="\n".join(reads) + "\n")
    assert publish(stack, "room_2", "clinic/reads/room_2")
    broker = stack.containers["mosquitto"]
    broker.stop()
    assert not broker.is_healthy()
    broker.start()
    stack.up("mosquitto")
    received = client(stack, "mosquitto_sub", "listener", *session, "-C", "3001", "-W", "60")
    assert [line for line in received.stdout.split() if line != "x"] == reads


def test_passwords_are_stored_hashed(stack):
    stored = (stack.containers["mosquitto"].paths["/mosquitto/data"] / "passwords").read_text()
    assert "door-1:$" in stored
    assert READERS["door-1"] not in stored


@pytest.mark.parametrize("readers", ["door", "door:", ":pw", "a/#:pw", "listener:pw", "a:b a:c"])
def test_a_bad_list_of_readers_is_refused_in_one_line(readers):
    require_program("mosquitto")
    with Stack(MQTT_READERS=readers) as stack:
        broker = Container(stack, "mosquitto", "mosquitto")
        result = broker.run(*broker.service["command"], timeout=60)
    assert result.returncode == 1
    assert result.stderr.startswith("error: MQTT_READERS ")
    assert result.stderr.count("\n") == 1
