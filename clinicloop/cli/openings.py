"""Listing the slots worth offering, for a system that loads a list now and then."""

import sys
from enum import StrEnum
from itertools import groupby, islice
from operator import itemgetter
from typing import Annotated

import typer

from clinicloop.cli.options import JsonFlag, open_clinic
from clinicloop.cli.recommend import parse_at
from clinicloop.common.dates import parse_date
from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import note, say, say_json, say_table

commands = typer.Typer()


class _Order(StrEnum):
    BEST = "best"
    TIME = "time"


@commands.command()
def openings(
    context: typer.Context,
    day: Annotated[
        str | None, typer.Option("--date", metavar="DATE", help="The first day. Default: today.")
    ] = None,
    until: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Default: --date; without that, the horizon's end."),
    ] = None,
    calendar: Annotated[list[str] | None, typer.Option(help="May repeat. Default: all.")] = None,
    complaint: Annotated[list[str] | None, typer.Option(help="May repeat. Default: all.")] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the list is made. Default: now.")
    ] = None,
    order: Annotated[
        _Order, typer.Option(help="time is for a system that shows the earliest first.")
    ] = _Order.BEST,
    top: Annotated[int, typer.Option(min=1, help="How many of each type the table shows.")] = 5,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV for a system to load.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """List each visit type's slots that are worth offering to someone who has not yet called."""
    if as_csv and as_json:
        raise ClinicError("Give either --csv or --json, not both.")
    clinic = open_clinic(context)
    from clinicloop.advice import openings as advice

    first, last = day and parse_date(day, "--date"), until and parse_date(until, "--until")
    moment = parse_at(at, first or clinic.settings.today(), clinic.settings)
    found = advice.openings(
        *(clinic, first or None, last or None, calendar, complaint, moment),
        order="best" if order is _Order.BEST else "time",
        names=("--date", "--until"),
    )
    if found.unplanned:
        dates = ", ".join(map(str, found.unplanned))
        note(f"warning: no policy fits {dates}; run `clinicloop nightly`.")
    if as_csv:
        sys.stdout.buffer.write(found.to_csv())
    elif as_json:
        say_json(found.to_dict())
    elif found.openings:
        named, by_type = clinic.settings.display_name, itemgetter("complaint")
        lists = groupby(sorted(found.openings, key=by_type), by_type)
        rows = [
            [
                *(each["complaint"], f"{each['start']:%a %Y-%m-%d %H:%M}", named(each["calendar"])),
                *(str(each["minutes"]), f"{each['gain']:+.0f}"),
            ]
            for _, own in lists
            for each in islice(own, top)
        ]
        say_table(["Complaint", "Start", "Calendar", "Minutes", "Gain"], rows, left=3)
        if len(rows) < len(found.openings):
            say(f"These are {len(rows)} of {len(found.openings):,}; --csv or --json gives all.")
        if found.bookings_as_of:
            say(f"Bookings made since {found.bookings_as_of:%a %Y-%m-%d %H:%M} are not known.")
    else:
        say("No slot of those days is worth offering.")
