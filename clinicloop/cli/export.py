"""Writing a published policy or its template to a file, for schedulers that cannot pull it."""

import sys
from typing import Annotated

import typer

from clinicloop.cli.options import CalendarOption, open_clinic
from clinicloop.common.dates import parse_date
from clinicloop.common.terminal import say_json

commands = typer.Typer()


@commands.command()
def export(
    context: typer.Context,
    day: Annotated[str, typer.Argument(metavar="DATE")],
    calendar: CalendarOption = None,
    version: Annotated[int | None, typer.Option(min=1, help="Default: the live one.")] = None,
    template: Annotated[bool, typer.Option("--template", help="The template, as CSV.")] = False,
    newest_read: Annotated[
        int,
        typer.Option("--format", min=1, help="The newest format you read; 2 ranks across days."),
    ] = 1,
) -> None:
    """Print a day's policy file, or its static template."""
    clinic = open_clinic(context)
    from clinicloop.advice.templates import current_template
    from clinicloop.booking.format import in_format
    from clinicloop.policies import catalog

    name = clinic.settings.calendar_name(calendar)
    chosen = catalog.chosen_version(clinic, name, parse_date(day, "The day"), version)
    if template:
        sys.stdout.buffer.write(current_template(clinic, chosen))
    else:
        say_json(in_format(catalog.load_document(clinic, chosen), newest_read))
