"""What every decoder produces. All times are aware and in UTC."""

from datetime import UTC, date, datetime
from typing import Annotated, Literal, NamedTuple

from ingest.values import kinds
from ingest.values.fields import MAX_TEXT_LENGTH, Fault, Vocabulary

Kind = Literal["appointments", "stages", "reads"]
Status = Literal[
    "booked",
    "fulfilled",
    "noshow",
    "cancelled",
    "declined",
    "left",
    "blocked",
    "unblocked",
    "deleted",  # entered by mistake, so it comes to no visit and was never demand
]
Channel = Literal["advance", "call_in", "walk_in"]
Stage = Literal["check_in", "roomed", "consult_start", "consult_end", "check_out"]
SignalKind = Literal[
    "heartbeat", "connected", "disconnected", "antenna_up", "antenna_down", "overflow", "gap"
]

STATUSES = Vocabulary[Status](
    "status",
    {
        "booked": "scheduled confirmed pending",
        "fulfilled": "completed complete attended kept seen arrived checked-in checked-out",
        "noshow": "no-showed missed dna did-not-attend",
        "cancelled": "canceled",
        "declined": "",
        "left": "lwbs left-without-being-seen left-without-seen left-w/o-visit walked-out",
        "blocked": "block blocked-time blocked-out blockout unavailable unavailability busy "
        "busy-unavailable leave on-leave annual-leave sick-leave time-off day-off pto vacation "
        "holiday out-of-office",
        "unblocked": "",
        "deleted": "entered-in-error",
    },
)
# Blocked time, and blocked time that was cancelled. Neither is a patient's appointment.
BLOCK_STATUSES = ("blocked", "unblocked")
CHANNELS = Vocabulary[Channel]("channel", {"advance": "", "call_in": "", "walk_in": ""})
MAX_REVENUE = 1e9
MAX_MINUTES = 24 * 60
MAX_BLOCK_MINUTES = 731 * MAX_MINUTES

# Starts the `calendar` of a FHIR or HL7 record, which names a person and not one of our calendars.
PRACTITIONER = "Practitioner/"
PRACTITIONER_ROLE = "PractitionerRole/"
SCHEDULE = "Schedule/"  # where a FHIR Slot does not say whose Schedule it is in
SLOT_SYSTEM, SCHEDULE_SYSTEM = "urn:clinicloop:slot", "urn:clinicloop:schedule"
"""The identifier systems of the Slots and Schedules that clinicloop makes."""
PERSONS = (PRACTITIONER, PRACTITIONER_ROLE, SCHEDULE)

RADIO = 1  # its bit in a signal's `working` and `failed`
LAST_PORT = 62  # so that the bits fit a database's integer
# A reader's clock that lost power restarts in 1970 or 2000.
EARLIEST_PLAUSIBLE = datetime(2005, 1, 1, tzinfo=UTC).timestamp()
LATE_READ_SECONDS = 5.0  # for which a part's last reads may trail the word that it has failed


class Field(NamedTuple):
    """The declaration of one field of an appointment record.

    The decoders, the warehouse's tables, `load_visits` and the API's description all follow it, so
    a new field needs only a line at the end of `Appointment` and a migration. An update replaces
    the fields that it gives, and leaves the others.
    """

    kind: kinds.ValueKind
    lasting: bool = False  # a finished visit passes it on to the next under the same id
    in_visits: bool = False  # copied to a column of the visits
    is_id: bool = False  # short enough for an index, and mended where a spreadsheet changed it
    hl7_only: bool = False  # set by the HL7 decoder; no record or mapping can name it


_NAME, _WORDS = kinds.text(), kinds.text(MAX_TEXT_LENGTH)
_MONEY, _MINUTES = kinds.number(-MAX_REVENUE, MAX_REVENUE), kinds.length(MAX_BLOCK_MINUTES)


class Appointment(NamedTuple):
    """One report about an appointment; a later one with the same id updates it."""

    appointment_id: Annotated[str, Field(_NAME, is_id=True)]
    # These two are missing only where a practice system updates without repeating them.
    start: Annotated[datetime | None, Field(kinds.TIME)]
    status: Annotated[Status | None, Field(kinds.one_of(STATUSES))]
    calendar: Annotated[str | None, Field(_NAME, lasting=True)] = None
    complaint: Annotated[str | None, Field(_WORDS, lasting=True, in_visits=True)] = None
    diagnosis: Annotated[str | None, Field(_WORDS, in_visits=True)] = None
    revenue: Annotated[float | None, Field(_MONEY, in_visits=True)] = None
    channel: Annotated[Channel | None, Field(kinds.one_of(CHANNELS))] = None
    requested_at: Annotated[datetime | None, Field(kinds.TIME)] = None
    tag: Annotated[str | None, Field(kinds.TAG, is_id=True)] = None
    consult_start: Annotated[datetime | None, Field(kinds.INSTANT)] = None
    consult_end: Annotated[datetime | None, Field(kinds.INSTANT)] = None
    updated_at: Annotated[datetime | None, Field(kinds.TIME)] = None
    wanted_from: Annotated[date | None, Field(kinds.DAY, in_visits=True)] = None
    wanted_until: Annotated[date | None, Field(kinds.DAY, in_visits=True)] = None
    booked_minutes: Annotated[float | None, Field(_MINUTES, lasting=True, in_visits=True)] = None
    arrived_at: Annotated[datetime | None, Field(kinds.INSTANT_IF_TIMED)] = None
    cancelled_at: Annotated[datetime | None, Field(kinds.TIME)] = None
    # Who issued the id, where two systems may issue the same.
    id_authority: Annotated[str | None, Field(_NAME, lasting=True)] = None
    # Tells apart the visits of a series under one id.
    series_number: Annotated[str | None, Field(_NAME, lasting=True)] = None
    # HL7's other id; the `appointment_id` too if it came alone.
    placer_id: Annotated[str | None, Field(_NAME, is_id=True, hl7_only=True)] = None
    # HL7's event and control id, which tell a return from a repeat.
    message: Annotated[str | None, Field(_NAME, hl7_only=True)] = None
    # The calendar of the patient's usual provider.
    usual_calendar: Annotated[str | None, Field(_NAME, lasting=True, in_visits=True)] = None
    # Others who take part, and whose time it takes too.
    other_calendars: Annotated[tuple[str, ...] | None, Field(kinds.NAMES, in_visits=True)] = None
    # Joins visits that have their own ids into a series.
    series_id: Annotated[str | None, Field(_NAME, lasting=True, is_id=True, in_visits=True)] = None
    # The hold that this booking takes over.
    hold_id: Annotated[str | None, Field(_NAME, is_id=True)] = None


DECLARED: dict[str, Field] = {
    name: hint.__metadata__[0] for name, hint in Appointment.__annotations__.items()
}
ID_FIELDS = tuple(name for name, field in DECLARED.items() if field.is_id)
VISIT_FIELDS = {name: field for name, field in DECLARED.items() if field.in_visits}


def fields_holding(*forms: kinds.Form) -> tuple[str, ...]:
    """The names of an appointment's fields whose values have one of these forms."""
    return tuple(name for name, field in DECLARED.items() if field.kind.form in forms)


class StageEvent(NamedTuple):
    """A patient reaching a stage of a visit. It names an appointment, a tag or both."""

    stage: Stage
    time: datetime
    appointment_id: str | None = None
    tag: str | None = None


class TagRead(NamedTuple):
    """One sighting of a badge, identified by reader, antenna, tag and time."""

    reader: str
    antenna: int  # 0 where the reader does not say
    tag: str
    time: datetime  # by the reader's own clock, however wrong
    rssi: float | None = None  # dBm


class ReaderSignal(NamedTuple):
    """Evidence that a reader was up or down. An overflow or a gap lasts from `time` to `until`."""

    reader: str  # empty for a gap in the MQTT session, which hits every reader
    kind: SignalKind
    time: datetime
    until: datetime | None = None
    antenna: int = 0
    # What a heartbeat says of the reader's parts. Bit n is antenna port n, and bit 0 the radio.
    working: int = 0
    failed: int = 0
    dropped: int | None = None  # a Zebra heartbeat's count of reads lost since the reader started


class Reject(NamedTuple):
    """Input that could not be read, kept so that it can be replayed."""

    source: str  # the topic or the file's name
    reason: str
    payload: bytes  # with patient details removed
    line: int | None = None
    fault: Fault | None = None  # the reason as data, where one field is to blame

    @classmethod
    def of(cls, source: str, why: Fault | str, payload: bytes, line: int | None = None) -> "Reject":
        return cls(source, str(why), payload, line, why if isinstance(why, Fault) else None)


Record = Appointment | StageEvent | TagRead | ReaderSignal | Reject
