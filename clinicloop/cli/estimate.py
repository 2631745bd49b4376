"""Fitting and printing the estimates, without publishing anything."""

from typing import Annotated

import typer

from clinicloop.cli.console import JsonFlag, ThroughOption, open_clinic, say, say_json

commands = typer.Typer()


@commands.command()
def estimate(
    context: typer.Context,
    through: ThroughOption = None,
    calendar: Annotated[str | None, typer.Option(help="Only this calendar.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Update visits, then print no-shows, visit lengths and demand. Publishes nothing."""
    clinic = open_clinic(context)
    from clinicloop.cli.each_calendar import for_each_calendar
    from clinicloop.cli.estimate_report import say_estimate
    from clinicloop.pipeline.estimates import estimate_calendar
    from clinicloop.pipeline.steps import resolve_through

    day = resolve_through(clinic, through)
    found = for_each_calendar(clinic, calendar, lambda name: estimate_calendar(clinic, name, day))
    if as_json:
        calendars = {name: each.model_dump(mode="json") for name, each in found.items()}
        say_json({"through": day, "calendars": calendars})
        return
    for position, (name, each) in enumerate(found.items()):
        if position:
            say()
        say_estimate(name, each)
