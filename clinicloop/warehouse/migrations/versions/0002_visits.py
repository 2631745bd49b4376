"""Visits and reader coverage."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    _create_visits()
    op.create_table(
        "presence_days",
        sa.Column("day", sa.Date, nullable=False),
        sa.Column("document", sa.Text, nullable=False),
        sa.Column("pruned", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("day", name="pk_presence_days"),
    )
    op.create_table(
        "feed_losses",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("reader", sa.Text, nullable=False),
        sa.Column("since", sa.Double, nullable=False),
        sa.Column("until", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_feed_losses"),
    )
    op.create_index("ix_feed_losses_until", "feed_losses", ["until"])
    op.create_table(
        "stale_days",
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("day", sa.Date, nullable=False),
        sa.PrimaryKeyConstraint("kind", "day", name="pk_stale_days"),
    )
    progress = op.create_table(
        "visit_progress",
        sa.Column("turn", sa.BigInteger, nullable=False, autoincrement=False),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("presence_rules", sa.Text, nullable=False),
        sa.Column("visit_rules", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("turn", name="pk_visit_progress"),
    )
    op.bulk_insert(progress, [{"turn": 0, "revision": 0, "presence_rules": "", "visit_rules": ""}])


def _create_visits() -> None:
    op.create_table(
        "visits",
        sa.Column("day", sa.Date, nullable=False),
        sa.Column("position", sa.Integer, nullable=False, autoincrement=False),
        sa.Column("calendar", sa.Text),
        sa.Column("unknown_calendar", sa.Text),
        sa.Column("appointment_id", sa.Text, nullable=False),
        sa.Column("recorded", sa.Boolean, nullable=False),
        sa.Column("start_minute", sa.Integer, nullable=False),
        sa.Column("complaint", sa.Text),
        sa.Column("channel", sa.Text, nullable=False),
        sa.Column("channel_assumed", sa.Boolean, nullable=False),
        sa.Column("outcome", sa.Text, nullable=False),
        sa.Column("lead_days", sa.Double),
        sa.Column("request_minute", sa.Double),
        sa.Column("cancel_notice_hours", sa.Double),
        sa.Column("minutes", sa.Double),
        sa.Column("censored", sa.Boolean, nullable=False),
        sa.Column("length_source", sa.Text),
        sa.Column("wait_minutes", sa.Double),
        sa.Column("end_minute", sa.Double),
        sa.Column("diagnosis", sa.Text),
        sa.Column("revenue", sa.Double),
        sa.Column("tag", sa.Text),
        sa.PrimaryKeyConstraint("day", "position", name="pk_visits"),
    )
    op.create_index("ix_visits_calendar_day", "visits", ["calendar", "day"])
