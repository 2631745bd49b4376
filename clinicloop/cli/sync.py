"""`clinicloop sync`."""

import signal
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clinicloop.cli.options import JsonFlag, home_of, open_clinic
from clinicloop.common.errors import ClinicError, WarehouseReplacedError
from clinicloop.common.terminal import note, one_line, say, say_json

if TYPE_CHECKING:
    from clinicloop.sources.report import SyncChoices, SyncReport

commands = typer.Typer()


@commands.command()
def sync(
    context: typer.Context,
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Default: all.")] = None,
    every: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", min=0.1, max=86_400, help="Repeat until stopped."),
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Read a FHIR server again from its beginning.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Cancel missing bookings, however many they are.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Count the Slots to write; change nothing anywhere.")
    ] = False,
    public_key: Annotated[
        bool, typer.Option("--public-key", help="Print the key to register with NAME's server.")
    ] = False,
    heartbeat_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Touched after each round of --every.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fetch records from the sources of clinic.toml, and write Slots to those that take them.

    Exits with 1 if a source failed, after trying the others.
    """
    from clinicloop.sources.report import SyncChoices
    from clinicloop.sources.syncing import sync_sources

    names, choices = [name] if name else None, SyncChoices(full, force, dry_run)
    if public_key:
        _print_public_key(home_of(context), name)
    elif every is None:
        clinic = open_clinic(context)
        if not clinic.settings.sources:
            note("There is nothing to sync; add a [sources.NAME] to clinic.toml.")
        reports = sync_sources(clinic, names, choices)
        _show(reports, choices, as_json)
        raise typer.Exit(any(report.errors for report in reports))
    elif full or force:
        raise ClinicError("--full and --force are for one sync; leave out --every.")
    else:
        _repeat(home_of(context), names, choices, every, heartbeat_file, as_json)


def _repeat(
    home: Path,
    names: list[str] | None,
    choices: "SyncChoices",
    seconds: float,
    heartbeat_file: Path | None,
    as_json: bool,
) -> None:
    """Reads clinic.toml anew for each round. A source that fails is tried in the next."""
    from clinicloop.clinic import Clinic
    from clinicloop.intake.heartbeat_file import mark_health
    from clinicloop.settings.file import load_settings
    from clinicloop.sources.syncing import source_named, sync_sources

    settings = load_settings(home)
    for name in names or ():
        source_named(settings, name)
    for stop in (signal.SIGINT, signal.SIGTERM):  # a sync may end at any point
        signal.signal(stop, lambda *_: sys.exit(0))
    while True:
        next_round, is_well = time.monotonic() + seconds, True
        try:
            with Clinic.open(home) as clinic:
                _show(sync_sources(clinic, names, choices), choices, as_json)
        except WarehouseReplacedError:
            raise
        except ClinicError as error:
            note(f"error: {one_line(str(error))}")
            is_well = False
        mark_health(heartbeat_file, is_well)
        sys.stdout.flush()
        time.sleep(max(next_round - time.monotonic(), 0))


def _show(reports: "list[SyncReport]", choices: "SyncChoices", as_json: bool) -> None:
    if as_json:
        say_json({"dry_run": choices.dry_run, "sources": [vars(report) for report in reports]})
    for report in reports:
        if not as_json:
            say(report.summary(dry_run=choices.dry_run))
        report_troubles(report)


def report_troubles(report: "SyncReport") -> None:
    for warning in report.warnings:
        note(f"warning: {report.source}: {one_line(warning)}.")
    for error in report.errors:
        note(f"error: {report.source}: {one_line(error)}")


def _print_public_key(home: Path, name: str | None) -> None:
    from clinicloop.settings.file import load_settings
    from clinicloop.sources.fhir.server import signing_key
    from clinicloop.sources.syncing import source_named

    key = signing_key(source_named(load_settings(home), name), home) if name else None
    if key is None:
        raise ClinicError("--public-key needs the name of a source that has a key_file.")
    say_json(key.public_key_set())
