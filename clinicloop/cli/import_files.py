"""`clinicloop import`."""

import os
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from clinicloop.cli.options import JsonFlag, home_of, open_clinic
from clinicloop.common.errors import ClinicError, NotFoundError, WarehouseUnavailableError
from clinicloop.common.terminal import note, say_json

if TYPE_CHECKING:
    from clinicloop.clinic import Clinic
    from clinicloop.intake.importing import Choices, FileReport
    from clinicloop.settings.clinic import Settings

commands = typer.Typer()

EXIT_FILE_REFUSED = 1
EXIT_BAD_ROWS = 3


def _name(help_text: str) -> object:
    return typer.Option(metavar="NAME", help=help_text)


DateOrderOption = Annotated[
    Literal["day-first", "month-first"] | None, typer.Option(help="How to read 01/02/2026.")
]
EncodingOption = Annotated[str | None, _name("The code page, such as cp1251.")]
SheetOption = Annotated[str | None, _name("Read only this sheet of a workbook.")]


@commands.command("import")
def import_files(
    context: typer.Context,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", readable=False)],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how each file would be read; store nothing.")
    ] = False,
    mapping: Annotated[
        str | None, _name("The [imports.NAME] of clinic.toml. Default: the one that fits.")
    ] = None,
    date_order: DateOrderOption = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")
    ] = None,
    encoding: EncodingOption = None,
    sheet: SheetOption = None,
    calendar: Annotated[str | None, _name("The calendar of rows that name none.")] = None,
    reader: Annotated[str | None, _name("The reader of raw reads that name none.")] = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="Do not ask before a file changes many outcomes.")
    ] = False,
    as_json: JsonFlag = False,
    snapshot: Annotated[
        bool,
        typer.Option(
            "--snapshot", help="Each file is the whole diary; cancel coming bookings that it lacks."
        ),
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Believe a snapshot, however much it lacks.")
    ] = False,
) -> None:
    """Store appointments, stage events or raw reads from files.

    Reads CSV, TSV, xlsx, JSON, JSON Lines, FHIR and HL7 v2, gzipped or not. Importing a file again
    changes nothing. Exits with 3 if some rows were bad and the rest stored, and with 1 if a file
    was refused whole.
    """
    from clinicloop.cli import import_report
    from clinicloop.intake.importing import Choices, UnmappedFileError, import_file
    from clinicloop.settings.file import load_settings

    clinic = _clinic_to_compare_with(context) if dry_run else open_clinic(context)
    settings = clinic.settings if clinic else load_settings(home_of(context))
    choices = Choices(
        mapping,
        reading_options(date_order=date_order, decimal=decimal, encoding=encoding, sheet=sheet),
        _given(calendar=calendar and settings.calendar_name(calendar), reader=reader),
        dry_run,
        snapshot,
        force,
    )
    documents, refused, bad_rows = [], False, False
    for path in files:
        try:
            report = import_file(
                settings,
                clinic.warehouse if clinic else None,
                path,
                choices,
                partial(_confirm, path, yes),
            )
        except (NotFoundError, WarehouseUnavailableError):
            raise
        except ClinicError as error:
            note(f"error: {' '.join(str(error).splitlines())}")
            documents.append({"file": str(path), "error": str(error)})
            refused = True
            if isinstance(error, UnmappedFileError) and not as_json:
                _offer_mapping(path, settings, choices)
            continue
        bad_rows |= bool(report.bad_rows)
        documents.append(import_report.as_document(path, report, settings.zone))
        if not as_json:
            import_report.show(documents[-1])
    if as_json:
        say_json({"dry_run": dry_run, "files": documents})
    if refused or bad_rows:
        raise typer.Exit(EXIT_FILE_REFUSED if refused else EXIT_BAD_ROWS)


def _offer_mapping(path: Path, settings: "Settings", choices: "Choices") -> None:
    from clinicloop.intake.starting.findings import study_export
    from clinicloop.intake.starting.writing import mapping_text

    if path.is_file():  # a pipe is empty by now
        with suppress(ClinicError):
            found = study_export(path, settings.zone, choices.options)
            note(f"To read {path}, add this to the end of clinic.toml:")
            note(mapping_text(found, settings.imports))


def _clinic_to_compare_with(context: typer.Context) -> "Clinic | None":
    """The clinic, if its warehouse exists. A dry run creates none, and works without one."""
    from clinicloop.clinic import WAREHOUSE_FILE

    if os.environ.get("CLINICLOOP_DATABASE_URL") or (home_of(context) / WAREHOUSE_FILE).exists():
        with suppress(WarehouseUnavailableError):
            return open_clinic(context)
    return None


def _confirm(path: Path, yes: bool, report: "FileReport") -> bool:
    """Ask a person at a terminal whether to import. A script goes on, and can withdraw later."""
    from clinicloop.cli.import_report import changes_warning

    if yes or not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
        return True
    note(f"warning: {path}: {changes_warning(report)}.")
    return typer.confirm("Import it?", err=True)


def reading_options(encoding: str | None, **others: str | None) -> dict[str, str]:
    from clinicloop.settings.imports import check_encoding

    try:
        return _given(encoding=encoding and check_encoding(encoding), **others)
    except ValueError as error:
        raise ClinicError(f"--encoding {error}.") from None


def _given(**values: str | None) -> dict[str, str]:
    return {name: value for name, value in values.items() if value}
