"""What `clinicloop init --from` says that it has guessed."""

import shlex
import textwrap
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path

from clinicloop.booking.layout import span_text
from clinicloop.common.terminal import counted, one_line, say
from clinicloop.intake.starting.findings import Findings
from clinicloop.intake.starting.hours import Week
from clinicloop.settings.hours import WEEKDAYS

_WIDTH = 100
_OLD = timedelta(days=7)
_HOLDS = {
    "appointment_id": "Appointment id",
    "start": "Start",
    "end": "Booked end",
    "booked_minutes": "Booked length",
    "calendar": "Provider",
    "usual_calendar": "Usual provider",
    "other_calendars": "Also with",
    "series_id": "Series",
    "complaint": "Visit type",
    "status": "Outcome",
    "is_fulfilled": "Came",
    "is_noshow": "Did not come",
    "is_cancelled": "Cancelled",
    "is_blocked": "Blocked time",
    "is_free": "Free slot",
    "cancel_reason": "Why cancelled",
    "is_left": "Left unseen",
    "requested_at": "Booked on",
    "arrived_at": "Arrived",
    "consult_start": "Seen from",
    "consult_end": "Seen until",
    "consult_minutes": "Minutes seen",
}


def show(found: Findings, questions: Sequence[tuple[str, str]], path: Path) -> None:
    total = found.statuses.total()
    visits = f"with visits from {found.first} to {found.last}"
    _say(f"{found.source}: {counted(total, 'appointment')}, {visits}.", "")
    _show_columns(found)
    say("\nOutcomes")
    meanings = found.guess.options.values.get("status", {})
    for status, count in found.statuses.most_common():
        words = ", ".join(repr(word) for word, meant in meanings.items() if meant == status)
        _say(f"{status:<10}{count:>8,}{count / total:>6.0%}  {words}".rstrip())
    if found.blocked_rows:
        _say(f"and {counted(found.blocked_rows, 'row')} of blocked time or free slots")
    say(f"\nCalendars, in the time zone {found.zone.zone.key}")
    for calendar in found.calendars:
        week = calendar.week
        team = f"{week.providers} providers, " if week.providers > 1 else ""
        _say(f"{calendar.display_name or calendar.name}: {team}{week.slot_minutes}-minute slots")
        for line in _hours(week):
            _say(line, "    ")
    if found.visit_types:
        say("\nVisit types")
        _say(", ".join(f"{each.name} ({each.appointments:,})" for each in found.visit_types))
    if found.bad_rows:
        say(f"\n{counted(len(found.bad_rows), 'row')} cannot be read; `import` will say why.")
    say(f"\nWrote {path}." + (" It works as it is, but check these guesses:" if questions else ""))
    keys: dict[str, list[str]] = {}
    for key, question in questions:
        keys.setdefault(question, []).append(key)
    for question, own in keys.items():
        _say(f"{own[0]}{' and others' if own[1:] else ''}: {question}")
    if found.last < datetime.now(found.zone.zone).date() - _OLD:
        say()
        _say(
            f"The export ends on {found.last}. clinicloop will take the clinic to be as it was "
            "then, and plan the coming days from that. Import a newer export when you have one.",
            "",
        )


def _show_columns(found: Findings) -> None:
    options = found.guess.options
    if options.mapping:
        say("\nColumns")
        for name, headers in options.columns.items():
            if headers:
                label = _HOLDS.get(name, name.replace("_", " ").capitalize())
                _say(f"{label:<16}{' and '.join(map(repr, headers))}")
        if not options.columns.get("appointment_id"):
            _say(f"{_HOLDS['appointment_id']:<16}none, so ids are made up")
        if found.guess.unread:
            _say(f"{'Never stored':<16}{', '.join(map(repr, found.guess.unread))}")


def _hours(week: Week) -> list[str]:
    lines = []
    for spans, own in groupby(range(7), key=week.hours.get):
        first, *later = (WEEKDAYS[day].title() for day in own)
        if spans:
            days = f"{first}-{later[-1]}" if later else first
            lines.append(f"{days:<9}{', '.join(map(span_text, spans))}")
    return lines


def show_next_steps(export: Path, home: Path | None) -> None:
    command = f"clinicloop --home {shlex.quote(str(home))}" if home else "clinicloop"
    say("\nNext:")
    for step in (f"import {shlex.quote(str(export))}", "nightly", "serve"):
        say(one_line(f"  {command} {step}"))


def _say(text: str, indent: str = "  ") -> None:
    later = indent and f"{indent}    "
    say(
        textwrap.fill(
            one_line(text),
            _WIDTH,
            initial_indent=indent,
            subsequent_indent=later,
            break_on_hyphens=False,
        )
    )
