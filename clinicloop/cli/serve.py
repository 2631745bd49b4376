"""Serving the API and the dashboard."""

from typing import Annotated

import typer

from clinicloop.cli.options import open_clinic

commands = typer.Typer()


@commands.command()
def serve(
    context: typer.Context,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    host: Annotated[str, typer.Option(help="Beyond loopback, a token must exist.")] = "127.0.0.1",
) -> None:
    """Serve policies, recommendations, metrics and the dashboard over HTTP."""
    clinic = open_clinic(context)
    from clinicloop.api import server

    server.serve(clinic, host=host, port=port)
