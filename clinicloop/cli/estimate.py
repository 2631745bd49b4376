"""Fitting and printing the estimates, without publishing anything."""

import typer

from clinicloop.cli.options import JsonFlag, OnlyCalendarOption, ThroughOption, open_clinic

commands = typer.Typer()


@commands.command()
def estimate(
    context: typer.Context,
    through: ThroughOption = None,
    calendar: OnlyCalendarOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Update visits, then print no-shows, visit lengths and demand. Publishes nothing."""
    clinic = open_clinic(context)
    from clinicloop.cli.each_calendar import for_each_calendar, say_reports
    from clinicloop.cli.estimate_report import say_estimate
    from clinicloop.pipeline.estimates import estimate_calendar
    from clinicloop.pipeline.steps import resolve_through

    day = resolve_through(clinic, through)
    found = for_each_calendar(clinic, calendar, lambda name: estimate_calendar(clinic, name, day))
    say_reports(found, day, say_estimate, as_json)
