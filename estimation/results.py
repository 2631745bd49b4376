"""What `estimate` returns. These models are stored, so a field may be added but never changed.

Every interval is a central 90% interval for the true value, not for one day or one visit.
A sample size is effective: each observation counts for its weight after forgetting.
"""

from collections.abc import Sequence
from datetime import date
from typing import Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from estimation.ticks import on_ticks

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
CHANNELS = ("advance", "call_in", "walk_in")
LEAD_TIMES = ("same_day", "1-7", "8-28", "29+")
STAGES = ("waiting_room", "exam_room", "consultation", "leaving")
"""From check-in to rooming, to the consultation's start, to its end, and to check-out."""
OTHER = "other"
"""The entry that stands for rare and unseen complaints, or diagnoses."""
TIME_BIN_MINUTES = 30
MOST_DAYS_AHEAD = 90
USUAL_RUSH_SHARE = 0.4

Interval = tuple[float, float]
Assumption = Literal[
    "no_show",
    "lengths",
    "demand",
    "channels",
    "request_times",
    "days_ahead",
    "windows",
    "no_show_by_days",
    "cancel_dates",
]
ShiftKind = Literal["no_show", "length", "demand", "share", "revenue"]
_Key = TypeVar("_Key")


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Figure(_Record):
    """An estimate with its interval and effective sample size."""

    value: float
    low: float
    high: float
    sample_size: float


class DiagnosisEstimate(_Record):
    """One diagnosis that a complaint leads to: a row of the thesis's chapter 5 table."""

    probability: Figure
    mean_minutes: float
    revenue: float | None


class Window(_Record):
    """The days that some of a complaint's patients want, in calendar days from asking."""

    first: int
    last: int
    walk_in: bool
    share: float


class ComplaintEstimate(_Record):
    """How often a complaint is asked for, missed, how long it takes and what it earns."""

    no_show: float
    no_show_interval: Interval
    no_show_sample_size: float
    no_show_by_channel: dict[str, Figure]
    """The no-show probability in every channel, used or not."""
    no_show_by_lead_time: dict[str, Figure]
    """The no-show probability in each of the LEAD_TIMES that the calendar has seen."""

    mean_minutes: float
    mean_minutes_interval: Interval
    length_sample_size: float
    minutes: list[float]
    """minutes[i]: the probability, given a show, of a visit of i minutes to the nearest."""
    q: list[float]
    """q[0] is the no-show probability and q[i] that of a visit of i slots."""
    observed_minutes: list[int]
    """observed_minutes[i]: whole visits of i minutes measured since the last shift."""

    share: Figure
    """The complaint's share of all the calendar's requests."""
    daily_demand: dict[str, dict[str, float]]
    """Expected requests by weekday and channel; closed weekdays are left out."""

    diagnoses: dict[str, DiagnosisEstimate]
    """The diagnoses, most likely first; empty if the calendar records no diagnoses."""
    revenue: Figure | None
    """Expected revenue of a visit that takes place; None if the calendar records none."""

    appointments: int
    assumed: list[Assumption]

    # The following are empty in an estimate that was stored without them.
    asked: dict[str, float] = {}
    """Expected requests made on each of the seven weekdays, declined and cancelled included."""
    windows: list[Window] = []
    """The windows that patients want: at most 16, whose shares sum to 1."""
    windows_assumed: bool = True
    """Whether most windows are guesses, from neither the records nor the settings."""
    no_show_by_days: list[float] = []
    """The no-show probability by days of lead (the last, or more), walk-ins aside."""
    booked_minutes: int | None = None
    """The usual booking, if records give lengths. The lengths above are those of such a one."""
    booked_scales: list[tuple[float, float]] = []
    """Booked lengths over the usual one, each with its share of the bookings."""
    room_minutes: float | None = None
    """The mean time from rooming to check-out, as of the usual booking, where it is measured."""
    patients: float = 1.0
    """The mean number seen in one visit, which is above 1 for a group session."""

    @property
    def mean_scale(self) -> float:
        """The mean booking's length over the usual one."""
        return sum(scale * share for scale, share in self.booked_scales) or 1.0

    @property
    def expected_revenue(self) -> float | None:
        return None if self.revenue is None else self.revenue.value

    def lengths(
        self,
        tick_minutes: float,
        channel: str | None = None,
        longest: int | None = None,
    ) -> list[float]:
        """Return a booking class's q_0..q_L in ticks, with the mean kept and L <= longest."""
        no_show = self.no_show if channel is None else self.no_show_by_channel[channel].value
        shown = on_ticks(self.minutes, tick_minutes, longest)
        return [no_show, *((1 - no_show) * share for share in shown)]


class NoShowWeek(_Record):
    """One week of the no-show history, and the rate as estimated at its end."""

    last_day: date
    appointments: int
    missed: int
    rate: float
    low: float
    high: float


class NoShowSummary(_Record):
    """No-shows over all complaints."""

    overall: Figure
    by_channel: dict[str, Figure]
    by_lead_time: dict[str, Figure]
    history: list[NoShowWeek]
    """The weeks, oldest first; those with no outcomes are left out."""


class DemandSummary(_Record):
    """Requests over all complaints. Mappings by weekday leave out closed weekdays."""

    by_weekday: dict[str, dict[str, Figure]]
    """Requests a day by weekday, then channel. The sample size is in days."""
    overdispersion: float
    """Variance of a day's requests over its mean: 1 for Poisson arrivals."""
    time_of_day: dict[str, dict[str, list[float]]]
    """By weekday and channel, the share in each half hour from midnight; empty if unknown.

    Same-day channels count the time of the request, `advance` the time of the visit.
    """
    days_ahead: list[float]
    """days_ahead[i]: the share of advance requests made i days ahead; the last, or more."""
    mean_days_ahead: Figure | None = None
    time_of_day_sample_size: dict[str, float] = {}
    """The effective number of requests behind each channel's `time_of_day`."""
    cancelled_share: dict[str, float]
    """By channel, the share of requests that are later cancelled."""
    late_cancelled_share: float
    """The share of bookings cancelled with less than a day's notice."""
    declined_share: float
    cancel_hazard: list[float] = [0.0]
    """The chance that a booking is cancelled on a day, by days to go; the last, or more.

    It applies on each calendar day after the day of asking, up to the day of the visit.
    """
    rush_share: float = USUAL_RUSH_SHARE
    """The share of a holiday's usual requests that is made on the next open day instead."""
    rush_assumed: bool = True
    """No holiday has been seen, with the days on which requests were made."""


class Spread(_Record):
    """The distribution of a number of minutes that differs from visit to visit."""

    mean: Figure
    deviation: float
    quantiles: list[float]
    """A hundred equally likely values, rising."""


class StageMinutes(_Record):
    """The mean minutes that a patient who is seen spends in one stage."""

    overall: Figure
    by_complaint: dict[str, Figure]
    by_hour: dict[int, Figure]
    """The mean by the appointment's hour. Complaints and hours never timed are left out."""


class Stages(_Record):
    """A visit's way through the clinic. What too few records tell of is absent, or None."""

    minutes: dict[str, StageMinutes] = {}
    """Each of the STAGES in order. Without times of rooming, `waiting_room` is the whole wait."""
    lateness: Spread | None = None
    """Check-in less the appointment time, so negative for the early. Walk-ins are left out."""
    turnaround: Spread | None = None
    """The minutes from one consultation's end to the next's start, if a patient is waiting."""
    stepped_out_minutes: float = 0.0
    """The mean time within a consultation that the provider is away, and lengths leave out."""
    ready_minutes: float | None = None
    """The minutes from check-in to the consultation, for the quickest twentieth of patients."""
    most_minutes_early: float | None = None
    """One consultation in fifty begins this long before its appointment time, or longer."""
    given_up: list[float] = []
    """The share of patients who leave rather than wait each whole minute past being due."""
    calls_in_order_booked: bool = False
    """Whether, of those who wait for one slot, the first to book goes before the first to come."""

    def titles(self) -> dict[str, str]:
        """Return the measured stages' names as people read them."""
        wait = "Waiting room" if "exam_room" in self.minutes else "Waiting"
        titles = dict(zip(STAGES, (wait, "Exam room wait", "Consultation", "Leaving"), strict=True))
        return {stage: titles[stage] for stage in self.minutes}

    def overall(self) -> dict[str, float]:
        return {stage: found.overall.value for stage, found in self.minutes.items()}

    def by_complaint(self) -> dict[str, dict[str, float]]:
        return self._rows({stage: found.by_complaint for stage, found in self.minutes.items()})

    def by_hour(self) -> dict[int, dict[str, float]]:
        rows = self._rows({stage: found.by_hour for stage, found in self.minutes.items()})
        return dict(sorted(rows.items()))

    def _rows(self, columns: dict[str, dict[_Key, Figure]]) -> dict[_Key, dict[str, float]]:
        """Return minutes by group and stage; a stage never timed in a group is as in all."""
        return {
            group: self.overall()
            | {stage: own[group].value for stage, own in columns.items() if group in own}
            for column in columns.values()
            for group in column
        }

    @property
    def added_minutes(self) -> float:
        """The mean time that a visit takes of its provider, beyond its length."""
        return self.stepped_out_minutes + (self.turnaround.mean.value if self.turnaround else 0.0)


class Shift(_Record):
    """A lasting change. Data from before `since` no longer sets the level of what changed."""

    kind: ShiftKind
    subject: str | None
    """The complaint; for demand the channel or weekday; None for the whole calendar."""
    since: date
    before: float
    after: float
    message: str


class DataWindow(_Record):
    """The period and the counts of records that the estimates rest on."""

    first_day: date | None
    last_day: date | None
    open_days: int
    """Days counted for demand."""
    missing_days: int
    """Open days that were too empty to be true, and were left out."""
    appointments: int
    outcomes: dict[str, int]
    measured_lengths: int
    censored_lengths: int
    implausible_lengths: int
    distinct_complaints: int
    implausible_revenues: int = 0


class Tuning(_Record):
    """The likeliest of the settings that one estimator blends, by the calendar's own history."""

    half_life_days: float | None
    """The days in which a record's weight halves; None if nothing is forgotten."""
    recent_share: float = 0.0
    """The share of all weight that goes to the last week or two."""
    prior_weight: float | None = None
    """How many observations the pooled data counts for in a thin estimate."""


class GroupEstimate(_Record):
    """What is known of calendars that are solved together, as a whole."""

    calendars: list[str]
    pooled: "CalendarEstimate"
    """The estimate from all their records, as if they were one calendar's."""
    usual: dict[str, dict[str, float]]
    """By complaint, the share whose usual provider each calendar is. The rest have none."""
    shares_patients: bool
    """If not, they share only a resource, and a request stays with its usual provider."""


class CalendarEstimate(_Record):
    """Everything known about one calendar at the end of the day `through`."""

    format_version: Literal[1] = 1
    through: date
    slot_minutes: int
    complaints: dict[str, ComplaintEstimate]
    """Each complaint's estimate, most requested first. OTHER is always present, and last."""
    daily_demand: dict[str, dict[str, float]]
    """Expected requests by weekday (all seven) and channel, declined and cancelled included."""
    no_shows: NoShowSummary
    demand: DemandSummary
    shifts: list[Shift]
    """The lasting changes that were found, newest first."""
    window: DataWindow
    tuning: dict[str, Tuning]
    assumed: list[Assumption]
    """What rests on a default, since the data could not give it."""
    notes: list[str]
    pace_by_weekday: dict[str, float] = {}
    pace_by_hour: list[float] = []
    """Factors on every complaint's length, by the day and hour of the visit; see `pace`."""
    stages: Stages = Stages()
    never_sees: list[str] = []
    """The complaints that other calendars see and, by its records, this one does not."""
    group: GroupEstimate | None = None

    def pace(self, weekday: str, minute: float | None = None) -> float:
        """Return how many times its usual length a visit takes, on a weekday or at a time of it."""
        hours = dict(enumerate(self.pace_by_hour))
        by_hour = 1.0 if minute is None else hours.get(int(minute // 60), 1.0)
        return self.pace_by_weekday.get(weekday, 1.0) * by_hour

    def complaint(self, name: str) -> ComplaintEstimate:
        """Return a complaint's estimate, or OTHER's for one that has none of its own."""
        return self.complaints.get(name, self.complaints[OTHER])

    def requests(self, weekday: str) -> dict[tuple[str, str], float]:
        """Return expected requests by (channel, complaint), less those that will be cancelled.

        This is the demand of a booking problem, where a booking keeps its slot to the end.
        """
        return {
            (channel, name): complaint.daily_demand.get(weekday, {}).get(channel, 0.0)
            * (1 - self.demand.cancelled_share[channel])
            for channel in CHANNELS
            for name, complaint in self.complaints.items()
        }

    def request_shares(self, weekday: str, channel: str, edges: Sequence[float]) -> list[float]:
        """Split a channel's requests at the rising minutes of the day `edges`.

        There is one share more than there are edges: the first is for the time before
        edges[0], the last for the time after edges[-1]. With no request times known,
        requests are spread evenly from the first edge to the last.
        """
        profile = self.demand.time_of_day.get(weekday, {}).get(channel)
        if profile:
            minutes = np.arange(len(profile) + 1) * TIME_BIN_MINUTES
            reached = np.interp(edges, minutes, np.cumsum([0.0, *profile]) / sum(profile))
        else:
            reached = np.interp(edges, [edges[0], edges[-1]], [0.0, 1.0])
        return [max(float(share), 0.0) for share in np.diff([0.0, *reached, 1.0])]

    def requests_by_time(self, weekday: str) -> list[float]:
        """Return expected requests of all channels in each half hour from midnight."""
        expected = np.zeros(24 * 60 // TIME_BIN_MINUTES)
        for channel, profile in self.demand.time_of_day.get(weekday, {}).items():
            if profile:
                expected += self.daily_demand[weekday][channel] * np.asarray(profile)
        return [float(requests) for requests in expected]
