"""Named tokens and browsers' sessions. Neither's secret is stored, only its SHA-256."""

from sqlalchemy import Column, ForeignKey, String, Table, Text

from clinicloop.warehouse.tables.columns import RowId, UtcTime, metadata

# A revoked token's row stays, so that revoking the last one does not open the server to all.
tokens = Table(
    "tokens",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("name", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("digest", String(64), nullable=False, unique=True),
    Column("added_at", UtcTime, nullable=False),
    Column("revoked_at", UtcTime),
)

sessions = Table(
    "sessions",
    metadata,
    Column("digest", String(64), primary_key=True),
    Column("token_id", RowId, ForeignKey("tokens.id")),  # null for the shared token
    Column("expires_at", UtcTime, nullable=False),
)
