"""Running a night, reading its report, and publishing one that the gate held."""

import sys
from collections import defaultdict
from datetime import date, timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from clinicloop.cli.options import (
    CalendarOption,
    JsonFlag,
    OnlyCalendarOption,
    ReasonOption,
    ThroughOption,
    open_clinic,
)
from clinicloop.cli.sync import report_troubles
from clinicloop.common.dates import parse_date
from clinicloop.common.errors import ClinicError
from clinicloop.common.progress import Progress
from clinicloop.common.terminal import note, say, say_json

if TYPE_CHECKING:
    from clinicloop.clinic import Clinic
    from clinicloop.pipeline.night import CalendarNight
    from clinicloop.pipeline.report.parts import Report
    from clinicloop.sources.report import SyncReport

commands = typer.Typer()

_OLD = timedelta(days=7)


@commands.command()
def nightly(
    context: typer.Context,
    through: ThroughOption = None,
    calendar: OnlyCalendarOption = None,
    as_json: JsonFlag = False,
    no_sync: Annotated[bool, typer.Option("--no-sync", help="Leave the sources alone.")] = False,
) -> None:
    """Sync, update visits, estimate, solve, check and publish.

    Exits with 1 if a source or a calendar failed, a policy was held, or a live one breaks a limit.
    """
    clinic = open_clinic(context)
    from clinicloop.pipeline.compiling import compiling
    from clinicloop.pipeline.night import run_night
    from clinicloop.pipeline.report.night import night_report
    from clinicloop.pipeline.steps import resolve_through
    from clinicloop.visits.records_end import records_end

    day = resolve_through(clinic, through)
    only = [clinic.settings.calendar_name(calendar)] if calendar else None
    synced = _sync(clinic) if clinic.settings.sources and not no_sync else []
    progress = Progress("building visits and estimating")
    with progress.never_silent(), compiling(progress) as wait_for_solver:
        nights = run_night(clinic, day, progress, only, wait_for_solver)
    if synced:
        _write_slots(clinic, synced)
    reports = [night_report(clinic, night.calendar, day) for night in nights]
    if as_json:
        calendars = {
            night.calendar: night.figures | {"error": night.error, "headline": own.headline}
            for night, own in zip(nights, reports, strict=True)
        }
        say_json({"through": day, "calendars": calendars})
    else:
        _say_reports([own for night, own in zip(nights, reports, strict=True) if not night.error])
    _report_remarks([night for night in nights if not night.error], as_json)
    _report_old_records(clinic, day, records_end(clinic, day))
    for night in nights:
        if night.error:
            note(f"error: {night.error}")
        _report_held(night.calendar, day, night.held, as_json)
    if any(night.error or night.held for night in nights) or any(each.errors for each in synced):
        raise typer.Exit(1)


def _sync(clinic: "Clinic") -> "list[SyncReport]":
    from clinicloop.sources.report import SyncChoices
    from clinicloop.sources.syncing import sync_sources

    with Progress("syncing the sources").never_silent():
        return sync_sources(clinic, choices=SyncChoices(write_slots=False))


def _write_slots(clinic: "Clinic", synced: "list[SyncReport]") -> None:
    """Writes Slots from the night's new policies, and tells what became of each source."""
    from clinicloop.sources.syncing import write_all_slots

    with Progress("writing Slots").never_silent():
        write_all_slots(clinic, synced)
    for report in synced:
        note(report.summary())
        report_troubles(report)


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
    from clinicloop.pipeline.report.night import night_report
    from clinicloop.pipeline.steps import publish_policies, resolve_through
    from clinicloop.warehouse.policies.nights import last_estimated_night

    name = clinic.settings.calendar_name(calendar)
    with clinic.warehouse.read() as connection:
        night = last_estimated_night(connection, name)
    day = resolve_through(clinic, through) if through else night.through if night else None
    if day is None:
        raise ClinicError(f"Calendar {name} has no solved night; run `clinicloop nightly`.")
    figures = publish_policies(clinic, name, day, force, reason)
    _say_reports([night_report(clinic, name, day)])
    _report_held(name, day, figures["held"])
    if figures["held"]:
        raise typer.Exit(1)


@commands.command()
def report(
    context: typer.Context,
    calendar: OnlyCalendarOption = None,
    through: Annotated[
        str | None, typer.Option(metavar="DATE", help="The night to show. Default: the latest.")
    ] = None,
) -> None:
    """Show what a night estimated, found and published."""
    clinic = open_clinic(context)
    from clinicloop.pipeline.report.night import night_report
    from clinicloop.warehouse.policies.nights import latest_night

    day = parse_date(through, "through") if through else None
    names = [clinic.settings.calendar_name(calendar)] if calendar else [*clinic.settings.calendars]
    with clinic.warehouse.read() as connection:
        started = [name for name in names if latest_night(connection, name)]
    _say_reports([night_report(clinic, name, day) for name in started or names])


def _say_reports(reports: "list[Report]") -> None:
    for number, each in enumerate(reports):
        say("\n" * bool(number) + "\n".join(each.text()))
    if reports[1:]:  # The first have scrolled away by now.
        say("\n" + "\n".join(f"{each.calendar}: {each.outcome}" for each in reports))


def _is_report_in_view(as_json: bool) -> bool:
    """Whether a person sees the report. If not, its warnings also go to stderr, for cron."""
    return sys.stdout.isatty() and not as_json


def _report_remarks(nights: "list[CalendarNight]", as_json: bool) -> None:
    """Print the nights' warnings and notes, once for all calendars that share them."""
    calendars: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for night in nights:
        figures = night.figures
        reported = [
            *(("warning", each) for each in figures["findings"] if each not in night.held),
            *(("goal" if goal["met"] else "warning", goal["message"]) for goal in figures["goals"]),
        ]
        for remark in (
            *(() if _is_report_in_view(as_json) else reported),
            *(("warning", gap) for gap in figures.get("disagreements", ())),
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


def _report_held(calendar: str, through: date, reasons: list[str], as_json: bool = False) -> None:
    if not _is_report_in_view(as_json):
        for reason in reasons:
            note(f"held: {calendar}: {reason}")
    if reasons:
        force = f"clinicloop publish --calendar {calendar} --through {through} --force"
        note(f"To publish anyway: {force} --reason TEXT")
