"""Stored visits as the rules see them, with or without a policy to give their usual lengths."""

from datetime import date
from functools import cache
from math import ceil
from typing import TYPE_CHECKING

from clinicloop.booking.bookings import Booking
from clinicloop.clinic import Clinic
from clinicloop.policies.catalog import load_policy
from clinicloop.warehouse.policies.versions import last_live_version

if TYPE_CHECKING:
    from clinicloop.booking.day import DayPolicy
    from clinicloop.booking.rules import Placement


class Placer:
    def __init__(self, clinic: Clinic) -> None:
        self._clinic, self._settings = clinic, clinic.settings
        self._policy = cache(self._latest_policy)

    def placements(self, visit: Booking) -> list["Placement"]:
        """The visit on each of its calendars, the leading one first."""
        from clinicloop.booking.rules import Placement  # brings in the compiled solver

        leader, start = visit.calendar or "", 60 * visit.start.hour + visit.start.minute
        minutes = self._minutes(leader, visit)
        return [
            Placement(name, visit.complaint, start, minutes, name == leader)
            for name in (leader, *visit.other_calendars)
        ]

    def room_minutes(self, calendar: str) -> dict[str, float]:
        """The measured minutes for which each visit type holds a room."""
        return policy.plan.room_minutes if (policy := self._policy(calendar)) else {}

    def _minutes(self, calendar: str, visit: Booking) -> int:
        if policy := self._policy(calendar):
            return policy.minutes_of(visit.complaint, visit.booked_minutes)
        stated = visit.booked_minutes or self._settings.complaint(visit.complaint).minutes
        return ceil(stated or self._settings.calendars[calendar].slot_minutes)

    def _latest_policy(self, calendar: str) -> "DayPolicy | None":
        """Any live policy knows the usual lengths. Before the first night there is none."""
        with self._clinic.warehouse.read() as connection:
            version = last_live_version(connection, calendar, date.max)
        return version and load_policy(self._clinic, version)
