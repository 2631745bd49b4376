"""Against amqtt as pip installs it, which speaks only MQTT 3.1.1."""

import asyncio
import threading

import pytest
from amqtt.broker import Broker
from paho.mqtt import client as mqtt

from ingest.mqtt import broker as broker_module
from tests.clinicloop.intake.running import gaps, listening, open_session, stage, wait_for_counts
from tests.servers.process import free_port, wait_until


@pytest.fixture
def amqtt():
    """The broker and its port. With anonymous clients allowed, it would queue for nobody."""
    port = free_port()
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": False}},
    }

    async def start():
        broker = Broker(config)
        await broker.start()
        return broker

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    broker = asyncio.run_coroutine_threadsafe(start(), loop).result()
    yield broker, port
    asyncio.run_coroutine_threadsafe(broker.shutdown(), loop).result(120)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


def test_a_broker_of_mqtt_3_1_1_keeps_the_backlog_too(sqlite_clinic, amqtt, caplog, monkeypatch):
    broker, port = amqtt
    url = f"mqtt://listener:x@127.0.0.1:{port}"
    caplog.set_level("INFO", "ingest")
    monkeypatch.setattr(broker_module, "ANSWER_SECONDS", 2)
    open_session(sqlite_clinic, url)
    ((session, _),) = broker.sessions.values()
    wait_until(session.transitions.is_disconnected, "the listener to leave")

    sender = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    sender.username_pw_set("practice", "x")
    sender.connect("127.0.0.1", port)
    sender.loop_start()
    for number in range(50):
        sender.publish(*stage(number), qos=1)
    # amqtt drops what it has acknowledged but not yet passed on, if the sender leaves.
    wait_until(lambda: session.retained_messages.qsize() == 50, "the backlog")
    sender.disconnect()
    sender.loop_stop()

    with listening(sqlite_clinic, url):
        wait_for_counts(sqlite_clinic, stage_events=50)
    assert "MQTT 3.1.1" in caplog.text
    assert not gaps(sqlite_clinic)
