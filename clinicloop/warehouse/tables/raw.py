"""Records as they arrived, and the small tables that say what arrived when.

Every transaction that stores records takes the next number from `raw_revision` and holds that
row until it commits. Revisions therefore become visible in order, even among concurrent writers
on PostgreSQL: whoever has processed all up to `current_revision` has missed nothing.
"""

from datetime import UTC, datetime, timedelta

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    UniqueConstraint,
    func,
    text,
)

from clinicloop.warehouse.tables.columns import RowId, UtcTime, field_column, metadata
from ingest.records import MAX_MINUTES, Appointment

HOUR_US = 3_600_000_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)

raw_revision = Table(
    "raw_revision",
    metadata,
    Column("revision", BigInteger, nullable=False),
    Column("warehouse_id", Text, primary_key=True),  # random; names the listener's MQTT session
    Column("timezone", Text),  # the clinic's, in which times with no offset were read
)

_NEVER_NULL = ("appointment_id", "status")  # the status is empty where the record states none
_INDEXED = ("start", "placer_id")
# Written out, since a database uses a partial index only for a condition that it can see.
SPANS_DAYS = text(f"booked_minutes > {MAX_MINUTES}")
_NAMES_HOLD = text("hold_id IS NOT NULL")
appointment_records = Table(
    "appointment_records",
    metadata,
    Column("id", RowId, primary_key=True),  # the order of arrival
    *(
        field_column(name, nullable=name not in _NEVER_NULL, index=name in _INDEXED)
        for name in Appointment._fields
    ),
    Column("digest", Text, nullable=False),
    Column("occurrence", Integer, nullable=False),  # above 1 where an earlier state came back
    Column("received_at", UtcTime, nullable=False),
    Column("revision", BigInteger, nullable=False, index=True),
    Column("live", Boolean),  # not from a file or a retained message; NULL before schema 0004
    Column("replaces", BigInteger),  # the id of a row with less of the record; see `rereadings`
    Column("import_id", BigInteger),  # the import that can withdraw it; 0 if a feed sent it too
    UniqueConstraint("appointment_id", "digest", "occurrence"),
    Index(
        "ix_appointment_records_long",
        "appointment_id",
        "booked_minutes",
        sqlite_where=SPANS_DAYS,
        postgresql_where=SPANS_DAYS,
    ),
    Index(
        "ix_appointment_records_hold_id",
        "hold_id",
        sqlite_where=_NAMES_HOLD,
        postgresql_where=_NAMES_HOLD,
    ),
)
ARRIVAL_ORDER = (
    appointment_records.c.received_at,
    func.coalesce(appointment_records.c.replaces, appointment_records.c.id),
    appointment_records.c.id,
)

stage_events = Table(
    "stage_events",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("stage", Text, nullable=False),
    Column("time", UtcTime, nullable=False),
    # Empty, not NULL, where missing: a unique key never finds two NULLs equal.
    Column("appointment_id", Text, nullable=False, index=True),
    Column("tag", Text, nullable=False),
    Column("received_at", UtcTime, nullable=False),
    Column("revision", BigInteger, nullable=False, index=True),
    Column("import_id", BigInteger),
    UniqueConstraint("time", "stage", "appointment_id", "tag"),
)

imports = Table(
    "imports",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("file", Text, nullable=False),
    Column("digest", Text, nullable=False),
    Column("at", UtcTime, nullable=False),
    Column("actor", Text, nullable=False),
    Column("summary", JSON(none_as_null=True)),  # NULL until it has finished
    Column("withdrawn_at", UtcTime),
)

# Records of other imports that this one held too, and that it keeps if those are withdrawn.
import_repeats = Table(
    "import_repeats",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("import_id", BigInteger, nullable=False),
    Column("kind", Text, nullable=False),  # the name of the records' table
    Column("record_ids", LargeBinary, nullable=False),  # see `imports`
)

# Times are microseconds since 1970 in UTC, which load into arrays with no parsing.
reads = Table(
    "reads",
    metadata,
    Column("time_us", BigInteger, primary_key=True, autoincrement=False),  # the reader's clock
    Column("reader", Text, primary_key=True),
    Column("antenna", Integer, primary_key=True, autoincrement=False),
    Column("tag", Text, primary_key=True),
    Column("rssi", Double),
    Column("received_us", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

# Which reads changed, and how each reader's clock stood against ours.
read_hours = Table(
    "read_hours",
    metadata,
    Column("hour_us", BigInteger, primary_key=True, autoincrement=False),  # the reader's clock
    Column("reader", Text, primary_key=True),
    Column("received_hour_us", BigInteger, primary_key=True, autoincrement=False),
    Column("reads", BigInteger, nullable=False),
    Column("pruned", BigInteger, nullable=False),  # how many of them were deleted since
    Column("least_lag_us", BigInteger, nullable=False),  # of received_us - time_us
    Column("revision", BigInteger, nullable=False, index=True),
)

# What is left of deleted reads; see `pruned`.
pruned_reads = Table(
    "pruned_reads",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("hour_us", BigInteger, nullable=False, index=True),
    Column("reader", Text, nullable=False),
    Column("fingerprints", LargeBinary, nullable=False),
)

reader_signals = Table(
    "reader_signals",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("reader", Text, nullable=False),  # empty for a gap in the MQTT session
    Column("kind", Text, nullable=False),
    Column("time", UtcTime, nullable=False),
    Column("until", UtcTime),
    Column("antenna", Integer, nullable=False),
    Column("received_at", UtcTime, nullable=False),
    Column("revision", BigInteger, nullable=False, index=True),
    Column("working", BigInteger, nullable=False, server_default="0"),  # bits; see `ReaderSignal`
    Column("failed", BigInteger, nullable=False, server_default="0"),
    Column("dropped", BigInteger),
    UniqueConstraint("time", "reader", "kind", "antenna"),
)

reader_parts = Table(
    "reader_parts",
    metadata,
    Column("reader", Text, primary_key=True),
    Column("port", Integer, primary_key=True, autoincrement=False),
    Column("stated_at", UtcTime, nullable=False),
    Column("failed_since", UtcTime),
    Column("in_use", Boolean, nullable=False),
)

rejects = Table(
    "rejects",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("source", Text, nullable=False),
    Column("reason", Text, nullable=False),  # in words, or a `Fault` as a JSON object
    Column("payload", LargeBinary, nullable=False),
    Column("line", BigInteger),
    Column("kind", Text),  # the kind of topic, or "record"; NULL for a file's row
    Column("digest", Text, nullable=False, unique=True),
    Column("received_at", UtcTime, nullable=False, index=True),
    Column("settled_at", UtcTime),  # set once a replay has stored it, or it was dismissed
)

# New records by quarter of an hour, since every time zone's midnight falls on one.
arrivals = Table(
    "arrivals",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("quarter", UtcTime, primary_key=True),
    Column("stored", BigInteger, nullable=False),
    Column("last_at", UtcTime, nullable=False),
)

# By the listener's clock, not the reader's.
readers_heard = Table(
    "readers_heard",
    metadata,
    Column("reader", Text, primary_key=True),
    Column("last_read_at", UtcTime),
    Column("last_signal_at", UtcTime),
    Column("last_signal", Text),
    Column("last_will", Text),  # "connected" or "disconnected"
)

mqtt_sessions = Table(
    "mqtt_sessions",
    metadata,
    Column("listener", Text, primary_key=True),
    Column("topics", JSON, nullable=False),  # the list of filters subscribed to
    Column("filters", JSON, nullable=False),  # the settings' filter for each kind of message
    Column("heard_at", UtcTime, nullable=False),  # where a gap would begin
    Column("saw_qos_0", Boolean, nullable=False),  # brokers keep none of those for the absent
)

# Messages stored but perhaps not acknowledged, whose redelivery would pass for news.
mqtt_receipts = Table(
    "mqtt_receipts",
    metadata,
    Column("listener", Text, primary_key=True),
    Column("total", BigInteger, primary_key=True, autoincrement=False),  # these included
    Column("receipts", LargeBinary, nullable=False),  # see `receipts`
)


def to_microseconds(time: datetime) -> int:
    return (time - _EPOCH) // _MICROSECOND


def from_microseconds(microseconds: int) -> datetime:
    return _EPOCH + timedelta(microseconds=microseconds)
