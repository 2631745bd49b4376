"""`clinicloop listen`."""

import gc
import os
import signal
import sys
import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import wait
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clinicloop.cli.options import open_clinic
from clinicloop.common.background import in_background
from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import note

if TYPE_CHECKING:
    from clinicloop.clinic import Clinic
    from clinicloop.warehouse.records.store import Stored

commands = typer.Typer()
Feed = Callable[[threading.Event], "Stored"]

FLUSH_SECONDS = 8  # Docker kills a container 10 s after asking it to stop
_SETTLING_SECONDS, _FAREWELL_SECONDS = 3.0, 1.5


@commands.command()
def listen(
    context: typer.Context,
    topics: Annotated[
        list[str] | None,
        typer.Option(
            "--topic",
            metavar="FILTER",
            help="Take only this part of the clinic's topics; may be repeated.",
        ),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(help="Names the session on the broker, so it outlasts a change of --topic."),
    ] = None,
    heartbeat_file: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Rewritten every 5 s while all is well, and removed otherwise."
        ),
    ] = None,
    mllp: Annotated[
        int | None,
        typer.Option(metavar="PORT", min=0, max=65535, help="Take HL7 SIU over MLLP on this port."),
    ] = None,
    host: Annotated[
        str | None, typer.Option(help="The address for MLLP. Default: 127.0.0.1.")
    ] = None,
    tls_cert: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A certificate, for MLLP over TLS.")
    ] = None,
    tls_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Its key, if that is in another file.")
    ] = None,
    tls_client_ca: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Admit only senders whom this authority has certified."),
    ] = None,
    idle_seconds: Annotated[
        int | None,
        typer.Option(min=1, max=10**7, help="Close an MLLP connection this idle. Default: 600."),
    ] = None,
) -> None:
    """Store messages until stopped: from the broker at CLINICLOOP_MQTT_URL, over MLLP, or both."""
    from clinicloop.intake import listening, mllp_listening
    from clinicloop.intake.listener_names import subscriptions

    url = os.environ.get("CLINICLOOP_MQTT_URL", "").strip()
    if mllp is None and (host or tls_cert or idle_seconds):
        raise ClinicError("--host, --tls-cert and --idle-seconds are for MLLP; add --mllp PORT.")
    if (tls_key or tls_client_ca) and not tls_cert:
        raise ClinicError("TLS needs the listener's own certificate; add --tls-cert FILE.")
    if not url and (mllp is None or topics or name):
        raise ClinicError(
            "CLINICLOOP_MQTT_URL is not set; set it to the broker's address, "
            "such as mqtt://localhost:1883 or mqtts://USER:PASSWORD@HOST:8883."
        )
    if heartbeat_file and (
        heartbeat_file.is_dir() or not os.access(heartbeat_file.parent, os.W_OK)
    ):
        raise ClinicError(f"Cannot write {heartbeat_file}; give --heartbeat-file a writable place.")
    clinic = open_clinic(context)
    gc.freeze()
    sys.setswitchinterval(0.0002)  # or each statement waits 5 ms for the thread that decodes
    feeds: list[Feed] = []
    stop, signs = threading.Event(), []
    if mllp is not None:
        endpoint = mllp_listening.Endpoint(
            mllp,
            host or mllp_listening.LOOPBACK,
            mllp_listening.tls_context(tls_cert, tls_key, tls_client_ca) if tls_cert else None,
            idle_seconds or mllp_listening.IDLE_SECONDS,
        )
        # With both feeds the broker's writes the file, since it needs the warehouse as well.
        file = None if url else heartbeat_file
        feeds.append(partial(mllp_listening.listen_mllp, clinic, endpoint, heartbeat_file=file))
    if url:
        subscribed = threading.Event()
        take = partial(listening.listen, clinic, url, subscribed=subscribed)
        feeds.append(partial(take, topics=topics or (), name=name, heartbeat_file=heartbeat_file))
        # Of listeners that share the topics, the one that takes the stages speaks for all.
        mqtt = clinic.settings.mqtt
        if mqtt.delays_topic and mqtt.stages_topic in subscriptions(clinic, topics or ()):
            signs.append(in_background(partial(_publish_delays, clinic, url, subscribed, stop)))
    new = _until_signalled(feeds, stop)
    wait(signs, _FAREWELL_SECONDS)
    if new is None:
        note("Stopped before all was stored; what was not acknowledged will be sent again.")
        return
    note(
        f"Stopped. Stored {new['appointments']:,} appointment records, {new['stage_events']:,} "
        f"stage events and {new['reads']:,} reads; {new['rejected']:,} rejected."
    )


def _publish_delays(
    clinic: "Clinic", url: str, subscribed: threading.Event, stop: threading.Event
) -> None:
    """Publish the calendars' delays, once the listener has caught up with the broker."""
    while not stop.wait(_SETTLING_SECONDS):
        if subscribed.is_set():
            from clinicloop.flow.signs import Signs

            Signs(clinic, url).run(stop)


def _until_signalled(feeds: list[Feed], stop: threading.Event) -> Counter[str] | None:
    """Run the feeds until a signal, on threads: one that waits for a lock would not see it."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    outcomes = [in_background(partial(feed, stop)) for feed in feeds]
    while not signals and not any(outcome.done() for outcome in outcomes):
        wait(outcomes, 0.2)
    stop.set()
    done, unfinished = wait(outcomes, FLUSH_SECONDS)
    new = sum((outcome.result().new for outcome in done), Counter[str]())
    return None if unfinished else new
