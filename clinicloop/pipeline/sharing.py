"""What the records and settings show of how calendars share their work."""

from collections import Counter
from datetime import date, timedelta
from typing import NamedTuple

from clinicloop.clinic import Clinic
from clinicloop.common.complaints import complaint_name
from clinicloop.planning.groups import Members, find_groups
from clinicloop.warehouse.visits.shares import count_bookings
from estimation.groups import never_seen

_LOOKBACK = timedelta(days=182)


class Sharing(NamedTuple):
    groups: list[Members]
    never_sees: dict[str, list[str]]  # by calendar

    def group_of(self, calendar: str) -> Members:
        alone = Members((calendar,), shares_patients=False)
        return next((each for each in self.groups if calendar in each.calendars), alone)


def read_sharing(clinic: Clinic, through: date) -> Sharing:
    """Find how the calendars share their work, from the half year of bookings up to `through`."""
    settings = clinic.settings
    by_usual: Counter[tuple[str, str]] = Counter()
    by_complaint: Counter[tuple[str, str]] = Counter()
    rows = count_bookings(clinic.warehouse, through - _LOOKBACK, through)
    for calendar, complaint, spelling, count in rows:
        if calendar in settings.calendars:
            usual = spelling and settings.calendar_of_record(spelling)
            by_usual[calendar, usual or calendar] += count
            by_complaint[calendar, complaint_name(complaint, settings.complaint_spellings)] += count
    never_sees = never_seen(by_complaint)
    return Sharing(find_groups(settings, by_usual, never_sees), never_sees)
