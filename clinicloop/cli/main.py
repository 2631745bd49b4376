"""The command's entry point: its options, its commands, and how errors end it."""

import atexit
import gc
import importlib
import logging
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

import clinicloop
from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import note, prepare_terminal, say

# In the order of the loop, as --help lists them.
_COMMAND_MODULES = (
    *(
        "demo",
        "init",
        "listen",
        "import_files",
        "imports",
        "sync",
        "rejects",
        "visits",
        "estimate",
        "backtest",
    ),
    *("nightly", "airflow", "serve", "recommend", "openings", "flow", "offers", "export"),
    *("changes", "what_if", "results", "status", "policies", "tokens", "backup", "solve"),
)

app = typer.Typer(
    help="Booking policies for outpatient clinics, refitted every night from visit data.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"clinicloop {clinicloop.__version__}")
        raise typer.Exit


@app.callback()
def options(
    context: typer.Context,
    home: Annotated[
        Path | None,
        typer.Option(
            envvar="CLINICLOOP_HOME",
            metavar="DIR",
            help="The folder with clinic.toml. Default: the current one.",
        ),
    ] = None,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    context.obj = home


for _module in _COMMAND_MODULES:
    app.add_typer(importlib.import_module(f"clinicloop.cli.{_module}").commands)


def main() -> None:
    # The default has the collector walk the large libraries' objects again and again, and
    # once more at exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # The solver has threads of its own, and those of OpenBLAS would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    prepare_terminal()
    for package in ("clinicloop", "ingest", "solver"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        app(prog_name="clinicloop")
    except ClinicError as error:
        note(f"error: {' '.join(str(error).splitlines())}")
        sys.exit(1)
