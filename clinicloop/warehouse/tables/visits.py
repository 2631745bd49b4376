"""Visits, and what keeps them up to date with the raw records."""

from sqlalchemy import BigInteger, Boolean, Column, Date, Double, Index, Integer, Table, Text

from clinicloop.warehouse.tables.columns import RowId, field_column, metadata
from ingest.records import VISIT_FIELDS

visits = Table(
    "visits",
    metadata,
    Column("day", Date, primary_key=True),
    Column("position", Integer, primary_key=True, autoincrement=False),  # in order of start
    Column("calendar", Text),  # NULL while the settings have none for it
    Column("unknown_calendar", Text),  # then, the record's own spelling
    Column("appointment_id", Text, nullable=False),
    Column("recorded", Boolean, nullable=False),  # false where only events or badges saw it
    Column("start_minute", Integer, nullable=False),
    *map(field_column, VISIT_FIELDS),  # the complaint as spelt; aliases apply on loading
    Column("channel", Text, nullable=False),
    Column("channel_assumed", Boolean, nullable=False),
    Column("outcome", Text, nullable=False),
    Column("lead_days", Double),
    Column("request_minute", Double),
    Column("cancel_notice_hours", Double),
    Column("minutes", Double),
    Column("censored", Boolean, nullable=False),
    Column("length_source", Text),
    Column("wait_minutes", Double),
    Column("end_minute", Double),
    Column("tag", Text),
    Column("requested_on", Date),
    Column("cancelled_on", Date),
    Column("arrival_minute", Double),
    Column("roomed_minute", Double),
    Column("begin_minute", Double),
    Column("departure_minute", Double),
    Index(None, "calendar", "day"),
)

# What each day's reads came to. Days are UTC's, so they outlast a change of time zone.
presence_days = Table(
    "presence_days",
    metadata,
    Column("day", Date, primary_key=True),
    Column("document", Text, nullable=False),  # versioned JSON; see `presence_days`
    Column("pruned", Boolean, nullable=False),  # it can no longer be rebuilt from reads
)

# Overflows and gaps in the MQTT session, apart from the millions of heartbeats they came with.
feed_losses = Table(
    "feed_losses",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("reader", Text, nullable=False),  # empty for the whole feed
    Column("since", Double, nullable=False),  # seconds since 1970
    Column("until", Double, nullable=False, index=True),
)

stale_days = Table(
    "stale_days",
    metadata,
    Column("kind", Text, primary_key=True),  # "presence" or "visits"
    Column("day", Date, primary_key=True),
)

# One row.
visit_progress = Table(
    "visit_progress",
    metadata,
    Column("turn", BigInteger, primary_key=True, autoincrement=False),  # rises with each write
    Column("revision", BigInteger, nullable=False),  # raw records up to here are in stale_days
    Column("presence_rules", Text, nullable=False),  # digests of the settings that were used
    Column("visit_rules", Text, nullable=False),
)
