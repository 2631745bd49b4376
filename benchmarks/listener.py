"""How fast `clinicloop listen` drains a backlog, beside a paho subscriber that only counts.

Each contender has a lasting session on one Mosquitto, and finds the same messages waiting.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import islice
from pathlib import Path

import paho.mqtt.client as mqtt
import psutil
from sqlalchemy import func, select

from benchmarks.reporting import Aside, Row, Table, start
from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.tables.raw import arrivals
from tests.servers.mosquitto import Mosquitto
from tests.servers.postgres import Postgres

SETTINGS = """
timezone = "America/Denver"
[calendars.main]
providers = 1
slot_minutes = 15
hours = { mon = ["08:00-12:00"] }
"""
START = datetime(2026, 3, 2, 15, tzinfo=UTC)
READS_IN_THE_LARGEST_PAYLOAD = 25_000
Messages = Iterator[tuple[str, str]]
RATES = Table(
    "listener",
    (
        "Backlog",
        "Records a second, SQLite",
        "PostgreSQL",
        "Counting only",
        "Peak MB, SQLite",
        "PostgreSQL",
    ),
    timed=True,
)


def zebra_read(number: int) -> dict[str, object]:
    data = {
        "antenna": number % 4 + 1,
        "idHex": f"e28011fbffbf02ab{number % 97:08x}",
        "peakRssi": -58,
    }
    time = START + timedelta(milliseconds=200 * number)
    return {"data": data, "timestamp": time.isoformat(), "type": "INVENTORY"}


def reads(count: int) -> Messages:
    for number in range(count):
        yield f"clinic/reads/reader-{number % 8}", json.dumps(zebra_read(number))


def read_arrays(count: int, size: int) -> Messages:
    for first in range(0, count, size):
        array = [zebra_read(number) for number in range(first, min(first + size, count))]
        yield f"clinic/reads/reader-{first // size % 8}", json.dumps(array)


def stage_events(count: int) -> Messages:
    for number in range(count):
        time = (START + timedelta(minutes=number)).isoformat()
        stage = ("consult_start", "consult_end")[number % 2]
        event = {"appointment_id": f"A{number // 2}", "stage": stage, "time": time}
        yield "clinic/stages", json.dumps(event)


def appointments(count: int) -> Messages:
    for number in range(count):
        record = {
            "appointment_id": f"A{number // 2}",
            "start": (START + timedelta(minutes=15 * (number // 2))).isoformat(),
            "status": ("booked", "fulfilled")[number % 2],
            "complaint": "cough",
        }
        yield "clinic/appointments", json.dumps(record)


def count_only(broker: Mosquitto, expected: int) -> float:
    """Messages a second. MQTT 3.1.1, in which paho counts faster than in 5."""
    arrived: list[float] = []
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "counter", clean_session=False)

    def on_message(*_: object) -> None:
        arrived.append(time.perf_counter())
        if len(arrived) == expected:
            client.disconnect()

    client.on_message = on_message
    client.on_subscribe = lambda *_: client.disconnect()
    client.connect("127.0.0.1", broker.port)
    if not expected:
        client.subscribe("clinic/#", 1)
    client.loop_forever()
    return expected / (arrived[-1] - arrived[0]) if expected else 0.0


@contextmanager
def listening(home: Path, broker: Mosquitto, database: str) -> Iterator[psutil.Process]:
    """Yields once the listener has connected."""
    command = [sys.executable, "-m", "clinicloop", "--home", str(home), "listen"]
    environment = os.environ | {
        "CLINICLOOP_MQTT_URL": broker.url,
        "CLINICLOOP_DATABASE_URL": database,
    }
    connections = broker.connections()
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            while broker.connections() == connections and process.poll() is None:
                time.sleep(0.005)
            yield psutil.Process(process.pid)
            assert any("subscribed" in line for line in process.stderr)
        finally:
            process.terminate()


def drain(home: Path, broker: Mosquitto, database: str, expected: int) -> tuple[float, float]:
    """Records a second, from connecting to the last commit, and the peak memory in MB."""
    with closing(Warehouse(database)) as warehouse, listening(home, broker, database) as process:
        began, stored, memory = time.perf_counter(), 0, 0
        while stored < expected:
            time.sleep(0.02)
            if process.status() == psutil.STATUS_ZOMBIE:
                raise RuntimeError(f"The listener ended after {stored:,} of {expected:,} records.")
            memory = max(memory, process.memory_info().rss)
            with warehouse.read() as connection:
                stored = connection.scalar(select(func.sum(arrivals.c.stored))) or 0
        return expected / (time.perf_counter() - began), memory / 1e6


def measure(
    name: str, make: Callable[[int], Messages], count: int, postgres: Postgres, *, compared: bool
) -> Row:
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder) / "broker") as broker:
        home = Path(folder)
        (home / "clinic.toml").write_text(SETTINGS)
        databases = (f"sqlite:///{home}/w.sqlite", postgres.create_database())
        for database in databases:
            with listening(home, broker, database):
                pass
        if compared:
            count_only(broker, 0)
        broker.publish(make(count))
        counted = count_only(broker, count) if compared else None
        drained = [drain(home, broker, database, count) for database in databases]
    return (
        f"{count:,} {name}",
        *(f"{rate:,.0f}" for rate, _ in drained),
        f"{counted:,.0f}" if counted else "",
        *(f"{memory:.0f}" for _, memory in drained),
        Aside("target: under 300 MB" + ", and 70% of the counter's rate" * compared),
    )


def backlogs(count: int) -> Iterator[Row]:
    with Postgres() as postgres:
        yield measure("reads", reads, count, postgres, compared=True)
        yield measure("stage events", stage_events, count, postgres, compared=True)
        yield measure("appointment records", appointments, count, postgres, compared=True)
        for size, total in ((200, 25 * count), (READS_IN_THE_LARGEST_PAYLOAD, 10 * count)):
            arrays = partial(read_arrays, size=size)
            yield measure(f"reads, {size:,} to a message", arrays, total, postgres, compared=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=40_000)
    run = start(parser, messages=100)
    run.write(RATES, islice(backlogs(run.options.messages), 1 if run.short else None))


if __name__ == "__main__":
    main()
