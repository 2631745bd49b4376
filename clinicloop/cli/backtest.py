"""Scoring the estimator on the clinic's own past."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from clinicloop.cli.options import JsonFlag, OnlyCalendarOption, ThroughOption, open_clinic
from clinicloop.common.dates import parse_date
from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import note, say, say_table

if TYPE_CHECKING:
    from estimation.backtesting import Backtest, Comparison

commands = typer.Typer()


@commands.command()
def backtest(
    context: typer.Context,
    since: Annotated[
        str | None,
        typer.Option("--from", metavar="DATE", help="Make no forecast before this day."),
    ] = None,
    through: ThroughOption = None,
    every: Annotated[
        Literal["month", "week"] | None,
        typer.Option(help="How often to refit. Default: monthly if that gives three forecasts."),
    ] = None,
    calendar: OnlyCalendarOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Score past forecasts of no-shows, lengths and demand, beside plain estimators.

    Refits on the first of each month with earlier data only, and scores the next 28 days; or
    each Monday, and scores the week.
    """
    clinic = open_clinic(context)
    from clinicloop.cli.each_calendar import for_each_calendar, say_reports
    from clinicloop.pipeline.estimates import calendar_defaults, calendar_history
    from clinicloop.pipeline.steps import resolve_through
    from estimation import backtesting

    last = resolve_through(clinic, through)
    first = parse_date(since, "from") if since else None
    if first and first > last:
        raise ClinicError(f"--from {first} is after the last day, {last}; give an earlier one.")

    def score(name: str) -> "Backtest":
        visits, open_days = calendar_history(clinic, name, last)
        if len(visits) > 10_000:
            note(f"{name}: refitting on {len(visits):,} appointments")
        found = backtesting.backtest(
            visits,
            through=last,
            open_days=open_days,
            slot_minutes=clinic.settings.calendars[name].slot_minutes,
            defaults=calendar_defaults(clinic, name),
            since=first,
            every=every,
        )
        if not found.origins:
            needs = "28 days of data before a month's first"
            if every != "month":
                needs = "7 days of data before a Monday"
            days = visits["day"][visits["day"].dt.date <= last]
            raise ClinicError(
                f"Calendar {name} has no forecast to score{f' from {first} on' if first else ''}: "
                f"its data runs from {days.min():%F} to {days.max():%F}. "
                f"A backtest needs {needs}, and some after it."
            )
        return found

    say_reports(for_each_calendar(clinic, calendar, score), last, _say_backtest, as_json)


def _say_backtest(calendar: str, found: "Backtest") -> None:
    origins = found.origins
    when = f"{len(origins)} forecasts from {origins[0]} to {origins[-1]}, each"
    say(
        f"{calendar}: {when if origins[1:] else f'one forecast on {origins[0]},'} scored on the "
        f"next {found.days_scored} days. Lower is better."
    )
    _say_comparison("No-shows", "Log loss", "appointments", found.no_shows)
    _say_comparison("Lengths", "CRPS, minutes", "visits", found.lengths)
    _say_comparison("Demand", "Deviance a day", "days", found.demand)


def _say_comparison(title: str, score: str, cases: str, found: "Comparison | None") -> None:
    say()
    if found is None:
        say(f"{title}: no data to score.")
        return
    ours, *_ = found.scores.values()
    rows = []
    for name, each in found.scores.items():
        gap = "" if each is ours else f"{each.loss - ours.loss:+.4f}"
        error = "" if each.standard_error is None else f"{each.standard_error:.4f}"
        rows.append([name, f"{each.loss:.4f}", gap, error])
    say_table([f"{title}, {found.cases:,} {cases}", score, "Difference", "Std. error"], rows)
    say()
    rows = []
    for row in found.calibration:
        style = ".2f" if row.group.startswith("mean") else ".1%"
        rows.append(
            [row.group, f"{row.cases:,}", f"{row.forecast:{style}}", f"{row.observed:{style}}"]
        )
    say_table([f"{title}, calibration", cases.capitalize(), "Forecast", "Observed"], rows)
