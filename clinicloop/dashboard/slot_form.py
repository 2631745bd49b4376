"""The form of Find a slot: reading it from an address, and the addresses of nearby searches."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, timedelta
from typing import NamedTuple
from urllib.parse import urlencode

from starlette.datastructures import QueryParams

from clinicloop.advice.usual_windows import UsualWindows
from clinicloop.booking.answers import Absence
from clinicloop.booking.requests import (
    MAX_SERIES_DAYS,
    MAX_SERIES_VISITS,
    MAX_VISIT_MINUTES,
    Series,
    check_window,
)
from clinicloop.clinic import Clinic
from clinicloop.common.dates import parse_date, parse_hours
from clinicloop.common.errors import ClinicError
from clinicloop.dashboard import wording
from clinicloop.dashboard.slot_search import Search, parse_trials
from clinicloop.settings.clinic import Settings

# Unless a last day is given, the search covers a week at least, and this many providers' days.
_LEAST_DAYS, _MOST_DAYS, _MOST_DIARY_PAGES = 7, 28, 280
_WEEKLY = 7
_MOST_OTHERS = 8


class Link(NamedTuple):
    text: str
    query: str


class SlotForm:
    def __init__(self, clinic: Clinic, query: Mapping[str, str]) -> None:
        self._clinic, self._query, settings = clinic, QueryParams(query), clinic.settings
        named = filter(None, self._query.getlist("calendar"))
        self.ticked = list(dict.fromkeys(map(settings.calendar_name, named)))
        """The providers that the clerk chose. None means anyone."""
        self.has_days_passed = False

    def search(self, complaint: str, calendars: list[str]) -> Search:
        """The search among `calendars`, the first of which gives the usual days."""
        query, settings, hours = self._query, self._clinic.settings, []
        if query.get("from") or query.get("to"):
            span = f"{query.get('from') or '00:00'}-{query.get('to') or '24:00'}"
            hours = [parse_hours(span, "The hours")]
        asked_at, is_walk_in = self._asked_at(), bool(query.get("walk_in"))
        today = asked_at.date() if asked_at else settings.today()
        days = (today, today) if is_walk_in else self._days(complaint, calendars, today)
        return Search(
            complaint,
            calendars,
            *days,
            "walk_in" if is_walk_in else None,
            asked_at,
            hours,
            parse_trials(query.get("trials")),
            settings.calendar_name(query["usual"]) if query.get("usual") else None,
            self._number("minutes", "The length", MAX_VISIT_MINUTES),
            None if is_walk_in else self._series(),
        )

    def ways_round(
        self, absences: Sequence[Absence], seeing: Sequence[str], settings: Settings
    ) -> Iterator[Link]:
        """Searches from the next open day, and with each of those `seeing` who is in."""
        if back := min((each.next_open for each in absences if each.next_open), default=None):
            names = [each.calendar for each in absences]
            whose = f" with {settings.display_name(names[0])}"
            is_one_of_many = len(names) == 1 and len(settings.calendars) > 1
            calendars = names if is_one_of_many else self.ticked
            yield self.later_days(back, whose if is_one_of_many else "", calendar=calendars)
        others = [name for name in seeing if absences and name in absences[0].others_in]
        for name in others[:_MOST_OTHERS]:
            yield Link(f"With {settings.display_name(name)}", self._changed(calendar=[name]))

    def later_days(self, first: date, whose: str = "", **fields: Sequence[str]) -> Link:
        changed = self._changed(**fields, date=[str(first)], until=[], walk_in=[])
        return Link(f"From {wording.day(first)}{whose}", changed)

    def _changed(self, **fields: Sequence[str]) -> str:
        return urlencode({**self._query, **fields}, doseq=True)

    def _asked_at(self) -> datetime | None:
        if not (asked := self._query.get("asked")):
            return None
        day = parse_date(asked[:10], "The day of asking")
        at, _ = parse_hours(f"{asked[11:16]}-24:00", "The time of asking")
        if day < self._clinic.settings.today():
            raise ClinicError("The day of asking has passed; choose today or a later day.")
        return datetime.combine(day, at)

    def _days(self, complaint: str, calendars: list[str], today: date) -> tuple[date, date]:
        """The days chosen, less those that have passed, or else the visit type's usual ones."""
        first, until = (
            parse_date(text, title) if (text := self._query.get(name)) else None
            for name, title in (("date", "The first day"), ("until", "The last day"))
        )
        self.has_days_passed = any(day < today for day in (first, until) if day)
        until = until if until and until >= today else None
        soonest, latest = UsualWindows(self._clinic, calendars[0]).of_request(complaint)
        usual_first = today + timedelta(soonest)
        first = max(first or (today if until and until < usual_first else usual_first), today)
        days = min(latest - soonest + 1, _MOST_DAYS, _MOST_DIARY_PAGES // len(calendars))
        last = until or first + timedelta(max(days, _LEAST_DAYS) - 1)
        check_window(first, last, ("the first day", "The last day"))
        return first, last

    def _series(self) -> Series | None:
        visits = self._number("visits", "The number of visits", MAX_SERIES_VISITS) or 1
        every = self._number("every", "The days between visits", MAX_SERIES_DAYS) or _WEEKLY
        return Series.of({"visits": visits, "every_days": every}) if visits > 1 else None

    def _number(self, name: str, title: str, most: int) -> int | None:
        if not (text := self._query.get(name)):
            return None
        if not (text.isdecimal() and len(text) <= len(str(most)) and 1 <= int(text) <= most):
            raise ClinicError(f"{title} must be a whole number from 1 to {most}.")
        return int(text)
