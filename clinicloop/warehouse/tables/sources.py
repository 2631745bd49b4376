"""How far each source has been read."""

from sqlalchemy import JSON, Boolean, Column, Index, Table, Text

from clinicloop.warehouse.tables.columns import UtcTime, metadata

sources = Table(
    "sources",
    metadata,
    Column("name", Text, primary_key=True),
    Column("progress", JSON(none_as_null=True)),  # a FHIR cursor, or a folder's doubts
    Column("tried_at", UtcTime),
    Column("synced_at", UtcTime),  # the start of the last sync that read all there was
    Column("news_at", UtcTime),  # when it last brought a new record
    Column("error", Text),  # of the last try
)

# The files or resources that a source was last known to have.
source_items = Table(
    "source_items",
    metadata,
    Column("source", Text, primary_key=True),
    Column("name", Text, primary_key=True),  # a file's name, or a resource's id
    Column("fingerprint", Text, nullable=False),  # changes when the content does
    Column("time", UtcTime),  # when a file was written, or an appointment starts
    Column("appointment_id", Text),
    Column("standing", Boolean),  # an appointment that has no outcome yet
    Index("ix_source_items_time", "source", "time"),
)
