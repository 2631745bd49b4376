"""Openings from the warehouse's live policies and bookings, for the command and the server."""

import csv
import io
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from typing import Any, NamedTuple

from clinicloop.advice.recommending import LivePolicies, calendar_names
from clinicloop.advice.stored import bookings_in_memory
from clinicloop.booking.openings import Opening, Order, list_openings
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.requests import check_window
from clinicloop.clinic import Clinic
from clinicloop.common.complaints import complaint_name
from clinicloop.common.errors import ClinicError
from clinicloop.common.spreadsheets import as_text
from clinicloop.policies.catalog import horizon_end
from clinicloop.settings.clinic import Settings
from clinicloop.visits.bookings_age import bookings_as_of

MOST_WEIGHED = 50_000  # calendars' dates, times visit types
_COLUMNS = ("calendar", "complaint", "start", "minutes", "gain")


class Openings(NamedTuple):
    at: datetime
    openings: list[Opening]
    unplanned: list[date]  # open dates that no policy fits
    bookings_as_of: datetime | None = None  # None where each booking is reported as it is made

    def to_dict(self) -> dict[str, Any]:
        notes = {"unplanned": self.unplanned, "bookings_as_of": self.bookings_as_of}
        return {"at": self.at, "openings": self.openings} | {k: v for k, v in notes.items() if v}

    def to_csv(self) -> bytes:
        """The list as CSV, with the byte-order mark without which Excel garbles accents."""
        text = io.StringIO()
        table = csv.writer(text)
        table.writerow(_COLUMNS)
        cells = {name: as_text(name) for name in {each["complaint"] for each in self.openings}}
        table.writerows(
            (e["calendar"], cells[e["complaint"]], e["start"].isoformat(), e["minutes"], e["gain"])
            for e in self.openings
        )
        return text.getvalue().encode("utf-8-sig")


def openings(
    clinic: Clinic,
    first: date | None = None,
    last: date | None = None,
    calendars: Sequence[str] | None = None,
    complaints: Sequence[str] | None = None,
    at: datetime | None = None,
    order: Order = "best",
    names: tuple[str, str] = ("date", "until"),
) -> Openings:
    """The openings from `at` on. With no dates, those of the horizon; with no `last`, of one day.

    An error calls the two dates `names`.
    """
    settings, zone = clinic.settings, clinic.settings.zone
    at = at or datetime.now(zone).replace(microsecond=0)
    at = at.astimezone(zone) if at.tzinfo else at.replace(tzinfo=zone)
    last = last or first or horizon_end(clinic, at.date())
    check_window(first := first or at.date(), last, names)
    asked_of = calendar_names(settings, calendars) if calendars else list(settings.calendars)
    if last < at.date():
        return Openings(at, [], [])
    window = LivePolicies(clinic, asked_of, max(first, at.date()), last)
    if window.unanswered and not window.policies:
        raise window.nothing_to_ask(None)
    spellings = settings.complaint_spellings
    asked = [complaint_name(each, spellings) for each in complaints or ()]
    types = asked or visit_types(settings, window.policies)
    types = [each for each in dict.fromkeys(types) if not settings.blocks(each)]
    if len(types) * len(window.policies) > MOST_WEIGHED:
        raise ClinicError(
            f"{len(types)} visit types on {len(window.policies)} calendars' dates are too many at "
            f"once; ask for fewer, so that their product is at most {MOST_WEIGHED:,}."
        )
    bookings = bookings_in_memory(clinic).by_calendar(settings.calendars, window.first, last)
    found = list_openings(
        window, bookings, types, at, order, window.live_watch, names_calendars=bool(calendars)
    )
    fetched = bookings_as_of(clinic)
    as_of = fetched[1].astimezone(zone).replace(microsecond=0) if fetched else None
    return Openings(at, found, sorted(set(window.unanswered)), as_of)


def visit_types(settings: Settings, policies: Iterable[PublishedDay]) -> list[str]:
    """The types that the settings name or a policy knows, among which `other` is for the rest."""
    known = {name for each in policies for name in each.visits} | {*settings.complaints}
    return sorted({complaint_name(each, settings.complaint_spellings) for each in known})
