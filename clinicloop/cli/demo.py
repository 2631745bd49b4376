"""The whole loop on a simulated clinic."""

import os
import socket
from pathlib import Path
from typing import Annotated

import typer

from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import note

commands = typer.Typer()

DEFAULT_HOME = Path("clinicloop-demo")
HOST = "127.0.0.1"
# Simulated policies and alerts must not reach a real clinic's systems.
_REAL_SYSTEMS = ("CLINICLOOP_DATABASE_URL", "CLINICLOOP_MQTT_URL", "CLINICLOOP_WEBHOOK_URL")


@commands.command()
def demo(
    context: typer.Context,
    serve: Annotated[bool, typer.Option(help="End by serving the dashboard and the API.")] = True,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The dashboard's port.")] = 8000,
) -> None:
    """Run the whole loop on a simulated clinic, from badge reads to a recommendation.

    Its files go in --home (default ./clinicloop-demo), which may not be a real clinic's.
    """
    for name in _REAL_SYSTEMS:
        if os.environ.pop(name, None):
            note(f"note: the demo ignores {name}.")
    if serve:
        _require_free(port)
    from clinicloop.demo.run import run_demo

    with run_demo(context.obj or DEFAULT_HOME) as clinic:
        if serve:
            from clinicloop.api import server

            server.serve(clinic, host=HOST, port=port)


def _require_free(port: int) -> None:
    """Refuse a port that is taken now, and not after the whole run."""
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise ClinicError(
            f"Cannot serve on port {port}: {cause}; choose another --port, or use --no-serve."
        ) from None
