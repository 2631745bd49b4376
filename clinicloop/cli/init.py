"""Starting a clinic's home."""

import sys
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from clinicloop.cli.import_files import (
    DateOrderOption,
    EncodingOption,
    SheetOption,
    reading_options,
)
from clinicloop.cli.options import home_of
from clinicloop.common.errors import ClinicError
from clinicloop.common.files import write_whole
from clinicloop.common.progress import Progress
from clinicloop.common.terminal import say
from clinicloop.common.toml_text import value_text

commands = typer.Typer()

_STARTER_ZONE = "America/Denver"
_STARTER_CURRENCY = '# currency = ""'


@commands.command()
def init(
    context: typer.Context,
    export: Annotated[
        Path | None,
        typer.Option(
            "--from",
            metavar="FILE",
            readable=False,
            help="An export of appointments to work the settings out from.",
        ),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE",
            help="The clinic's IANA time zone. Default: with --from, the export's or this "
            f"computer's; else {_STARTER_ZONE}.",
        ),
    ] = None,
    currency: Annotated[
        str | None,
        typer.Option(
            metavar="SIGN",
            help='Shown with amounts, such as "$" or CHF. By default it is found or asked.',
        ),
    ] = None,
    date_order: DateOrderOption = None,
    encoding: EncodingOption = None,
    sheet: SheetOption = None,
) -> None:
    """Write a commented clinic.toml.

    With --from it is ready for use: it has the export's columns and statuses, a calendar for each
    provider, and the visit types. The export itself is not stored.
    """
    from clinicloop.settings.file import SETTINGS_FILE, parse_settings
    from clinicloop.settings.section import check_timezone

    try:
        zone = None if timezone is None else ZoneInfo(check_timezone(timezone))
    except ValueError as error:
        raise ClinicError(f"--timezone {error}.") from None
    given = reading_options(encoding, date_order=date_order, sheet=sheet)
    path = home_of(context) / SETTINGS_FILE
    if path.exists():
        raise ClinicError(f"{path} exists already; edit it, delete it, or give another --home.")
    if export is None:
        if given:
            raise ClinicError(
                "--date-order, --encoding and --sheet describe an export; give --from."
            )
        timezone = timezone or _STARTER_ZONE
        starter = files("clinicloop.settings").joinpath("starter.toml").read_text("utf-8")
        if currency := _currency(currency):
            starter = starter.replace(_STARTER_CURRENCY, f"currency = {value_text(currency)}")
        _write(path, starter.replace(_STARTER_ZONE, timezone))
        unset = "" if currency else ", currency"
        say(f"Wrote {path}. Set its time zone ({timezone}){unset} and hours, then import a file.")
        say("To have them worked out instead, delete it and run `clinicloop init --from FILE`.")
        return
    from clinicloop.cli import init_report
    from clinicloop.intake.starting.findings import study_export
    from clinicloop.intake.starting.writing import settings_text

    with Progress(f"reading {export}").never_silent():
        found = study_export(export, zone, given)
    currency = _currency(currency or found.guess.currency or None)
    found = replace(found, guess=replace(found.guess, currency=currency))
    text = settings_text(found)
    parse_settings(str(text), f"The settings worked out from {export}")
    _write(path, str(text))
    init_report.show(found, text.questions, path)
    init_report.show_next_steps(export, context.obj)


def _currency(given: str | None) -> str:
    """The currency that was given, else one that is asked for. A script is never asked."""
    from clinicloop.settings.policy import LONGEST_CURRENCY

    if given is None and sys.stdin.isatty() and sys.stdout.isatty():
        given = typer.prompt("The currency, such as $ or CHF", default="", show_default=False)
    if len(currency := (given or "").strip()) > LONGEST_CURRENCY or not currency.isprintable():
        raise ClinicError(f'{currency[:40]!r} is not a currency; give a sign or code such as "$".')
    return currency


def _write(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, text.encode())
    except OSError as error:
        raise ClinicError(f"Cannot write {path}: {error.strerror}; give another --home.") from None
