"""Running a night, and publishing one that the gate held."""

from collections import defaultdict
from datetime import date, timedelta
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clinicloop.cli.options import (
    CalendarOption,
    JsonFlag,
    OnlyCalendarOption,
    ReasonOption,
    ThroughOption,
    open_clinic,
)
from clinicloop.common.errors import ClinicError
from clinicloop.common.progress import Progress
from clinicloop.common.terminal import counted, note, say, say_json

if TYPE_CHECKING:
    from clinicloop.clinic import Clinic
    from clinicloop.pipeline.night import CalendarNight

commands = typer.Typer()

_OLD = timedelta(days=7)
_OUTCOMES = {
    "published": "published",
    "forced": "published against the gate",
    "unchanged": "already published",
    "newer_kept": "left on a newer policy",
    "pinned": "left on a pinned version",
    "kept": "left on the last good policy",
    "carried": "given last week's policy",
    "provisional": "given the held policy for want of a better",
    "withheld": "left with no policy",
    "withdrawn": "withdrawn as closed",
}


@commands.command()
def nightly(
    context: typer.Context,
    through: ThroughOption = None,
    calendar: OnlyCalendarOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Update visits, estimate, solve, check and publish.

    Exits with 1 if a calendar failed, its policy was held, or a live one breaks a limit.
    """
    clinic = open_clinic(context)
    from clinicloop.pipeline.compiling import compiling
    from clinicloop.pipeline.night import run_night
    from clinicloop.pipeline.steps import resolve_through
    from clinicloop.visits.records_end import records_end

    day = resolve_through(clinic, through)
    only = [clinic.settings.calendar_name(calendar)] if calendar else None
    progress = Progress("building visits and estimating")
    with progress.never_silent(), compiling(progress) as wait_for_solver:
        nights = run_night(clinic, day, progress, only, wait_for_solver)
    end = records_end(clinic, day)
    if as_json:
        calendars = {night.calendar: night.figures | {"error": night.error} for night in nights}
        say_json({"through": day, "calendars": calendars})
    for night in nights:
        if night.error:
            note(f"error: {night.error}")
            continue
        if not as_json:
            say(f"{night.calendar}: data through {end}; {_days(night.figures)}")
        _report_held(night.calendar, night.held)
    _report_remarks([night for night in nights if not night.error])
    _report_old_records(clinic, day, end)
    if any(night.error or night.held for night in nights):
        raise typer.Exit(1)


@commands.command()
def publish(
    context: typer.Context,
    calendar: CalendarOption = None,
    through: Annotated[
        str | None, typer.Option(metavar="DATE", help="The night to publish. Default: the latest.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overrule the gate.")] = False,
    reason: ReasonOption = "",
) -> None:
    """Publish a solved night; with --force, even one that was held."""
    clinic = open_clinic(context)
    from clinicloop.pipeline.steps import publish_policies, resolve_through
    from clinicloop.warehouse.policies.nights import last_estimated_night

    name = clinic.settings.calendar_name(calendar)
    with clinic.warehouse.read() as connection:
        night = last_estimated_night(connection, name)
    day = resolve_through(clinic, through) if through else night.through if night else None
    if day is None:
        raise ClinicError(f"Calendar {name} has no solved night; run `clinicloop nightly`.")
    figures = publish_policies(clinic, name, day, force, reason)
    say(f"{name}: data through {day}; {_days(figures)}")
    _report_held(name, figures["held"])
    if figures["held"]:
        raise typer.Exit(1)


def _days(figures: dict[str, Any]) -> str:
    parts = [f"{counted(n, 'day')} {_OUTCOMES[outcome]}" for outcome, n in figures["days"].items()]
    return ", ".join(parts) or "no open day in the horizon"


def _report_remarks(nights: "list[CalendarNight]") -> None:
    """Print the nights' warnings, goals and notes, once for all calendars that share them."""
    calendars: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for night in nights:
        figures = night.figures
        for remark in (
            *(("warning", each) for each in figures["findings"] if each not in night.held),
            *(("warning", gap) for gap in figures.get("disagreements", ())),
            *(("goal" if goal["met"] else "warning", goal["message"]) for goal in figures["goals"]),
            *(("note", each) for each in figures["notes"]),
        ):
            calendars[remark].append(night.calendar)
    for kind, text in sorted(
        calendars, key=lambda each: ("warning", "goal", "note").index(each[0])
    ):
        note(f"{kind}: {', '.join(calendars[kind, text])}: {text}")


def _report_old_records(clinic: "Clinic", day: date, end: date) -> None:
    from clinicloop.warehouse.visits.rows import last_attended_day

    last = last_attended_day(clinic.warehouse, day)
    if end < day - _OLD:
        note(
            f"note: the records end on {end}, so the coming days are planned as if nothing had "
            "changed since. Import a newer export when you have one."
        )
    elif last and last < day - _OLD:
        note(
            f"warning: no visit is recorded after {last}, and the days since count as empty. If "
            "that is where an export ends, put exports_only = true at the top of clinic.toml."
        )


def _report_held(calendar: str, reasons: list[str]) -> None:
    for reason in reasons:
        note(f"held: {calendar}: {reason}")
    if reasons:
        note(f"To publish anyway: clinicloop publish --calendar {calendar} --force --reason TEXT")
