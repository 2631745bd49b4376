"""Playing simulated records through the embedded broker into the real listener."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import chain

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.demo.broker import HOST, EmbeddedBroker
from clinicloop.intake.listening import listen
from clinicloop.simulation.messages import appointment_messages, reader_messages
from clinicloop.simulation.scenario import Scenario
from clinicloop.warehouse.arrivals.feed import count_arrived
from clinicloop.warehouse.records.store import Stored
from ingest.records import Appointment, ReaderSignal, TagRead

STALLED_SECONDS = 60
PROGRESS_SECONDS = 5

Play = Callable[[Sequence[Appointment], Sequence[TagRead | ReaderSignal]], None]


@contextmanager
def playback(clinic: Clinic, scenario: Scenario, progress: Callable[[str], None]) -> Iterator[Play]:
    """Yield a function that publishes records, and returns once the listener has stored them."""
    stop, subscribed = threading.Event(), threading.Event()
    with EmbeddedBroker() as broker, ThreadPoolExecutor(1) as thread, ExitStack() as ending:
        ending.callback(stop.set)
        listener = thread.submit(listen, clinic, broker.url, stop, subscribed=subscribed)
        for _ in _counting(lambda: int(subscribed.is_set()), 1, listener):
            progress("waiting for the listener")
        sender = mqtt.Client(CallbackAPIVersion.VERSION2, "simulated-clinic")
        sender.connect(HOST, broker.port)
        sender.loop_start()
        ending.callback(sender.loop_stop)
        ending.callback(sender.disconnect)

        def play(records: Sequence[Appointment], events: Sequence[TagRead | ReaderSignal]) -> None:
            dated = [event for event in events if not _is_will(event)]
            # A read is known by its first four fields, and a repeat is stored once.
            expected = (
                count_arrived(clinic.warehouse) + len(records) + len({event[:4] for event in dated})
            )
            messages = chain(appointment_messages(records), reader_messages(scenario, dated))
            for topic, payload in messages:
                sender.publish(topic, payload, qos=1)
            for arrived in _counting(lambda: count_arrived(clinic.warehouse), expected, listener):
                progress(f"  {arrived:,} of {expected:,} records through MQTT")

        yield play


def _is_will(event: TagRead | ReaderSignal) -> bool:
    """Whether an event is an MQTT will. Having no time, it would be replayed as today's."""
    return isinstance(event, ReaderSignal) and event.kind in ("connected", "disconnected")


def _counting(count: Callable[[], int], expected: int, listener: Future[Stored]) -> Iterator[int]:
    """Yield the count every few seconds, until it is as expected."""
    reached, since, told = -1, time.monotonic(), time.monotonic()
    while (now := count()) < expected:
        if listener.done():
            listener.result()
        if now > reached:
            reached, since = now, time.monotonic()
        elif time.monotonic() > since + STALLED_SECONDS:
            raise ClinicError(
                f"The demo's listener has stored nothing for {STALLED_SECONDS} s; check that the "
                f"disk has room and that connections to {HOST} are allowed."
            )
        if time.monotonic() > told + PROGRESS_SECONDS:
            told = time.monotonic()
            yield now
        time.sleep(0.1)
