"""How soon and how fast the flow route answers, through a real broker, listener and server.

`python -m benchmarks.flow_accuracy` measures whether what it says is right.
"""

import json
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import httpx
import numpy as np
import paho.mqtt.client as mqtt
import psutil

from benchmarks.reporting import Aside, Row, Table, asides, start
from clinicloop.clinic import Clinic
from clinicloop.common.time_spans import at
from clinicloop.settings.hours import WEEKDAYS
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.readers import reader_feed
from clinicloop.simulation.records import appointment_records, stage_events
from clinicloop.simulation.scenario import Scenario
from clinicloop.warehouse.records.store import store_records
from ingest.presence.consultations import BRIEF
from ingest.records import Appointment, TagRead
from tests.clinicloop.intake.running import Command
from tests.servers.api import ApiServer
from tests.servers.mosquitto import Mosquitto

# Ten providers, each with a patient in a room and two waiting: 40 badges read five times a second.
PROVIDERS, READS_A_SECOND, VISIT_SECONDS = 10, 5, 600
MORNING_SECONDS, RUN_SECONDS = 3600, 60
PROBES = 20
HISTORY_WEEKS = (2, 20)
LAST_DAY = date(2026, 3, 2)
SPEED = Table("flow", ("Case", "Measured"), timed=True)


def busy_settings() -> str:
    """In a zone where it is about noon, so that the run stays within one day."""
    hours = ", ".join(f'{day} = ["06:00-18:00"]' for day in WEEKDAYS)
    lines = [f'timezone = "Etc/GMT{datetime.now(UTC).hour - 12:+d}"']
    lines += [f"calendars.c{n}.hours = {{ {hours} }}" for n in range(PROVIDERS + 1)]
    lines += [f'rfid.staff.D0{n:02} = "c{n}"' for n in range(PROVIDERS)]
    lines.append('zones.waiting = { kind = "waiting_room", antennas = "hall" }')
    for n in range(PROVIDERS + PROBES):
        antenna = f"rooms-{n // 4}/{n % 4 + 1}"
        lines.append(f'zones.room-{n} = {{ kind = "exam_room", antennas = "{antenna}" }}')
    return "\n".join(lines)


def read(tag: str, room: int | None, moment: float) -> TagRead:
    reader, antenna = ("hall", 1) if room is None else (f"rooms-{room // 4}", room % 4 + 1)
    return TagRead(reader, antenna, tag, at(moment), -50.0 - int(moment * 997) % 9)


def crowd(opened: float, moment: float) -> Iterator[TagRead]:
    """One round of reads."""
    for provider in range(PROVIDERS):
        turn = int((moment - opened + 37 * provider) // VISIT_SECONDS)
        yield read(f"D0{provider:02}", provider, moment)
        yield read(f"A0{provider:02}{turn:02}", provider, moment)
        yield read(f"A0{provider:02}{turn + 1:02}", None, moment)
        yield read(f"A0{provider:02}{turn + 2:02}", None, moment)


def store_morning(clinic: Clinic, opened: float, seconds: int) -> None:
    bookings = [
        Appointment(tag, at(opened + turn * VISIT_SECONDS), "booked", f"c{provider}", tag=tag)
        for provider in range(PROVIDERS)
        for turn in range(32)
        for tag in [f"A0{provider:02}{turn:02}"]
    ]
    bookings += [
        Appointment(tag, at(opened + seconds), "booked", f"c{PROVIDERS}", tag=tag)
        for n in range(PROBES)
        for tag in (f"B0{n:02}", f"E0{n:02}")
    ]
    rounds = np.arange(opened, opened + seconds, 1 / READS_A_SECOND).tolist()
    store_records(clinic.warehouse, bookings)
    store_records(clinic.warehouse, (each for moment in rounds for each in crowd(opened, moment)))


def feed(port: int, opened: float, seconds: int) -> dict[tuple[str, str], float]:
    """Sends each read as a message of its own. Returns when each probe's stage was settled."""
    sent: dict[tuple[str, str], float] = {}
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.max_inflight_messages_set(500)
    client.connect("127.0.0.1", port)
    client.loop_start()
    began, pace = time.time(), RUN_SECONDS / seconds
    for number in range(seconds * READS_A_SECOND):
        time.sleep(max(began + number / READS_A_SECOND - time.time(), 0))
        now = time.time()
        reads = list(crowd(opened, now))
        for n in range(PROBES):
            # A probe waits for a few seconds, and then has a room of its own.
            tag, age = f"B0{n:02}", pace * (now - began) - 10 - 0.4 * n
            if age >= 0 and (number + n) % READS_A_SECOND == 0:
                reads.append(read(tag, PROVIDERS + n if age > 3 else None, now))
                sent.setdefault((tag, "check_in"), now)
                if age > 3:
                    sent.setdefault((tag, "roomed"), now + BRIEF)
            for stage, due in (("check_in", 10 + n), ("roomed", 30.5 + n)):
                if (
                    pace * (now - began) >= due
                    and sent.setdefault((f"E0{n:02}", stage), now) == now
                ):
                    event = {"appointment_id": f"E0{n:02}", "stage": stage, "time": str(at(now))}
                    client.publish("clinic/stages", json.dumps(event), qos=1)
        for each in reads:
            message = {"tag": each.tag, "antenna": each.antenna, "rssi": each.rssi}
            payload = json.dumps(message | {"time": str(each.time)})
            client.publish(f"clinic/reads/{each.reader}", payload, qos=1)
    client.disconnect()
    client.loop_stop()
    return sent


def timed(http: httpx.Client, path: str, seconds: list[float], **query: str) -> dict:
    began = time.perf_counter()
    answer = http.get(path, params=query).raise_for_status()
    seconds.append(time.perf_counter() - began)
    return answer.json()


def milliseconds(*runs: list[float]) -> str:
    """The median and the 99th percentile, each as a range where the runs differ."""

    def span(share: float) -> str:
        figures = sorted({round(1e3 * np.quantile(seconds, share)) for seconds in runs})
        return " to ".join(map(str, figures))

    return f"Median {span(0.5)} ms, 99th percentile {span(0.99)} ms"


def under_load(home: Path, morning_seconds: int, run_seconds: int) -> Iterator[Row]:
    (home / "clinic.toml").write_text(busy_settings())
    opened = time.time() - morning_seconds
    shown: dict[tuple[str, str], float] = {}
    seconds: list[float] = []
    with ExitStack() as stack:
        clinic = stack.enter_context(Clinic.open(home))
        store_morning(clinic, opened, morning_seconds)
        broker = stack.enter_context(Mosquitto(home / "broker"))
        server = stack.enter_context(ApiServer(home))
        http = stack.enter_context(httpx.Client(base_url=server.url, timeout=300))
        while not timed(http, "/v1/flow/c0", seconds)["last_evidence"] and sum(seconds) < 60:
            pass
        reads = morning_seconds * READS_A_SECOND * 4 * PROVIDERS
        yield (
            f"The first full answer after a restart, with {reads:,} reads",
            f"{sum(seconds):.1f} s",
        )
        seconds.clear()
        listener = stack.enter_context(Command(clinic, broker.url))
        listener.wait_for("subscribed")
        processes = [psutil.Process(each.process.pid) for each in (server, listener)]
        for process in processes:
            process.cpu_percent()
        # On a thread, it would take the interpreter from the requests that are being timed.
        sender = stack.enter_context(ProcessPoolExecutor(1)).submit(
            feed, broker.port, opened, run_seconds
        )
        while not sender.done():
            timed(http, f"/v1/flow/c{len(seconds) // 2 % PROVIDERS}", seconds)
            for visit in timed(http, f"/v1/flow/c{PROVIDERS}", seconds)["visits"]:
                if visit["since"]:
                    shown.setdefault((visit["appointment_id"], "check_in"), time.time())
                if visit["since"] and visit["stage"] != "check_in":
                    shown.setdefault((visit["appointment_id"], "roomed"), time.time())
            time.sleep(0.05)
        used = [
            f"{each.cpu_percent():.0f}% of a core, {each.memory_info().rss / 1e6:.0f} MB"
            for each in processes
        ]
    sent = sender.result()
    for prefix, what, target, digits in (
        ("E", "A stage event", 2, 2),
        ("B", "Reads that settle a stage", 10, 1),
    ):
        delays = [shown.get(key, 1e9) - time for key, time in sent.items() if key[0][0] == prefix]
        figure = f"95th percentile {np.quantile(delays, 0.95, method='higher'):.{digits}f} s"
        yield f"{what}, from sent to shown", figure, Aside(f"target: {target} s")
    yield "The route meanwhile", milliseconds(seconds), Aside("target: p99 50 ms")
    yield "The server meanwhile", used[0]
    yield "The listener meanwhile", used[1]


def store_history(home: Path, weeks: float, longest: float) -> None:
    """The last day is the same for any length of history."""
    scenario = Scenario()
    home.mkdir()
    (home / "clinic.toml").write_text(settings_text(scenario))
    *earlier, last = simulate(scenario, LAST_DAY - timedelta(weeks=longest), LAST_DAY)
    earlier = [day for day in earlier if day.day >= LAST_DAY - timedelta(weeks=weeks)]
    with Clinic.open(home) as clinic:
        for days, read_seconds in ((earlier, 60), ([last], 5)):
            heard = reader_feed(days, read_seconds=read_seconds, heartbeat_seconds=300)
            records = [*appointment_records(days, heard.tags), *stage_events(days)]
            store_records(clinic.warehouse, [*records, *heard.tag_reads(), *heard.signals])


def with_history(folder: Path, histories: tuple[float, ...], requests: int) -> Iterator[Row]:
    scenario = Scenario()
    path = f"/v1/flow/{scenario.calendar_name}"
    with ExitStack() as stack:
        clients = []
        for weeks in histories:
            store_history(folder / str(weeks), weeks, max(histories))
            server = stack.enter_context(ApiServer(folder / str(weeks)))
            clients.append(stack.enter_context(httpx.Client(base_url=server.url, timeout=300)))
            timed(clients[-1], path, [], at=scenario.moment(LAST_DAY, 1200).isoformat())
        for what, minutes in (
            ("the same moment again", [620.0] * requests),
            (
                "a new moment each time",
                np.random.default_rng(0).uniform(480, 1020, 2 * requests // 3),
            ),
        ):
            seconds: list[list[float]] = [[] for _ in clients]
            for minute in minutes:
                for http, own in zip(clients, seconds, strict=True):
                    timed(http, path, own, at=scenario.moment(LAST_DAY, minute).isoformat())
            yield f"A past day, {what}", milliseconds(*seconds), Aside("target: p99 50 ms")
            ratio = np.median(seconds[-1]) / np.median(seconds[0])
            yield asides(f"The longer history, {what}", f"{ratio:.2f} times", "target: no slower")


def measure(*, short: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from under_load(Path(folder), *((10, 2) if short else (MORNING_SECONDS, RUN_SECONDS)))
    with tempfile.TemporaryDirectory() as folder:
        yield from with_history(
            Path(folder), (0.5,) if short else HISTORY_WEEKS, 3 if short else 300
        )


def main() -> None:
    run = start()
    run.write(SPEED, measure(short=run.short))


if __name__ == "__main__":
    main()
