"""Figures, times and the system's terms as a clinic manager would say them."""

import re
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

from markupsafe import Markup, escape

UNKNOWN = "\N{EN DASH}"

CHANNELS = {"advance": "Booked ahead", "call_in": "Same-day call", "walk_in": "Walk-in"}
LEAD_TIMES = {
    "same_day": "Asked on the day",
    "1-7": "Asked 1 to 7 days ahead",
    "8-28": "Asked 8 to 28 days ahead",
    "29+": "Asked over 4 weeks ahead",
}
RULES = {
    "live": ("Live advice", "Each request is weighed against the diary as it stands."),
    "template": ("Fixed template", "The earliest slot that the template allows."),
    "first_available": (
        "First available",
        "The earliest slot, with the best share held for the day or double booked.",
    ),
    "first_fit": ("First free slot", "Each request gets the earliest gap that fits."),
    "bailey_welch": ("Two at opening", "The first free slot, with the day's first double booked."),
    "myopic": ("One request at a time", "The best slot now, ignoring requests still to come."),
    "spaced_template": ("Evenly spaced", "The best fixed spacing of appointments."),
}
ORIGINS = {
    "solved": "Passed every check",
    "forced": "Published by an operator against the checks",
    "carried": "Carried over from an earlier week",
    "provisional": "Failed a check, but the day had no better plan",
}
# By measure: its title, its unit, what it is multiplied by, and its decimals.
MEASURES = {
    "days": ("Days to an appointment", " days", 1, 1),
    "wait": ("Wait to be seen", " min", 1, 1),
    "no_shows": ("No-shows", "%", 100, 1),
    "overtime": ("Overtime a day", " min", 1, 0),
    "full": ("Hours booked", "%", 100, 0),
}
# The tone and name of a night that has ended; any other is still running, or was cut off.
NIGHTS = {"published": ("good", "Published"), "held": ("warn", "Held"), "failed": ("bad", "Failed")}
UNFINISHED_NIGHT = ("idle", "Not finished")
ASSUMPTIONS = {
    "no_show": "no-show rates",
    "lengths": "visit lengths",
    "demand": "demand",
    "channels": "how patients book",
    "request_times": "when same-day requests come",
    "days_ahead": "how far ahead patients book",
    "windows": "which days patients want",
    "no_show_by_days": "how no-shows rise with the days ahead",
    "cancel_dates": "when patients cancel",
}

_OBVIOUS_YEAR_DAYS = 180
_COMMAND = re.compile(r"`(clinicloop [^`]*|[a-z_]+(?:\.[^`]+)?)`")


def number(value: float | None, decimals: int = 0) -> str:
    if value is None:
        return UNKNOWN
    # Adding zero turns a rounded -0.0 into 0.0.
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def signed(value: float, decimals: int = 0) -> str:
    return ("+" if round(value, decimals) > 0 else "") + number(value, decimals)


def percent(share: float | None, decimals: int = 0) -> str:
    return UNKNOWN if share is None else f"{number(100 * share, decimals)}%"


def measured(value: float | None, measure: str) -> str:
    _, unit, scale, decimals = MEASURES[measure]
    return UNKNOWN if value is None else number(scale * value, decimals) + unit


def counted(count: float, noun: str) -> str:
    return f"{number(count)} {noun}{'' if round(count) == 1 else 's'}"


def label(name: str) -> str:
    """A complaint's name with a capital first letter."""
    return name[:1].upper() + name[1:]


def day(value: date, style: str = "short") -> str:
    """A date in one of four styles. A short one gains its year once that is not obvious."""
    if style == "short" and abs((value - datetime.now(UTC).date()).days) > _OBVIOUS_YEAR_DAYS:
        return f"{value:%a} {day(value, 'dated')}"
    return {
        "axis": f"{value.day} {value:%b}",
        "short": f"{value:%a} {value.day} {value:%b}",
        "dated": f"{value.day} {value:%b %Y}",
        "long": f"{value:%A} {value.day} {value:%B %Y}",
    }[style]


def moment(value: datetime, zone: ZoneInfo) -> str:
    local = value.astimezone(zone)
    return f"{day(local.date())}, {local:%H:%M}"


def ago(value: datetime, now: datetime) -> str:
    minutes = (now.timestamp() - value.timestamp()) / 60
    for unit, length, least in (("day", 1440, 2), ("hour", 60, 1), ("minute", 1, 1)):
        if minutes >= least * length:
            return f"{counted(minutes // length, unit)} ago"
    return "just now"


def commands(message: str) -> Markup:
    """A message as text, with the commands and settings that it quotes set as code."""
    return Markup(_COMMAND.sub(r"<code>\1</code>", str(escape(message))))
