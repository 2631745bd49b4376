"""Slots that a clerk holds while a patient decides."""

from sqlalchemy import Column, Double, Table, Text

from clinicloop.warehouse.tables.columns import RowId, UtcTime, metadata

holds = Table(
    "holds",
    metadata,
    Column("id", RowId, primary_key=True),  # the order in which they were given
    Column("hold_id", Text, nullable=False),
    Column("calendar", Text, nullable=False),
    Column("complaint", Text, nullable=False),
    Column("start", UtcTime, nullable=False),
    Column("booked_minutes", Double),  # NULL is the usual length
    Column("held_at", UtcTime, nullable=False),
    Column("expires_at", UtcTime, nullable=False, index=True),
)
