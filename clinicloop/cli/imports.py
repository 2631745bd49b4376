"""`clinicloop imports`."""

from typing import TYPE_CHECKING, Annotated

import typer

from clinicloop.cli.options import JsonFlag, ReasonOption, open_clinic
from clinicloop.common.terminal import counted, note, say, say_json, say_table

if TYPE_CHECKING:
    from clinicloop.warehouse.imports.ledger import Import

commands = typer.Typer()
imports = typer.Typer(
    help="List the files imported; withdraw one; scrub them.",
    invoke_without_command=True,
)
commands.add_typer(imports, name="imports")


@imports.callback()
def list_by_default(context: typer.Context, as_json: JsonFlag = False) -> None:
    if context.invoked_subcommand is None:
        list_imports(context, as_json=as_json)


@imports.command("list")
def list_imports(
    context: typer.Context,
    limit: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many to show.")] = 30,
    as_json: JsonFlag = False,
) -> None:
    """Show the newest imports."""
    from clinicloop.warehouse.imports.ledger import newest_imports

    clinic = open_clinic(context)
    found, zone = newest_imports(clinic.warehouse, limit), clinic.settings.zone
    if as_json:
        say_json({"imports": [entry._asdict() for entry in found]})
    elif not found:
        say("No imports.")
    else:
        rows = [
            (str(each.id), f"{each.at.astimezone(zone):%Y-%m-%d %H:%M}", *_cells(each))
            for each in found
        ]
        headers = ("Id", "When", "Who", "File", "State", "Days")
        say_table((*headers, "New records", "Outcomes changed"), rows, left=len(headers))


def _cells(entry: "Import") -> tuple[str, ...]:
    summary = entry.summary
    state = "withdrawn" if entry.withdrawn_at else "stored" if summary else "unfinished"
    if summary is None:
        return entry.actor, entry.file, state, "", "", ""
    days = f"{summary['first']} to {summary['last']}" if summary["first"] else ""
    snapshot = summary.get("snapshot", {})
    new = sum(summary["new"].values()) + snapshot.get("cancelled", 0) + snapshot.get("restated", 0)
    state += ", snapshot" if snapshot else ""
    return entry.actor, entry.file, state, days, f"{new:,}", f"{summary['outcomes_changed']:,}"


@imports.command()
def withdraw(
    context: typer.Context,
    number: Annotated[int, typer.Argument(metavar="ID", min=1, max=2**62)],
    reason: ReasonOption = "",
) -> None:
    """Take back an import's appointment records and stage events, as if it had not been made."""
    from clinicloop.warehouse.imports.ledger import withdraw_import

    clinic = open_clinic(context)
    entry, removed, kept = withdraw_import(clinic.warehouse, number, reason, clinic.settings.zone)
    say(
        f"Withdrew import {number}, {entry.file}: "
        f"{counted(removed['appointment_records'], 'appointment record')} and "
        f"{counted(removed['stage_events'], 'stage event')} removed."
    )
    if kept:
        say(f"Kept {counted(kept, 'record')} that another import holds too.")
    if entry.summary and entry.summary["new"]["reads"]:
        note("warning: its raw reads stay; to leave their days out, use ignore_days.")
    note("Run `clinicloop nightly` to bring the policies up to date.")


@imports.command()
def scrub(
    context: typer.Context,
    yes: Annotated[bool, typer.Option("--yes", help="Do it. It cannot be undone.")] = False,
    diagnoses: Annotated[bool, typer.Option("--diagnoses", help="Clear diagnoses too.")] = False,
    show: Annotated[bool, typer.Option("--show", help="Print the values that go.")] = False,
) -> None:
    """Remove from the warehouse each visit type and provider that clinic.toml does not name.

    The files' bad rows go too, and the estimates and policies that hold such a value. Without
    --yes it only counts.
    """
    from clinicloop.intake.scrubbing import scrub_unlisted

    found = scrub_unlisted(open_clinic(context), diagnoses=diagnoses, dry_run=not yes)
    if show:
        rows = [(name, value, f"{n:,}") for (name, value), n in found.values.most_common()]
        say_table(("Field", "Value", "Records"), rows, left=2)
    say(
        f"{'Removed' if yes else 'Would remove'} {counted(len(found.values), 'value')} from "
        f"{counted(found.records, 'record')}, {counted(found.bad_rows, 'bad row')}, and the live "
        f"policies of {counted(found.policies, 'day')}."
    )
    if yes:
        note("Run `clinicloop nightly`. Backups, logs and pulled policies are not scrubbed.")
    else:
        note("Nothing was changed. Check the values with --show, and then give --yes.")


@imports.command("accept-timezone")
def accept_timezone(context: typer.Context, reason: ReasonOption = "") -> None:
    """Confirm that the stored appointments are right in the time zone that clinic.toml now has."""
    from clinicloop.warehouse.records.time_zone import accept_zone

    clinic = open_clinic(context)
    zone = clinic.settings.zone
    former = accept_zone(clinic.warehouse, zone, reason)
    say(f"Accepted the change from {former} to {zone}." if former else f"It is already {zone}.")
