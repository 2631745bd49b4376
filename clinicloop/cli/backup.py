"""`clinicloop backup` and `clinicloop restore`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clinicloop.cli.options import home_of
from clinicloop.common.progress import Progress
from clinicloop.common.terminal import note, say

if TYPE_CHECKING:
    from clinicloop.warehouse.backups.contents import Contents

commands = typer.Typer()

_USUAL_FOLDER = "backup"
FolderArgument = Annotated[
    Path | None, typer.Argument(help=f"Default: the folder `{_USUAL_FOLDER}` in the home.")
]


@commands.command()
def backup(
    context: typer.Context,
    folder: FolderArgument = None,
    keep: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Keep only the N newest. Default: all."),
    ] = None,
) -> None:
    """Add a checked copy of the warehouse and clinic.toml to a folder, while the services run."""
    from clinicloop.clinic import warehouse_url
    from clinicloop.warehouse.backups.folders import back_up

    home = home_of(context).resolve()
    with Progress("copying and checking").never_silent():
        made = back_up(home, warehouse_url(home), folder or home / _USUAL_FOLDER, keep)
    say(f"Wrote and checked {made.folder}: {_summary(made.contents)}.")
    if made.removed:
        say(f"Earlier backups removed: {len(made.removed)}.")
    if made.of_other_warehouses:
        note(
            f"warning: {made.of_other_warehouses[-1]} is a backup of another warehouse, and is "
            "kept. If that one was lost, give this folder to `clinicloop restore`."
        )


@commands.command()
def restore(context: typer.Context, folder: FolderArgument = None) -> None:
    """Put back a backup, or the newest in a folder of them. What it replaces is kept."""
    from clinicloop.clinic import warehouse_url
    from clinicloop.warehouse.backups import folders

    home = home_of(context).resolve()
    with Progress("checking and restoring").never_silent():
        done = folders.restore(home, warehouse_url(home), folder or home / _USUAL_FOLDER)
    say(f"Restored {done.folder}: {_summary(done.contents)}.")
    if done.replaced:
        say(f"What it replaced is in {done.replaced}; delete that once all is well.")
    if done.are_tokens_old:
        note(
            "warning: the tokens are as they were at the backup; look at `clinicloop tokens`, and "
            "revoke again any that were revoked since."
        )
    say("Import an export of the days since the backup, then run `clinicloop nightly`.")


def _summary(contents: "Contents") -> str:
    records, events, reads = (
        contents.rows.get(name, 0) for name in ("appointment_records", "stage_events", "reads")
    )
    return f"{records:,} appointment records, {events:,} stage events and {reads:,} reads"
