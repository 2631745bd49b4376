"""`clinicloop listen`."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import wait
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clinicloop.cli.options import open_clinic
from clinicloop.common.background import in_background
from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import note

if TYPE_CHECKING:
    from clinicloop.warehouse.store import Stored

commands = typer.Typer()

FLUSH_SECONDS = 8  # Docker kills a container 10 s after asking it to stop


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
) -> None:
    """Store messages from the MQTT broker at CLINICLOOP_MQTT_URL until stopped."""
    from clinicloop.intake import listening

    url = os.environ.get("CLINICLOOP_MQTT_URL", "").strip()
    if not url:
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
    gc.set_threshold(50_000)  # a batch is many small objects with no cycles to collect
    sys.setswitchinterval(0.0002)  # or each statement waits 5 ms for the thread that decodes
    stored = _until_signalled(
        lambda stop: listening.listen(
            clinic, url, stop, topics=topics or (), name=name, heartbeat_file=heartbeat_file
        )
    )
    if stored is None:
        note("Stopped before all was stored; the broker keeps what was not acknowledged.")
        return
    new = stored.new
    note(
        f"Stopped. Stored {new['appointments']:,} appointment records, {new['stage_events']:,} "
        f"stage events and {new['reads']:,} reads; {new['rejected']:,} rejected."
    )


def _until_signalled(work: Callable[[threading.Event], "Stored"]) -> "Stored | None":
    """The work has its own thread, since one that waits for a database lock sees no signal."""
    stop = threading.Event()
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    outcome = in_background(lambda: work(stop))
    while not signals and not outcome.done():
        wait([outcome], 0.2)
    stop.set()
    wait([outcome], FLUSH_SECONDS)
    return outcome.result() if outcome.done() else None
