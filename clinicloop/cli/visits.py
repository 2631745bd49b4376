"""`clinicloop visits` and `clinicloop readers`."""

from typing import Annotated, Any

import typer

from clinicloop.cli.options import JsonFlag, open_clinic
from clinicloop.common.dates import parse_date
from clinicloop.common.terminal import note, say, say_json, say_table

commands = typer.Typer()

_SOURCES = {
    "record": "record",
    "stages": "stage events",
    "badges": "badges",
    "room": "time in room",
}


@commands.command()
def visits(
    context: typer.Context,
    day: Annotated[
        str | None, typer.Argument(metavar="[DATE]", help="Default: the latest day with visits.")
    ] = None,
    calendar: Annotated[str | None, typer.Option(help="Default: all.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Bring the visits up to date and list one day's."""
    from clinicloop.common.errors import ClinicError
    from clinicloop.visits.listing import visits_of
    from clinicloop.visits.refresh import refresh_visits
    from clinicloop.warehouse.visits.rows import latest_day

    clinic = open_clinic(context)
    asked = parse_date(day, "The day") if day else None
    name = clinic.settings.calendar_name(calendar) if calendar else None
    refresh_visits(clinic)
    shown = asked or latest_day(clinic.warehouse, clinic.settings.today())
    if shown is None:
        raise ClinicError(
            "The warehouse has no visits yet; run `clinicloop listen` or `clinicloop import`, "
            "and see with `clinicloop readers` whether the antennas are in zones."
        )
    rows = visits_of(clinic, shown, name)
    if as_json:
        say_json({"day": shown, "visits": rows})
    elif not rows:
        say(f"No visits on {shown:%a %Y-%m-%d}.")
    else:
        say(f"{shown:%a %Y-%m-%d}")
        headers = ("Start", "Calendar", "Appointment", "Complaint", "Outcome", "Measured by")
        say_table((*headers, "Minutes", "Waited"), map(_cells, rows), left=len(headers))
    if any(row["calendar"] is None for row in rows):
        note("Visits with no calendar count in no estimate; add or alias it in clinic.toml.")


def _cells(visit: dict[str, Any]) -> list[str]:
    return [
        visit["start"],
        visit["calendar"] or "none",
        visit["appointment_id"],
        visit["complaint"],
        visit["outcome"],
        _SOURCES.get(visit["length_source"], ""),
        ("at least " if visit["censored"] else "") + _figure(visit["minutes"], ".1f"),
        _figure(visit["wait_minutes"], ".1f"),
    ]


def _figure(value: float | None, spec: str) -> str:
    return "" if value is None else format(value, spec)


@commands.command()
def readers(
    context: typer.Context,
    day: Annotated[str | None, typer.Argument(metavar="[DATE]", help="Default: today.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the antennas and badges heard on one day, and when each reader was up."""
    from clinicloop.visits.listing import heard_on
    from clinicloop.visits.refresh import refresh_visits

    clinic = open_clinic(context)
    shown = parse_date(day, "The day") if day else clinic.settings.today()
    refresh_visits(clinic)
    heard = heard_on(clinic, shown)
    if as_json:
        say_json({"day": shown, **heard})
        return
    if not any(heard.values()):
        say(f"No reader was heard on {shown:%a %Y-%m-%d}.")
        return
    say(f"{shown:%a %Y-%m-%d}")
    antennas = [
        (
            f"{each['reader']}/{each['antenna']}",
            each["zone"] or "none",
            f"{each['reads']:,}",
            _figure(each["rssi"], ".0f"),
            f"{each['clock_ahead_seconds']:,.0f}",
        )
        for each in heard["antennas"]
    ]
    badges = [
        (each["tag"], each["role"], f"{each['reads']:,}", f"{each['last_heard']:%H:%M:%S}")
        for each in heard["badges"]
    ]
    up = [(each["reader"], f"{each['from']:%H:%M}-{each['to']:%H:%M}") for each in heard["up"]]
    for headers, rows in (
        (("Antenna", "Zone", "Reads", "Median dBm", "Clock ahead, s"), antennas),
        (("Badge", "Taken for", "Reads", "Last heard"), badges),
        (("Reader", "Up"), up),
    ):
        if rows:
            say()
            say_table(headers, rows, left=2)
    if any(each["zone"] is None for each in heard["antennas"]):
        note("Reads from antennas in no zone are kept; they count once clinic.toml names the zone.")
