"""A Mosquitto broker of our own on a free loopback port."""

import getpass
import subprocess

import paho.mqtt.client as mqtt

from tests.servers.process import accepts, find_program, free_port, wait_until


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true", *, stock=False):
        """A `stock` broker keeps nothing on disk and queues 1,000 messages, as installed."""
        self.folder = folder
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        folder.mkdir(parents=True, exist_ok=True)
        lasting = f"persistence true\npersistence_location {folder}/\nmax_queued_messages 10000000"
        (folder / "mosquitto.conf").write_text(
            f"user {getpass.getuser()}\n{'' if stock else lasting}\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )

    def start(self):
        with (self.folder / "mosquitto.log").open("a") as log:
            command = [find_program("mosquitto"), "-c", self.folder / "mosquitto.conf"]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(lambda: accepts(self.port) or self.process.poll() is not None, "Mosquitto")
        assert self.process.poll() is None, (self.folder / "mosquitto.log").read_text()
        return self

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def connections(self):
        """How many clients it has let in so far."""
        return (self.folder / "mosquitto.log").read_text().count("New client connected")

    def publish(self, messages, *, qos=1, retain=False):
        """Sends (topic, payload) pairs, and at QoS 1 returns once the broker has them all."""
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.max_inflight_messages_set(10 if qos == 2 else 200)  # Mosquitto drops past 20
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        last = None
        for count, (topic, payload) in enumerate(messages):
            last = client.publish(topic, payload, qos=qos, retain=retain)
            if count % 1000 == 999:
                last.wait_for_publish(120)
        if last:
            last.wait_for_publish(120)
        client.disconnect()
        client.loop_stop()
