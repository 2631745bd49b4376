"""The clinic's time zone, as far as an export's times and this computer's clock tell it."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from tzlocal import get_localzone_name

from ingest.guessing.columns import share

# Of the zones that fit an export, the best known is offered.
_WELL_KNOWN = """Europe/London Europe/Berlin Europe/Athens Europe/Istanbul America/New_York
    America/Chicago America/Denver America/Phoenix America/Los_Angeles America/Sao_Paulo
    America/Bogota America/Mexico_City Africa/Johannesburg Africa/Lagos Asia/Dubai Asia/Karachi
    Asia/Kolkata Asia/Bangkok Asia/Shanghai Asia/Tokyo Australia/Sydney Australia/Brisbane
    Pacific/Auckland Pacific/Honolulu"""
_BY_DAY = range(6, 21)
_MIDDAY = 12.5


class ZoneGuess(NamedTuple):
    zone: ZoneInfo
    question: str | None = None
    false_utc: str | None = None  # the question, where local times seem to be written with a Z


def local_zone() -> ZoneInfo:
    try:
        return ZoneInfo(get_localzone_name().removeprefix("Etc/").replace("GMT", "UTC"))
    except (KeyError, ValueError, OSError, AttributeError):
        return ZoneInfo("UTC")


def guess_zone(stamps: Sequence[datetime], given: ZoneInfo | None) -> ZoneGuess:
    """Guess the time zone from `stamps`, the export's times that are written with an offset."""
    zone = given or local_zone()
    asked = None if given else "Is this the clinic's time zone? It is this computer's."
    if any(each.utcoffset() for each in stamps):
        if given or _has_offsets(zone, stamps):
            return ZoneGuess(zone, asked)
        names = (*_WELL_KNOWN.split(), *sorted(available_timezones()))
        fitting = next((z for z in map(ZoneInfo, names) if _has_offsets(z, stamps)), None)
        question = "Is this the clinic's time zone? It is one that has the export's offsets."
        return ZoneGuess(fitting, question) if fitting else ZoneGuess(zone, asked)
    if not stamps or _by_day(zone, stamps) >= max(_by_day(ZoneInfo("UTC"), stamps) - 0.02, 0.97):
        return ZoneGuess(zone, asked)
    if _by_day(ZoneInfo("UTC"), stamps) > 0.97:
        question = "Are the times local, though they end in Z? As UTC, some would fall at night."
        return ZoneGuess(zone, asked, question)
    if given:
        return ZoneGuess(zone)
    best = min(map(ZoneInfo, _WELL_KNOWN.split()), key=lambda z: _from_midday(z, stamps))
    question = "Is this the clinic's time zone? The export is in UTC, and here it falls by day."
    return ZoneGuess(best, question)


def _has_offsets(zone: ZoneInfo, stamps: Sequence[datetime]) -> bool:
    return all(each.astimezone(zone).utcoffset() == each.utcoffset() for each in stamps)


def _by_day(zone: ZoneInfo, stamps: Sequence[datetime]) -> float:
    return share(each.astimezone(zone).hour in _BY_DAY for each in stamps)


def _from_midday(zone: ZoneInfo, stamps: Sequence[datetime]) -> float:
    local = (each.astimezone(zone) for each in stamps)

    return sum((at.hour + at.minute / 60 - _MIDDAY) ** 2 for at in local)
