"""Answering a request from the warehouse's live policies, for the command and the server alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from typing import Any

from clinicloop.booking.ranking import Recommendation, rank_slots
from clinicloop.booking.requests import Booking, Request
from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, NotFoundError
from clinicloop.policies.catalog import live_version, live_versions, load_policy
from clinicloop.settings.clinic import Settings
from clinicloop.visits.bookings import current_bookings
from clinicloop.warehouse.versions import PolicyVersion
from ingest.records import Channel

MAX_RANGE_DAYS = 125


@dataclass(frozen=True)
class Advice:
    calendar: str
    answer: Recommendation
    versions: list[PolicyVersion]

    def to_dict(self, settings: Settings, limit: int) -> dict[str, Any]:
        slots = [{"date": slot.start.date(), **vars(slot)} for slot in self.answer.slots[:limit]]
        return {
            "calendar": self.calendar,
            **vars(self.answer),
            "slots": slots,
            "policies": [version.summary(settings) for version in self.versions],
        }


def advise(
    clinic: Clinic,
    calendar: str | None,
    first: date,
    last: date,
    *,
    complaint: str | None,
    channel: Channel | None = None,
    bookings: Sequence[Booking] | None = None,
    requested_at: datetime | None = None,
    hours: Sequence[tuple[time, time]] = (),
) -> Advice:
    """With `bookings` None, the warehouse's count. Days without a policy are passed over."""
    settings = clinic.settings
    name = settings.calendar_name(calendar)
    versions = _versions(clinic, name, first, last)
    if bookings is None:
        bookings = stored_bookings(clinic, name, versions[0].day, versions[-1].day)
    answer = rank_slots(
        [load_policy(clinic, version) for version in versions],
        Request(complaint, first, channel, requested_at, hours),
        {name: bookings},
        open_hours=lambda policy: _still_open(settings, policy.calendar, policy.day),
    )
    newest = versions[-1].day
    if settings.open_days(name, newest + timedelta(days=1), last):
        answer = replace(answer, note=f"{answer.note} Days after {newest} have no policy yet.")
    return Advice(name, answer, versions)


def stored_bookings(clinic: Clinic, calendar: str, first: date, last: date) -> list[Booking]:
    stored = current_bookings(clinic, calendar, first, last)
    return [Booking(each.start, each.complaint, each.channel, each.requested_at) for each in stored]


def _still_open(settings: Settings, calendar: str, day: date) -> list[tuple[int, int]] | None:
    """Hours cut since the policy came out are left out at once, not from the next night."""
    return settings.sessions(calendar, day) if day >= settings.today() else None


def _versions(clinic: Clinic, calendar: str, first: date, last: date) -> list[PolicyVersion]:
    if first == last:
        return [live_version(clinic, calendar, first)]
    if not 0 < (last - first).days < MAX_RANGE_DAYS:
        raise ClinicError(
            f"The range {first} to {last} must run forwards, for at most {MAX_RANGE_DAYS} days."
        )
    found = live_versions(clinic, calendar, first, last)
    if not found:
        raise NotFoundError(
            f"Calendar {calendar} has no policy from {first} to {last}; "
            "ask for open days within the horizon."
        )
    # A range that began last week means its days still to come, unless all of it is history.
    today = clinic.settings.today()
    return [version for version in found if version.day >= today] or found
