"""What following the advice has changed, measured from the clinic's own records."""

import typer

from clinicloop.cli.options import JsonFlag, OnlyCalendarOption, open_clinic
from clinicloop.common.terminal import say, say_json, say_table, say_wrapped

commands = typer.Typer()


@commands.command()
def results(
    context: typer.Context, calendar: OnlyCalendarOption = None, as_json: JsonFlag = False
) -> None:
    """Say how far the advice was followed, and what has changed since `went_live`."""
    clinic = open_clinic(context)
    from clinicloop.cli.each_calendar import for_each_calendar
    from clinicloop.common.progress import Progress
    from clinicloop.results import wording
    from clinicloop.results.checking import check_bookings
    from clinicloop.results.report import find_results

    settings = clinic.settings
    with Progress().never_silent():
        for_each_calendar(clinic, calendar, lambda n: check_bookings(clinic, n, settings.today()))
        found = find_results(clinic, settings.calendar_name(calendar) if calendar else None)
    if as_json:
        say_json(found.to_dict())
        return
    say_wrapped(" ".join(wording.headline(found, settings)))
    if found.followed_share is not None:
        say(f"\n{found.followed_share:.0%} of bookings followed the advice, beyond chance.")
    for name, following in found.following.items():
        say_wrapped(f"{settings.display_name(name)}: {wording.following_text(following)}", "- ")
    if found.pilot:
        say()
        headers = ["For one calendar", "Before", "Since", "Change", "90% interval", ""]
        say_table(headers, [row[1:] for row in wording.rows(found, settings)])
        say("Change allows for demand and the season, so it is not just Since less Before.\n")
    for note in wording.notes(found, settings):
        say_wrapped(note, "- ")
