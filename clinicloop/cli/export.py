"""Writing a published policy or its template to a file, for schedulers that cannot pull it."""

import logging
import sys
from typing import Annotated

import typer

from clinicloop.cli.options import CalendarOption, open_clinic
from clinicloop.common.dates import parse_date
from clinicloop.common.terminal import say_json

commands = typer.Typer()
log = logging.getLogger(__name__)


@commands.command()
def export(
    context: typer.Context,
    day: Annotated[str | None, typer.Argument(metavar="[DATE]")] = None,
    calendar: CalendarOption = None,
    version: Annotated[int | None, typer.Option(min=1, help="Default: the live one.")] = None,
    template: Annotated[bool, typer.Option("--template", help="The template, as CSV.")] = False,
    week: Annotated[
        bool, typer.Option("--week", help="The weekly template of all calendars, as CSV.")
    ] = False,
    newest_read: Annotated[
        int,
        typer.Option("--format", min=1, help="The newest format you read; 2 ranks across days."),
    ] = 1,
) -> None:
    """Print a day's policy file or template, or the weekly template of all calendars."""
    if week and version:
        raise typer.BadParameter("a version belongs to one day; leave out --week or --version.")
    if not (week or day):
        raise typer.BadParameter("give a DATE, or --week for the weekly template.")
    clinic = open_clinic(context)
    from clinicloop.advice.templates import current_template, current_weeks
    from clinicloop.booking.format import in_format
    from clinicloop.booking.template import week_csv
    from clinicloop.policies import catalog

    settings, asked = clinic.settings, parse_date(day, "The day") if day else None
    if week or not asked:
        names = [settings.calendar_name(calendar)] if calendar else list(settings.calendars)
        templates = current_weeks(clinic, names, asked)
        if missing := [name for name in names if name not in templates]:
            log.warning("warning: no template is published for %s.", ", ".join(missing))
        sys.stdout.buffer.write(week_csv(templates))
        return
    chosen = catalog.chosen_version(clinic, settings.calendar_name(calendar), asked, version)
    if template:
        sys.stdout.buffer.write(current_template(clinic, chosen))
    else:
        say_json(in_format(catalog.load_document(clinic, chosen), newest_read))
