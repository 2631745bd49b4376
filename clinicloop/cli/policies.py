"""Listing what is published, overruling it, and the trail that leaves."""

from datetime import date
from typing import Annotated

import typer

from clinicloop.cli.options import (
    CalendarOption,
    JsonFlag,
    OnlyCalendarOption,
    ReasonOption,
    open_clinic,
)
from clinicloop.common.dates import parse_date
from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import note, say, say_json, say_table

commands = typer.Typer()

DayOption = Annotated[
    str | None,
    typer.Option("--date", metavar="DATE", help="One day. Default: all of the latest horizon."),
]


def _day(text: str | None) -> date | None:
    return None if text is None else parse_date(text, "--date")


@commands.command()
def policies(
    context: typer.Context,
    calendar: CalendarOption = None,
    day: DayOption = None,
    as_json: JsonFlag = False,
) -> None:
    """List the live policies, or every version of one day."""
    clinic = open_clinic(context)
    from clinicloop.policies.catalog import horizon_versions, live_version, versions
    from clinicloop.policies.limits import faults_by_day, live_breaches

    name, one_day = clinic.settings.calendar_name(calendar), _day(day)
    if one_day:
        found = versions(clinic, name, one_day) or [live_version(clinic, name, one_day)]
    elif not (found := horizon_versions(clinic, name)):
        raise ClinicError(f"Calendar {name} has no policy yet; run `clinicloop nightly`.")
    if as_json:
        say_json([version.summary(clinic.settings) for version in found])
        return
    today = clinic.settings.today()
    rows = [
        [
            f"{each.day:%a %Y-%m-%d}",
            "pinned" if each.pinned else "live" if each.live else "",
            each.origin,
            str(each.through),
            str(each.version),
            str(each.age_days(today)),
        ]
        for each in found
    ]
    say_table(["Day", "State", "Origin", "Data through", "Version", "Age (days)"], rows, left=4)
    with clinic.warehouse.read() as connection:
        faults = faults_by_day(connection, [v for v in found if v.live], clinic.settings.gate)
    for breach in live_breaches(faults):
        note(f"warning: {breach}")


@commands.command()
def rollback(
    context: typer.Context,
    calendar: CalendarOption = None,
    day: DayOption = None,
    to: Annotated[
        int | None, typer.Option(metavar="VERSION", help="Default: the one before the live one.")
    ] = None,
    pin: Annotated[bool, typer.Option("--pin", help="Keep it live through later nights.")] = False,
    reason: ReasonOption = "",
) -> None:
    """Make an earlier policy live again."""
    clinic = open_clinic(context)
    from clinicloop.policies.catalog import horizon_versions
    from clinicloop.policies.overrides import roll_back

    name = clinic.settings.calendar_name(calendar)
    changes = roll_back(clinic, name, _day(day), to, pin=pin, reason=reason)
    for old, new in changes:
        say(
            f"{name} {old.day}: version {old.version} -> {new.version} (data through {new.through})"
        )
    changed = {old.day for old, _ in changes}
    coming = [] if day else horizon_versions(clinic, name)
    if left := [str(live.day) for live in coming if not live.pinned and live.day not in changed]:
        note(f"warning: no earlier policy fits the present hours of {', '.join(left)}.")
    if not any(new.pinned for _, new in changes):
        note("The next night's policy will replace this; `clinicloop pin` keeps it.")


@commands.command()
def pin(
    context: typer.Context,
    calendar: CalendarOption = None,
    day: DayOption = None,
    reason: ReasonOption = "",
) -> None:
    """Keep the live policy through later nights."""
    _set_pins(context, calendar, day, True, reason)


@commands.command()
def unpin(
    context: typer.Context,
    calendar: CalendarOption = None,
    day: DayOption = None,
    reason: ReasonOption = "",
) -> None:
    """Release a pin, and make the newest policy live."""
    _set_pins(context, calendar, day, False, reason)


def _set_pins(
    context: typer.Context, calendar: str | None, day: str | None, pinned: bool, reason: str
) -> None:
    clinic = open_clinic(context)
    from clinicloop.policies.overrides import set_pins

    name = clinic.settings.calendar_name(calendar)
    for live in set_pins(clinic, name, _day(day), pinned=pinned, reason=reason):
        say(f"{name} {live.day}: version {live.version} is {'pinned' if pinned else 'live'}")


@commands.command()
def audit(
    context: typer.Context,
    calendar: OnlyCalendarOption = None,
    limit: Annotated[int, typer.Option(min=1, max=10**6, help="How many entries.")] = 30,
    who: Annotated[str | None, typer.Option(metavar="NAME", help="Only what they did.")] = None,
    about: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Only entries with this, such as an id.")
    ] = None,
    policies_only: Annotated[
        bool, typer.Option("--policies", help="Leave out records, holds, tokens and sign-ins.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show who changed the live policies, and what each caller wrote, newest first."""
    clinic = open_clinic(context)
    from clinicloop.warehouse.policies.audit import audit_trail

    name = clinic.settings.calendar_name(calendar) if calendar else None
    with clinic.warehouse.read() as connection:
        entries = audit_trail(
            connection, name, limit, with_callers=not policies_only, actor=who, about=about
        )
    if as_json:
        say_json([entry._asdict() for entry in entries])
    elif not entries:
        say("No entry fits." if who or about else "Nothing has been published yet.")
    else:
        zone = clinic.settings.zone
        rows = [[f"{at.astimezone(zone):%Y-%m-%d %H:%M}", *rest] for at, *rest in entries]
        say_table(["When", "Who", "What", "Calendar", "Detail", "Reason"], rows, left=6)
