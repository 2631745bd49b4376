"""Asking the live policy where a request should go."""

from datetime import date, datetime, time, timedelta
from typing import TYPE_CHECKING, Annotated, cast, get_args

import typer

from clinicloop.cli.options import JsonFlag, open_clinic
from clinicloop.common.dates import date_if_alone, parse_date, parse_hours
from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import note, say, say_json, say_table
from ingest.records import Channel

if TYPE_CHECKING:
    from clinicloop.booking.bookings import Booking
    from clinicloop.clinic import Clinic
    from clinicloop.settings.clinic import Settings

commands = typer.Typer()

_LONGEST_CLOSURE_DAYS = 366


@commands.command()
def recommend(
    context: typer.Context,
    complaint: Annotated[str | None, typer.Argument(help="What the visit is for.")] = None,
    day: Annotated[
        str | None,
        typer.Option(
            "--date",
            metavar="DATE",
            help="The first day wanted. Default: the complaint's usual window.",
        ),
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="DATE", help="The last day wanted.")] = None,
    calendar: Annotated[
        list[str] | None,
        typer.Option(help="Repeat to rank several. Default: all that see the complaint."),
    ] = None,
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
        typer.Option(
            metavar="09:15=COMPLAINT", help="One more booking, in the first calendar; repeat."
        ),
    ] = None,
    usual_calendar: Annotated[
        str | None, typer.Option(metavar="NAME", help="That of the patient's usual provider.")
    ] = None,
    minutes: Annotated[
        int | None, typer.Option(help="The length to book. Default: the complaint's usual one.")
    ] = None,
    visits: Annotated[int, typer.Option(min=1, help="How many visits a series has.")] = 1,
    every_days: Annotated[int, typer.Option(help="The days between a series' visits.")] = 7,
    top: Annotated[int, typer.Option(min=1, help="How many slots to show.")] = 5,
    as_json: JsonFlag = False,
) -> None:
    """Rank the slots of a window for a request, given the bookings in the warehouse."""
    clinic = open_clinic(context)
    from clinicloop.advice.recommending import advise, calendar_names
    from clinicloop.booking.requests import Series, check_window

    if channel is not None and channel not in get_args(Channel):
        raise ClinicError(f"--channel {channel!r} is unknown; use advance, call_in or walk_in.")
    names = calendar_names(clinic.settings, calendar or None, complaint)
    if day:
        first = last = parse_date(day, "--date")
        asked = parse_at(at, first, clinic.settings, names)
    else:
        now = datetime.now(clinic.settings.zone)
        asked = parse_at(at, _next_open(clinic, names, now), clinic.settings, names)
        first, last = _usual_window(clinic, names, complaint, asked or now)
        if channel in ("call_in", "walk_in"):
            first = last = _next_open(clinic, names, asked or now)
    last = parse_date(until, "--until") if until else last
    check_window(first, last, ("--date" if day else "the usual first day", "--until"))
    bookings = _bookings(clinic, names, first, last, booked or [])
    advice = advise(
        clinic,
        calendar or None,
        first,
        last,
        complaint=complaint,
        channel=cast("Channel | None", channel),
        bookings=bookings if booked else None,
        requested_at=asked,
        hours=[parse_hours(span, "--hours") for span in hours or []],
        limit=top,
        usual_calendar=usual_calendar,
        minutes=minutes,
        series=Series.of({"visits": visits, "every_days": every_days}) if visits > 1 else None,
    )
    if stale := [each.through for each in advice.versions if each.is_stale(clinic.settings)]:
        note(f"warning: this policy's data ends on {min(stale)}; run `clinicloop nightly`.")
    if as_json:
        say_json(advice.to_dict(clinic.settings))
        return
    answer, named = advice.answer, clinic.settings.display_name
    days = f"on {first:%a %Y-%m-%d}" if first == last else f"from {first} to {last}"
    held = sum(not each.is_block for own in bookings.values() for each in own)
    say(
        f"{answer.complaint} ({answer.channel}) {days}, calendar {', '.join(map(named, names))}, "
        f"{held} booked. {answer.note}"
    )
    if answer.slots:
        say(f"The visit should take about {answer.slots[0].expected_minutes:.0f} min.")
        when = "%H:%M" if first == last else "%a %Y-%m-%d %H:%M"
        rows = [
            [
                f"{slot.start:{when}}" + (f" {named(slot.calendar)}" if names[1:] else ""),
                *(slot.reason, f"{slot.gain:+.0f}", f"{slot.expected_wait_minutes:.0f}"),
            ]
            for slot in answer.slots
        ]
        say_table(["Time", "Why", "Gain", "Wait (min)"], rows, left=2)


def _usual_window(
    clinic: "Clinic", calendars: list[str], complaint: str | None, asked: datetime
) -> tuple[date, date]:
    """The days that a complaint is usually booked within, stretched to hold an open day."""
    from clinicloop.advice.usual_windows import UsualWindows

    asked = asked.astimezone(clinic.settings.zone) if asked.tzinfo else asked
    soonest, latest = UsualWindows(clinic, calendars[0]).of_request(complaint)
    opens = datetime.combine(asked.date() + timedelta(soonest), time()) if soonest else asked
    first_open, last = _next_open(clinic, calendars, opens), asked.date() + timedelta(latest)
    return (opens.date(), last) if first_open <= last else (first_open, first_open)


def _next_open(clinic: "Clinic", calendars: list[str], moment: datetime) -> date:
    """The next open day, which is the moment's own while one of its slots is still to start."""
    settings = clinic.settings
    moment = moment.astimezone(settings.zone) if moment.tzinfo else moment
    for ahead in range(_LONGEST_CLOSURE_DAYS):
        day, minute = moment.date() + timedelta(ahead), moment.hour * 60 + moment.minute
        for name in calendars:
            sessions, slot = settings.sessions(name, day), settings.calendars[name].slot_minutes
            if sessions and (ahead or minute < sessions[-1][1] - slot):
                return day
    return moment.date()


def _bookings(
    clinic: "Clinic", calendars: list[str], first: date, last: date, extra: list[str]
) -> dict[str, list["Booking"]]:
    from clinicloop.advice.recommending import stored_bookings
    from clinicloop.booking.bookings import Booking

    bookings = {name: stored_bookings(clinic, name, first, last) for name in calendars}
    day = next(iter(clinic.settings.open_days(calendars[0], first, last)), first)
    for text in extra:
        start, _, complaint = text.partition("=")
        bookings[calendars[0]].append(Booking(_parse_time(start, day, "--booked"), complaint))
    return bookings


def parse_at(
    text: str | None, day: date, settings: "Settings", calendars: list[str] | None = None
) -> datetime | None:
    """Read --at: a time of `day`, a full date and time, or a date alone."""
    if not text:
        return None
    moment = _parse_time(text, day, "--at")
    return settings.time_asked(date_if_alone(text, moment), calendars)


def _parse_time(text: str, day: date, option: str) -> datetime:
    """Read a time of `day`, or a full date and time."""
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
