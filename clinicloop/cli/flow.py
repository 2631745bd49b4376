"""Showing how the day is going."""

from datetime import datetime, timedelta
from typing import Annotated

import typer

from clinicloop.cli.options import CalendarOption, JsonFlag, open_clinic
from clinicloop.cli.recommend import parse_at
from clinicloop.common.terminal import counted, say, say_json, say_table

commands = typer.Typer()


@commands.command()
def flow(
    context: typer.Context,
    calendar: CalendarOption = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Use only the evidence up to then. Default: now."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show who is waiting or being seen, and when each patient's turn is expected."""
    clinic = open_clinic(context)
    from clinicloop.flow.report import day_flow

    settings = clinic.settings
    name = settings.calendar_name(calendar)
    found = day_flow(clinic, name, parse_at(at, settings.today(), settings, [name]))
    if as_json:
        say_json(found.to_dict())
        return
    name, state, (behind, finish, starts) = found
    pace = f"{counted(behind, 'minute')} behind." if behind else "on time."
    if not state.live:
        pace = f"not live. {state.trouble} Expected times rest on the bookings alone."
    say(f"{settings.display_name(name)}, {state.at:%a %Y-%m-%d %H:%M}: {pace}")
    if not state.visits:
        say("Nobody is booked.")
        return
    rows = []
    for visit in state.visits:
        start = starts.get(visit.appointment_id)
        rows.append(
            [
                *(_clock(visit.start), visit.appointment_id, visit.complaint, visit.stage),
                _clock(visit.since),
                _clock(start.expected) if start else "",
                f"{_clock(start.earliest)}-{_clock(start.latest)}" if start else "",
            ]
        )
    headers = ["Start", "Appointment", "Complaint", "Stage", "Since", "Expected", "Likely"]
    say_table(headers, rows, left=4)
    if finish:
        say(f"{'Expected finish' if finish > state.at else 'Finished'}: {_clock(finish)}")


def _clock(moment: datetime | None) -> str:
    return f"{moment + timedelta(seconds=30):%H:%M}" if moment else ""
