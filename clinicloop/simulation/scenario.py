"""The truth about a simulated clinic: what estimates of it should come close to."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from clinicloop.common.dates import days_between
from clinicloop.settings.calendars import WEEKDAYS, CalendarSettings, weekday_of
from clinicloop.settings.policy import BookingSettings, MoneySettings
from ingest.records import Channel


class Diagnosis(NamedTuple):
    """Given its diagnosis, a visit's length is lognormal."""

    name: str
    probability: float
    mean_minutes: float
    revenue: float
    variation: float = 0.35  # standard deviation over mean


class Complaint(NamedTuple):
    name: str
    shares: Mapping[Channel, float]  # of each channel's requests
    advance_no_show: float
    diagnoses: tuple[Diagnosis, ...]

    @property
    def mean_minutes(self) -> float:
        return sum(found.probability * found.mean_minutes for found in self.diagnoses)

    @property
    def revenue(self) -> float:
        return sum(found.probability * found.revenue for found in self.diagnoses)


FAMILY_PRACTICE = (
    Complaint(
        "follow-up",
        {"advance": 0.45, "call_in": 0.15, "walk_in": 0.05},
        0.18,
        (Diagnosis("stable", 0.75, 9, 65), Diagnosis("change of treatment", 0.25, 15, 95)),
    ),
    Complaint(
        "cough",
        {"advance": 0.10, "call_in": 0.50, "walk_in": 0.50},
        0.14,
        (
            Diagnosis("common cold", 0.60, 9, 75),
            Diagnosis("bronchitis", 0.30, 14, 105),
            Diagnosis("pneumonia", 0.10, 22, 170),
        ),
    ),
    Complaint(
        "back pain",
        {"advance": 0.20, "call_in": 0.25, "walk_in": 0.10},
        0.12,
        (Diagnosis("strain", 0.70, 14, 100), Diagnosis("sciatica", 0.30, 21, 140)),
    ),
    Complaint(
        "physical",
        {"advance": 0.25, "call_in": 0.0, "walk_in": 0.0},
        0.08,
        (Diagnosis("healthy", 0.70, 22, 160, 0.25), Diagnosis("hypertension", 0.30, 29, 195, 0.25)),
    ),
    Complaint(
        "injury",
        {"advance": 0.0, "call_in": 0.10, "walk_in": 0.35},
        0.10,
        (Diagnosis("sprain", 0.65, 13, 120), Diagnosis("laceration", 0.35, 24, 220, 0.45)),
    ),
)


def _office_hours() -> CalendarSettings:
    return CalendarSettings(hours=dict.fromkeys(WEEKDAYS[:5], ("08:00-12:00", "13:00-17:00")))


@dataclass(frozen=True)
class Scenario:
    """One calendar of a clinic. The default is a busy family practice with one provider."""

    timezone: str = "America/Denver"
    calendar_name: str = "main"
    calendar: CalendarSettings = field(default_factory=_office_hours)
    money: MoneySettings = field(default_factory=MoneySettings)
    booking: BookingSettings = field(default_factory=BookingSettings)
    complaints: tuple[Complaint, ...] = FAMILY_PRACTICE

    daily_requests: Mapping[Channel, float] = field(
        default_factory=lambda: {"advance": 24.0, "call_in": 7.0, "walk_in": 7.0}
    )
    weekday_factors: tuple[float, ...] = (1.15, 1.0, 0.95, 1.0, 0.9, 0.6, 0.6)
    day_variation: float = 0.15  # busy and quiet days: the spread of a factor common to a day
    mean_days_ahead: float = 5.0
    most_days_ahead: int = 14
    cancelled_share: float = 0.08  # of advance requests

    no_show_factors: Mapping[Channel, float] = field(
        default_factory=lambda: {"advance": 1.0, "call_in": 0.4, "walk_in": 0.15}
    )
    no_show_growth_per_day: float = 0.04  # of the rate, for each day booked further ahead

    mean_minutes_early: float = 5.0
    arrival_spread_minutes: float = 7.0
    patience_variation: float = 0.2
    step_out_share: float = 0.1  # of visits, in which the provider leaves the room for a while

    def sessions(self, day: date) -> list[tuple[int, int]]:
        return self.calendar.sessions(weekday_of(day))

    def open_days(self, first: date, last: date) -> list[date]:
        return [day for day in days_between(first, last) if self.sessions(day)]

    def moment(self, day: date, minute: float) -> datetime:
        """The UTC time of a minute on the clinic's wall clock, counted from the day's midnight."""
        midnight = datetime.combine(day, time(), ZoneInfo(self.timezone))
        return (midnight + timedelta(seconds=round(minute * 60))).astimezone(UTC)

    def expected_requests(self, weekday: int, channel: Channel) -> float:
        """Those later declined or cancelled included. Monday is 0."""
        is_open = bool(self.calendar.sessions(WEEKDAYS[weekday]))
        return is_open * self.weekday_factors[weekday] * self.daily_requests.get(channel, 0.0)

    def days_ahead(self) -> NDArray[np.float64]:
        """The share of advance requests made 0, 1, 2, ... days ahead."""
        weights = (1 - 1 / self.mean_days_ahead) ** np.arange(self.most_days_ahead)
        return np.concatenate([[0.0], weights / weights.sum()])

    def no_show(self, complaint: Complaint, channel: Channel | None = None) -> float:
        """Of requests that are not cancelled; over all channels where none is named."""
        if channel is not None:
            return min(complaint.advance_no_show * self.no_show_factors[channel], 1.0)
        kept = {
            each: requests * complaint.shares[each] * (1 - self.cancelled(each))
            for each, requests in self.daily_requests.items()
        }
        missed = sum(requests * self.no_show(complaint, each) for each, requests in kept.items())
        return missed / sum(kept.values())

    def cancelled(self, channel: Channel) -> float:
        return self.cancelled_share if channel == "advance" else 0.0

    def with_no_shows_scaled(self, factor: float) -> Self:
        scaled = (c._replace(advance_no_show=c.advance_no_show * factor) for c in self.complaints)
        return replace(self, complaints=tuple(scaled))

    def with_lengths_scaled(self, name: str, factor: float) -> Self:
        complaints = {complaint.name: complaint for complaint in self.complaints}
        diagnoses = tuple(
            found._replace(mean_minutes=found.mean_minutes * factor)
            for found in complaints[name].diagnoses
        )
        complaints[name] = complaints[name]._replace(diagnoses=diagnoses)
        return replace(self, complaints=tuple(complaints.values()))
