"""What commands share: their common options, and the clinic they act on."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from clinicloop.clinic import Clinic

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON for programs to read.")]
CalendarOption = Annotated[
    str | None, typer.Option("--calendar", help="Needed only where there are several.")
]
OnlyCalendarOption = Annotated[str | None, typer.Option(help="Only this calendar.")]
ReasonOption = Annotated[str, typer.Option("--reason", help="Why, for the audit trail.")]
ThroughOption = Annotated[
    str | None,
    typer.Option(metavar="DATE", help="The last clinic day of data to use. Default: yesterday."),
]


def home_of(context: typer.Context) -> Path:
    home: Path | None = context.obj
    return (home or Path()).expanduser()


def open_clinic(context: typer.Context) -> "Clinic":
    from clinicloop.clinic import Clinic

    return context.with_resource(Clinic.open(home_of(context)))
