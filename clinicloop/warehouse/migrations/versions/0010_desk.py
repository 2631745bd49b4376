"""The tables behind sources, holds and named tokens."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

_ROW_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    _sources()
    _tokens()
    _holds()
    _following()
    _published_dates()
    _dropped_reads()


def _published_dates() -> None:
    op.add_column("nights", sa.Column("dates", sa.JSON))


def _tokens() -> None:
    op.create_table(
        "tokens",
        sa.Column("id", _ROW_ID, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("digest", sa.String(64), nullable=False),
        sa.Column("added_at", sa.DateTime, nullable=False),
        sa.Column("revoked_at", sa.DateTime),
        sa.UniqueConstraint("digest", name="uq_tokens_digest"),
    )
    op.create_table(
        "sessions",
        sa.Column("digest", sa.String(64), primary_key=True),
        sa.Column("token_id", _ROW_ID, sa.ForeignKey("tokens.id")),
        sa.Column("expires_at", sa.DateTime, nullable=False),
    )
    op.create_table(
        "caller_audit_entries",
        sa.Column("id", _ROW_ID, primary_key=True),
        sa.Column("at", sa.DateTime, nullable=False),
        *(
            sa.Column(name, sa.Text, nullable=False)
            for name in ("actor", "action", "calendar", "detail", "reason")
        ),
    )


def _sources() -> None:
    op.create_table(
        "sources",
        sa.Column("name", sa.Text),
        sa.Column("progress", sa.JSON),
        *(sa.Column(name, sa.DateTime) for name in ("tried_at", "synced_at", "news_at")),
        sa.Column("error", sa.Text),
        sa.PrimaryKeyConstraint("name", name="pk_sources"),
    )
    op.create_table(
        "source_items",
        sa.Column("source", sa.Text),
        sa.Column("name", sa.Text),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.Column("time", sa.DateTime),
        sa.Column("appointment_id", sa.Text),
        sa.Column("standing", sa.Boolean),
        sa.PrimaryKeyConstraint("source", "name", name="pk_source_items"),
    )
    op.create_index("ix_source_items_time", "source_items", ["source", "time"])


def _dropped_reads() -> None:
    op.add_column("reader_signals", sa.Column("dropped", sa.BigInteger))


def _following() -> None:
    op.add_column("day_results", sa.Column("followed_share", sa.Float))
    op.create_table(
        "checked_days",
        sa.Column("calendar", sa.Text, primary_key=True),
        sa.Column("asked_on", sa.Date, primary_key=True),
        sa.Column("bookings", sa.Integer, nullable=False),
        sa.Column("checked", sa.Integer, nullable=False),
        sa.Column("agreed", sa.JSON, nullable=False),
    )


def _holds() -> None:
    op.create_table(
        "holds",
        sa.Column("id", _ROW_ID, primary_key=True),
        *(
            sa.Column(name, sa.Text, nullable=False)
            for name in ("hold_id", "calendar", "complaint")
        ),
        sa.Column("start", sa.DateTime, nullable=False),
        sa.Column("booked_minutes", sa.Double),
        sa.Column("held_at", sa.DateTime, nullable=False),
        sa.Column("expires_at", sa.DateTime, nullable=False, index=True),
    )
    op.add_column("appointment_records", sa.Column("hold_id", sa.Text))
    names_hold = sa.text("hold_id IS NOT NULL")
    op.create_index(
        "ix_appointment_records_hold_id",
        "appointment_records",
        ["hold_id"],
        sqlite_where=names_hold,
        postgresql_where=names_hold,
    )
