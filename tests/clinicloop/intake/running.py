"""Listeners to test, and what to send them."""

import json
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from sqlalchemy import select

from clinicloop.common.background import in_background
from clinicloop.intake.listening import listen
from clinicloop.warehouse.records.store import stored_counts
from clinicloop.warehouse.tables import raw
from tests.servers.commands import start_command
from tests.servers.process import wait_until

NINE = datetime(2026, 3, 2, 16, tzinfo=UTC)


@contextmanager
def listening(clinic, url, **options):
    """In this process. Yields the future of what it stored, once it has subscribed."""
    stop, subscribed = threading.Event(), threading.Event()
    outcome = in_background(lambda: listen(clinic, url, stop, subscribed=subscribed, **options))
    try:
        wait_until(lambda: subscribed.is_set() or outcome.done(), "the subscription")
        yield outcome
    finally:
        stop.set()
        outcome.result(120)


def open_session(clinic, url, **options):
    """From now on the broker queues messages for the listener."""
    with listening(clinic, url, **options):
        pass


class Command:
    """The real `clinicloop listen`, in a process of its own."""

    def __init__(self, clinic, url, *arguments):
        self._log = clinic.home / f"listen-{id(self)}.log"
        environment = {
            "CLINICLOOP_HOME": str(clinic.home),
            "CLINICLOOP_MQTT_URL": url,
            "CLINICLOOP_DATABASE_URL": clinic.warehouse.engine.url.render_as_string(False),
        }
        self._log.write_text("")
        self.process = start_command(["listen", *arguments], environment, self._log)

    @property
    def log(self):
        return self._log.read_text()

    def wait_for(self, text):
        wait_until(lambda: text in self.log or self.process.poll() is not None, text)
        assert text in self.log

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        assert "Traceback" not in self.log


def read(number, reader="hall"):
    time = (NINE + timedelta(seconds=number)).isoformat()
    data = {"idHex": "e28011fb", "antenna": 1}
    return f"clinic/reads/{reader}", json.dumps({"data": data, "timestamp": time})


def stage(number):
    time = (NINE + timedelta(minutes=number)).isoformat()
    event = {"appointment_id": f"A{number}", "stage": "check_in", "time": time}
    return "clinic/stages", json.dumps(event)


def appointment(number, status="booked", **fields):
    record = {"appointment_id": f"A{number}", "start": NINE.isoformat(), "status": status}
    return "clinic/appointments", json.dumps(record | fields)


def traffic(numbers):
    """Four messages a number. Only receipts tell a redelivery of these appointments from news."""
    for number in numbers:
        yield from (read(number), stage(number), appointment(number))
        yield appointment(number, "cancelled")


def rows(clinic, table, *fields):
    query = select(*(table.c[field] for field in fields)).order_by(*table.primary_key)
    with clinic.warehouse.read() as connection:
        return [row if len(fields) > 1 else row[0] for row in connection.execute(query)]


def wait_for_counts(clinic, **expected):
    def reached():
        counts = stored_counts(clinic.warehouse)
        return all(counts[kind] >= count for kind, count in expected.items())

    wait_until(reached, expected)


def drain(clinic, broker):
    """Returns once the running listener has stored all that was published before."""
    marks = len(rows(clinic, raw.readers_heard, "reader"))
    broker.publish([(f"clinic/reads/mark-{marks}", "connected")])
    wait_until(lambda: f"mark-{marks}" in rows(clinic, raw.readers_heard, "reader"), "the mark")


def assert_stored_once(clinic, count):
    """For `traffic(range(count))`."""
    expected = {"appointments": count, "stage_events": count, "reads": count, "rejected": 0}
    assert stored_counts(clinic.warehouse) == expected
    assert len(rows(clinic, raw.reads, "tag")) == count
    assert rows(clinic, raw.appointment_records, "appointment_id", "status") == [
        (f"A{number}", status) for number in range(count) for status in ("booked", "cancelled")
    ]


def gaps(clinic):
    signals = rows(clinic, raw.reader_signals, "kind", "time", "until")
    return [(since, until) for kind, since, until in signals if kind == "gap"]
