"""Asking the live policy where a request should go."""

from datetime import date, datetime, time
from typing import TYPE_CHECKING, Annotated, cast, get_args

import typer

from clinicloop.cli.options import CalendarOption, JsonFlag, open_clinic
from clinicloop.common.dates import parse_date, parse_hours
from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import note, say, say_json, say_table
from ingest.records import Channel

if TYPE_CHECKING:
    from clinicloop.booking.requests import Booking
    from clinicloop.clinic import Clinic

commands = typer.Typer()


@commands.command()
def recommend(
    context: typer.Context,
    complaint: Annotated[str | None, typer.Argument(help="What the visit is for.")] = None,
    day: Annotated[
        str | None,
        typer.Option("--date", metavar="DATE", help="Default: the next day with a policy."),
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="The last day of a range to search.")
    ] = None,
    calendar: CalendarOption = None,
    channel: Annotated[
        str | None,
        typer.Option(help="advance, call_in or walk_in. Default: advance; on the day, call_in."),
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the request is made. Default: now.")
    ] = None,
    hours: Annotated[
        list[str] | None, typer.Option(metavar="09:00-12:00", help="When the patient can come.")
    ] = None,
    booked: Annotated[
        list[str] | None,
        typer.Option(metavar="09:15=COMPLAINT", help="A booking beside the warehouse's; repeat."),
    ] = None,
    top: Annotated[int, typer.Option(min=1, help="How many slots to show.")] = 5,
    as_json: JsonFlag = False,
) -> None:
    """Rank the day's slots for a request, given the bookings in the warehouse."""
    clinic = open_clinic(context)
    from clinicloop.advice.recommending import advise

    if channel is not None and channel not in get_args(Channel):
        raise ClinicError(f"--channel {channel!r} is unknown; use advance, call_in or walk_in.")
    name = clinic.settings.calendar_name(calendar)
    first = parse_date(day, "--date") if day else _next_day(clinic, name)
    last = parse_date(until, "--until") if until else first
    bookings = _bookings(clinic, name, first, last, booked or [])
    advice = advise(
        clinic,
        name,
        first,
        last,
        complaint=complaint,
        channel=cast("Channel | None", channel),
        bookings=bookings,
        requested_at=_moment(at, first, "--at") if at else None,
        hours=[parse_hours(span, "--hours") for span in hours or []],
    )
    if stale := [each.through for each in advice.versions if each.is_stale(clinic.settings)]:
        note(f"warning: this policy's data ends on {min(stale)}; run `clinicloop nightly`.")
    if as_json:
        say_json(advice.to_dict(clinic.settings, top))
        return
    answer = advice.answer
    days = f"on {first:%a %Y-%m-%d}" if first == last else f"from {first} to {last}"
    say(
        f"{answer.complaint} ({answer.channel}) {days}, calendar {name}, "
        f"{len(bookings)} booked. {answer.note}"
    )
    if answer.slots:
        when = "%H:%M" if first == last else "%a %Y-%m-%d %H:%M"
        rows = [
            [f"{s.start:{when}}", s.reason, f"{s.gain:+.0f}", f"{s.expected_wait_minutes:.0f}"]
            for s in answer.slots[:top]
        ]
        say_table(["Time", "Why", "Gain", "Wait (min)"], rows, left=2)


def _next_day(clinic: "Clinic", calendar: str) -> date:
    """Today while it is still open; where all policies are for the past, the first of them."""
    from clinicloop.policies.catalog import horizon_versions

    days = [version.day for version in horizon_versions(clinic, calendar)]
    if not days:
        raise ClinicError(f"Calendar {calendar} has no policy yet; run `clinicloop nightly`.")
    now = datetime.now(clinic.settings.zone)
    sessions = clinic.settings.sessions(calendar, now.date())
    still_open = bool(sessions) and now.hour * 60 + now.minute < sessions[-1][1]
    return next((d for d in days if d > now.date() or (d == now.date() and still_open)), days[0])


def _bookings(
    clinic: "Clinic", calendar: str, day: date, last: date, extra: list[str]
) -> list["Booking"]:
    from clinicloop.advice.recommending import stored_bookings
    from clinicloop.booking.requests import Booking

    bookings = stored_bookings(clinic, calendar, day, last)
    for text in extra:
        start, _, complaint = text.partition("=")
        bookings.append(Booking(_moment(start, day, "--booked"), complaint))
    return bookings


def _moment(text: str, day: date, option: str) -> datetime:
    """A time of the day in question, or a full date and time."""
    text = text.strip()
    try:
        if len(text) <= len("09:15:00"):
            return datetime.combine(day, time.fromisoformat(text.zfill(len("09:15"))))
        parse_date(text[: len("2026-03-02")], option)
        return datetime.fromisoformat(text)
    except ValueError:
        raise ClinicError(
            f"{option} {text!r} is not a time; write it as 09:15 or 2026-03-02T09:15."
        ) from None
