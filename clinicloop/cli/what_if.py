"""Trying other hours, providers or demand on a calendar, in simulation."""

from functools import partial
from typing import Annotated

import typer

from clinicloop.cli.comparisons import say_comparison
from clinicloop.cli.options import CalendarOption, JsonFlag, open_clinic
from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import say, say_json, say_wrapped

commands = typer.Typer()


@commands.command("what-if")
def what_if(
    context: typer.Context,
    calendar: CalendarOption = None,
    providers: Annotated[
        str, typer.Option(metavar="N", help="How many work at once: 2, +1 or -1.")
    ] = "",
    hours: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DAYS=SPANS",
            help="Such as sat=08:00-12:00, mon-fri=08:00-12:00,13:00-18:00 or fri=closed. "
            "May be repeated.",
        ),
    ] = None,
    demand: Annotated[
        str, typer.Option(metavar="PERCENT", help="More or fewer requests: +20% or -10%.")
    ] = "",
    no_shows: Annotated[
        str, typer.Option(metavar="PERCENT", help="More or fewer no-shows: -50% halves them.")
    ] = "",
    no_double_booking: Annotated[
        bool, typer.Option("--no-double-booking", help="One booking a slot for each provider.")
    ] = False,
    hourly_cost: Annotated[
        str,
        typer.Option(
            metavar="AMOUNT",
            help="What a provider's hour costs. Without it, the score leaves that out.",
        ),
    ] = "",
    with_advice: Annotated[
        bool,
        typer.Option(
            "--with-advice",
            help="Start from a clinic that follows the advice, and not from its real bookings.",
        ),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Compare a calendar with a changed one in simulation. Nothing is published."""
    clinic = open_clinic(context)
    from clinicloop.common.progress import Progress
    from clinicloop.comparing.what_if import answer as answering
    from clinicloop.comparing.what_if.change import read_change
    from clinicloop.pipeline.groups import latest_group
    from clinicloop.policies.catalog import live_week

    settings = clinic.settings
    name = settings.calendar_name(calendar)
    change = read_change(
        settings.calendars[name],
        providers=providers,
        hours=hours or (),
        demand=demand,
        no_shows=no_shows,
        double_booking=not no_double_booking,
        hourly_cost=hourly_cost,
    )
    if (group := latest_group(clinic, name)) is None:
        raise ClinicError(f"Calendar {name} has no estimates yet; run `clinicloop nightly` first.")
    live, tell = live_week(clinic, name), Progress()
    ask = (
        partial(answering.what_if, settings)
        if with_advice
        else partial(answering.what_if_as_booked, clinic)
    )
    with tell.never_silent():
        answer = ask(name, group, live, change, lambda _, doing: tell(doing))
    if as_json:
        say_json({"calendar": name, **answer.model_dump(mode="json")})
        return
    asked = "; ".join(answer.change) or "no change (--help lists what can be changed)"
    say(f"{settings.display_name(name)}: {asked}")
    say_wrapped(f"{answer.headline} {answer.comparison.revenue_note or ''}")
    say()
    say_comparison(answer.comparison, settings)
    say()
    weeks = (
        f"Each is {answer.simulated_weeks} simulated weeks, from records up to {answer.through}."
    )
    for remark in (f"{answer.basis} {weeks}", *answer.notes):
        say_wrapped(remark)
