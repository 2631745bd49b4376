"""The shapes of requests and answers, from which the OpenAPI description is made."""

import datetime as dt
import re
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WrapValidator

from clinicloop.booking.requests import MAX_SERIES_DAYS, MAX_SERIES_VISITS
from clinicloop.common.dates import FIRST_YEAR, LAST_YEAR, date_if_alone
from clinicloop.warehouse.policies.versions import Origin
from ingest.records import Channel
from ingest.values.fields import MAX_TEXT_LENGTH

MAX_BOOKINGS = 5000
MAX_SLOTS = 1000
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def _written_as(example: str) -> BeforeValidator:
    """Requires a date or time as text; pydantic would take a number for seconds since 1970."""
    first_year, last_year = str(FIRST_YEAR), str(LAST_YEAR)

    def check(value: Any) -> Any:
        if not (isinstance(value, str) and _DATE.match(value)):
            raise ValueError(f"write it as {example}")
        if not first_year <= value[:4] <= last_year:
            raise ValueError(f"the year must be from {FIRST_YEAR} to {LAST_YEAR}")
        return value

    return BeforeValidator(check)


IsoDate = Annotated[dt.date, _written_as("2026-03-02")]
Moment = Annotated[dt.datetime, _written_as("2026-03-02T09:15")]
# For `Settings.time_asked`, since a date with no time does not mean midnight.
When = Annotated[Moment, WrapValidator(lambda text, parse: date_if_alone(text, parse(text)))]
WHEN = "Default: now. A date alone is now if it is today, else the time of opening."
Text = Annotated[str, Field(max_length=MAX_TEXT_LENGTH)]


class Version(BaseModel):
    calendar: str
    date: dt.date
    version: int
    through: dt.date = Field(description="The last day of data behind it.")
    origin: Origin
    published_at: dt.datetime
    live: bool
    pinned: bool
    age_days: int = Field(description="Days since `through`; 1 after an ordinary night.")
    stale: bool


class Versions(BaseModel):
    policies: list[Version]


class Calendar(BaseModel):
    name: str
    providers: int
    slot_minutes: int
    hours: dict[str, list[str]]
    closed: list[str] = Field(description="Its own closures and the whole clinic's.")
    dates: dict[str, dict[str, Any]] = Field(description="Hours and providers that differ.")
    aliases: list[str]


class Calendars(BaseModel):
    timezone: str
    calendars: list[Calendar]


_Span = Annotated[list[int], Field(min_length=2, max_length=2)]


class ClinicRules(BaseModel):
    """What a client needs to keep the clinic's rules while it answers in its own process."""

    settings: dict[str, Any] = Field(description="Those of clinic.toml that bear on booking.")
    blocked: dict[dt.date, dict[str, list[_Span]]] = Field(
        description="By date and calendar: from and up to, in local minutes after midnight."
    )


class PublishedPolicy(BaseModel):
    """A day's policy, with all that is needed to answer from it. Fields may be added."""

    format: str
    format_version: int
    calendar: str
    date: dt.date
    version: int
    through: dt.date
    origin: Origin
    published_at: dt.datetime
    age_days: int
    stale: bool
    timezone: str
    layout: dict[str, Any] = Field(description="The clock time of each slot.")
    provenance: dict[str, Any] = Field(description="Data window, estimates, settings and code.")
    evaluation: dict[str, Any] = Field(description="The template's figures beside the baselines'.")
    policy: dict[str, Any] = Field(description="The solver's policy file, with the template.")
    diary: dict[str, Any] | None = Field(None, description="In format 2: ranks across days.")


def _as_name(value: Any) -> str | None:
    return None if value is None else str(value)[:MAX_TEXT_LENGTH]


class HeldBooking(BaseModel):
    """A booking that a request meets. Other fields are ignored, so a whole record may be given."""

    start: Moment
    complaint: Text | None = None
    channel: Channel | None = None
    requested_at: Moment | None = None
    calendar: Annotated[Text | None, BeforeValidator(_as_name)] = Field(
        None, description="Needed where `calendars` lists several."
    )
    status: str | None = Field(
        None, description="Spelt as in a record. `booked`, `fulfilled` and `blocked` take time."
    )
    booked_minutes: float | Text | None = Field(None, description="Default: the usual length.")
    other_calendars: list[Text] | Text | None = Field(
        None, description="Others who take part, and whose time it takes too."
    )


class SeriesAsked(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    visits: int = Field(description=f"From 2 to {MAX_SERIES_VISITS}, with the first.")
    every_days: int = Field(description=f"The last is within {MAX_SERIES_DAYS} days of the first.")


class Question(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        json_schema_extra={"examples": [{"date": "2026-03-02", "complaint": "cough"}]},
    )

    calendar: Text | None = Field(None, description="Default: all that see the complaint.")
    calendars: list[Text] | None = Field(
        None, min_length=1, max_length=100, description="Several, which are ranked together."
    )
    date: IsoDate = Field(description="The first day that the patient wants.")
    until: IsoDate | None = Field(None, description="The last day that they want. Default: `date`.")
    complaint: Text | None = None
    channel: Channel | None = Field(None, description="Default: advance; on the day, call_in.")
    requested_at: When | None = Field(None, description=WHEN)
    hours: list[Text] = Field(
        [], max_length=48, description='When the visit may start, as in ["09:00-12:00"].'
    )
    bookings: list[HeldBooking] | None = Field(
        None,
        max_length=MAX_BOOKINGS,
        description="Default: those in the warehouse, and today's flow.",
    )
    usual_calendar: Text | None = Field(None, description="That of the patient's usual provider.")
    minutes: float | None = Field(
        None, strict=True, description="The length to book. Default: the complaint's usual one."
    )
    series: SeriesAsked | None = Field(None, description="Repeats at the first visit's time.")
    limit: int = Field(10, ge=1, le=MAX_SLOTS, strict=True)


class Slot(BaseModel):
    calendar: str
    date: dt.date
    start: dt.datetime
    end: dt.datetime = Field(description="The end of the time to book.")
    slot: int
    gain: float = Field(description="Expected profit over declining, less the cost of delay.")
    expected_wait_minutes: float
    expected_minutes: float = Field(description="How long the visit is expected to take.")
    policy_date: dt.date = Field(description="Differs from `date` where a policy stands in.")
    expected_start: dt.datetime | None = Field(
        None, description="When the patient is likely to be seen, for today's slots if `live`."
    )
    recommended: bool
    reason: str
    beyond_limit: bool = Field(False, description="Later than a walk-in may be made to wait.")
    places_left: int | None = Field(None, description="In the group session that it joins.")
    repeats: list["Slot"] = Field([], description="A series' later visits; `gain` includes theirs.")


class Absence(BaseModel):
    """A closure or leave, with its own dates."""

    calendar: str
    first: dt.date
    last: dt.date
    is_blocked: bool = Field(description="Whether blocked time closes any of it.")
    next_open: dt.date | None
    others_in: list[str] = Field(description="Who else may see the complaint on the days asked.")


class Answer(BaseModel):
    calendar: str = Field(description="That of the first slot.")
    book: bool = Field(description="Whether to offer the first slot.")
    complaint: str = Field(description="What the request was treated as.")
    channel: Channel
    note: str
    desk_note: str = Field("", description="`note` without what is only for an administrator.")
    absences: list[Absence] = Field([], description="Of all calendars asked, or the usual one.")
    slots: list[Slot] = Field(description="Best first.")
    total_recommended: int = Field(description="Slots worth offering, whatever the `limit`.")
    live: bool = Field(False, description="Whether today's slots rest on the day's flow.")
    policies: list[Version]


class Offer(BaseModel):
    appointment_id: str
    complaint: str
    booked: dt.datetime = Field(alias="from")
    offered: dt.datetime = Field(alias="to")
    gain: float = Field(description="What the diary is expected to gain by the move.")
    expected_wait_minutes: float


class Offers(BaseModel):
    calendar: str
    offers: list[Offer] = Field(description="Best first. Any or all of them can be taken.")


class Receipt(BaseModel):
    stored: int
    repeated: int = Field(description="Reports that the warehouse already had.")
    warnings: list[str] = Field(
        [], description="Only where something may have been misread, or a booking breaks a rule."
    )
