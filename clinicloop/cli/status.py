"""What is stored, what is live, and what needs attention."""

from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clinicloop.cli.options import JsonFlag, open_clinic
from clinicloop.common.terminal import one_line, say, say_json, say_table

if TYPE_CHECKING:
    from clinicloop.health.assessment import CalendarHealth, Health
    from clinicloop.settings.clinic import Settings
    from clinicloop.warehouse.policies.nights import MeasuredAccess

commands = typer.Typer()

_FACTS_SHOWN = 5


@commands.command()
def status(
    context: typer.Context,
    as_json: JsonFlag = False,
    check: Annotated[bool, typer.Option("--check", help="Exit with 1 on any alert.")] = False,
) -> None:
    """Show what is stored, each reader, the last night, access and any alerts."""
    clinic = open_clinic(context)
    from clinicloop.health.assessment import check_health
    from clinicloop.warehouse.records.store import stored_counts

    health, stored = check_health(clinic), stored_counts(clinic.warehouse)
    if as_json:
        say_json(
            {
                "stored": stored,
                "last_record_at": health.last_record_at,
                "readers": [asdict(reader) for reader in health.readers],
                "sources": [asdict(source) for source in health.sources],
                "calendars": {each.name: _calendar_json(each) for each in health.calendars},
                "alerts": [alert._asdict() for alert in health.alerts],
            }
        )
    else:
        counts = (f"{n:,} {kind.replace('_', ' ')}" for kind, n in stored.items() if n)
        say(f"Stored: {', '.join(counts) or 'nothing yet'}.")
        _report(health, clinic.settings)
        _report_notices(health)
    if check and health.alerts:
        raise typer.Exit(1)


def _calendar_json(calendar: "CalendarHealth") -> dict[str, Any]:
    night = calendar.last_night
    return {
        "last_night": night
        and {
            "through": night.through,
            "state": night.state,
            "reasons": list(map(str, night.reasons)),
            "findings": [f._asdict() | {"message": str(f.message)} for f in night.findings],
        },
        "published_through": calendar.published_through,
        "policy_age_days": calendar.policy_age_days,
        "results": [result.to_dict() for result in calendar.results],
        "disagreements": [each._asdict() for each in calendar.disagreements],
        "access": calendar.access and calendar.access.to_dict(),
        "goals": [goal.to_dict() for goal in calendar.goals],
    }


def _report_notices(health: "Health") -> None:
    for notice in health.notices:
        say(f"\n{one_line(notice.remedy)}\n  {one_line(notice.what)} ({notice.name})")
        for fact in notice.facts[:_FACTS_SHOWN]:
            say(f"  {one_line(fact)}")
        if more := len(notice.facts[_FACTS_SHOWN:]):
            say(f"  `clinicloop status --json` has {more} more.")
    if not health.notices:
        say("\nNo alerts.")


def _report(health: "Health", settings: "Settings") -> None:
    def when(moment: datetime | None) -> str:
        zone = health.checked_at.tzinfo
        return f"{moment.astimezone(zone):%a %Y-%m-%d %H:%M}" if moment else "never"

    say(f"Last record arrived: {when(health.last_record_at)}.\n")
    if health.sources:
        rows = [
            [each.name, when(each.synced_at), when(each.news_at), each.state]
            for each in health.sources
        ]
        say_table(["Source", "Last synced", "Last new record", "State"], rows, left=4)
        say()
    if health.readers:
        rows = [
            [
                reader.name,
                when(reader.last_heard),
                reader.fault
                or (("silent" if reader.silent else "up") if reader.in_settings else "in no zone"),
            ]
            for reader in health.readers
        ]
        say_table(["Reader", "Last heard", "State"], rows, left=3)
        say()
    headers = ["Provider", "Last night", "Plan's age (days)", "Score predicted", "Score earned"]
    say_table(headers, [_calendar_row(each, settings) for each in health.calendars], left=2)
    for calendar in health.calendars:
        name = settings.display_name(calendar.name)
        if calendar.access:
            _report_access(name, calendar.access, settings.has_targets)
        for goal in calendar.goals:
            if goal.met:  # The others are alerts.
                say(f"{name}: {goal.message}")
        for each in calendar.disagreements:
            say(f"Off prediction for {name}: {each.message}")


def _report_access(calendar: str, access: "MeasuredAccess", has_targets: bool) -> None:
    def shown(value: float | None, style: str = "g") -> str:
        return "-" if value is None else format(value, style)

    has_usual = access.overall.continuity is not None
    rows = [
        [
            name,
            str(each.requests),
            shown(each.days_to_visit_median) + "*" * bool(each.first_day_assumed),
            shown(each.days_to_visit_p90) + "*" * bool(each.first_day_assumed),
            shown(each.within_target if has_targets else None, ".0%"),
            shown(each.third_next_available),
            shown(each.declined_share if access.overall.declined else None, ".1%"),
            *[shown(each.continuity, ".0%")] * has_usual,
        ]
        for name, each in [*access.by_complaint.items(), ("All visit types", access.overall)]
    ]
    say(f"\nAccess for {calendar}, measured from {access.first} to {access.last}:")
    days = ["Median days", "90% within days", "Within target", "Third next (days)"]
    say_table(["Visit type", "Requests", *days, "Declined", *["Usual provider"] * has_usual], rows)
    overall = access.overall
    if overall.dated:
        say("Days to visit count from the first day wanted.")
    else:
        say("Days to visit need requested_at or wanted_from in the records.")
    if overall.first_day_assumed:
        say(f"* That day is assumed for {overall.first_day_assumed} of {overall.dated} bookings.")


def _calendar_row(calendar: "CalendarHealth", settings: "Settings") -> list[str]:
    night, results = calendar.last_night, calendar.followed_results
    profits = ["-", "-"]
    if results:
        totals = sum(r.predicted for r in results), sum(r.realised for r in results)
        profits = [settings.money.amount(total / len(results)) for total in totals]
    return [
        settings.display_name(calendar.name),
        f"{night.through} {night.state}" if night else "none yet",
        "-" if calendar.policy_age_days is None else str(calendar.policy_age_days),
        *profits,
    ]
