"""Listing the booked patients who could be offered an earlier day."""

from typing import Annotated

import typer

from clinicloop.cli.options import CalendarOption, JsonFlag, open_clinic
from clinicloop.cli.recommend import parse_at
from clinicloop.common.terminal import say, say_json, say_table

commands = typer.Typer()


@commands.command()
def offers(
    context: typer.Context,
    calendar: CalendarOption = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the calls are made. Default: now.")
    ] = None,
    min_gain: Annotated[
        float | None,
        typer.Option(min=0, help="The least gain worth a call. Default: 5% of a visit's revenue."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List booked patients who could come on an earlier day. Nothing is moved."""
    clinic = open_clinic(context)
    from clinicloop.advice.offers import earlier_offers

    name = clinic.settings.calendar_name(calendar)
    moment = parse_at(at, clinic.settings.today(), clinic.settings)
    found = earlier_offers(clinic, name, moment, min_gain)
    if as_json:
        say_json({"calendar": name, "offers": [offer.to_dict() for offer in found]})
    elif found:
        when = "%a %Y-%m-%d %H:%M"
        rows = [
            [
                *(offer.appointment_id, offer.complaint),
                *(f"{offer.booked:{when}}", f"{offer.offered:{when}}", f"{offer.gain:+.0f}"),
            ]
            for offer in found
        ]
        say_table(["Appointment", "Complaint", "Booked for", "Offer", "Gain"], rows, left=4)
    else:
        say(f"No booking in calendar {name} has an earlier slot that is worth a call.")
