"""What every decoder produces. All times are aware and in UTC."""

from datetime import UTC, date, datetime
from typing import Literal, NamedTuple

Kind = Literal["appointments", "stages", "reads"]
Status = Literal["booked", "fulfilled", "noshow", "cancelled", "declined", "left"]
Channel = Literal["advance", "call_in", "walk_in"]
Stage = Literal["check_in", "roomed", "consult_start", "consult_end", "check_out"]
SignalKind = Literal[
    "heartbeat", "connected", "disconnected", "antenna_up", "antenna_down", "overflow", "gap"
]

# Starts the `calendar` of a FHIR or HL7 record, which names a person and not one of our calendars.
PRACTITIONER = "Practitioner/"
PRACTITIONER_ROLE = "PractitionerRole/"

RADIO = 1  # its bit in a signal's `working` and `failed`
LAST_PORT = 62  # so that the bits fit a database's integer
# A reader's clock that lost power restarts in 1970 or 2000.
EARLIEST_PLAUSIBLE = datetime(2005, 1, 1, tzinfo=UTC).timestamp()
LATE_READ_SECONDS = 5.0  # for which a part's last reads may trail the word that it has failed


class Appointment(NamedTuple):
    """One report about an appointment; a later one with the same id updates it."""

    appointment_id: str
    start: datetime | None  # missing only where a practice system updates without repeating it
    status: Status | None  # likewise
    calendar: str | None = None
    complaint: str | None = None
    diagnosis: str | None = None
    revenue: float | None = None
    channel: Channel | None = None
    requested_at: datetime | None = None
    tag: str | None = None
    consult_start: datetime | None = None
    consult_end: datetime | None = None
    updated_at: datetime | None = None
    wanted_from: date | None = None
    wanted_until: date | None = None
    booked_minutes: float | None = None
    arrived_at: datetime | None = None
    cancelled_at: datetime | None = None
    id_authority: str | None = None  # who issued the id, where two systems may issue the same
    series_number: str | None = None  # tells apart the visits of a series under one id
    placer_id: str | None = None  # HL7's other id; the `appointment_id` too if it came alone
    message: str | None = None  # HL7's event and control id, which tell a return from a repeat


class StageEvent(NamedTuple):
    """Names an appointment, a tag or both."""

    stage: Stage
    time: datetime
    appointment_id: str | None = None
    tag: str | None = None


class TagRead(NamedTuple):
    """Identified by reader, antenna, tag and time."""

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


class Reject(NamedTuple):
    """Input that could not be read, kept so that it can be replayed."""

    source: str  # the topic or the file's name
    reason: str
    payload: bytes  # with patient details removed
    line: int | None = None


Record = Appointment | StageEvent | TagRead | ReaderSignal | Reject
