"""Estimates, policies and their audit trail."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def _calendar() -> sa.Column[str]:
    return sa.Column("calendar", sa.Text, primary_key=True)


def _document(table: str, name: str, nullable: bool = False) -> sa.Column[str]:
    key = sa.ForeignKey("documents.digest", name=f"fk_{table}_{name}")
    return sa.Column(name, sa.String(64), key, nullable=nullable)


def upgrade() -> None:
    op.create_table(
        "documents",
        sa.Column("digest", sa.String(64), primary_key=True),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "nights",
        _calendar(),
        sa.Column("through", sa.Date, primary_key=True),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("findings", sa.JSON, nullable=False),
        sa.Column("reasons", sa.JSON, nullable=False),
        _document("nights", "estimate", nullable=True),
        sa.Column("updated_at", sa.DateTime, nullable=False),
    )
    op.create_table(
        "solutions",
        sa.Column("inputs", sa.String(64), primary_key=True),
        _document("solutions", "solution"),
    )
    op.create_table(
        "candidates",
        _calendar(),
        sa.Column("weekday", sa.Text, primary_key=True),
        sa.Column("through", sa.Date, primary_key=True),
        sa.Column("task", sa.String(64), nullable=False),
        _document("candidates", "solution"),
        _document("candidates", "context"),
        sa.Column("objections", sa.JSON),
    )
    op.create_table(
        "policy_versions",
        _calendar(),
        sa.Column("day", sa.Date, primary_key=True),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("through", sa.Date, nullable=False),
        sa.Column("origin", sa.Text, nullable=False),
        _document("policy_versions", "solution"),
        _document("policy_versions", "context"),
        sa.Column("published_at", sa.DateTime, nullable=False),
    )
    op.create_table(
        "live_policies",
        _calendar(),
        sa.Column("day", sa.Date, primary_key=True),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("pinned", sa.Boolean, nullable=False),
        sa.ForeignKeyConstraint(
            ["calendar", "day", "version"],
            ["policy_versions.calendar", "policy_versions.day", "policy_versions.version"],
            name="fk_live_policies_calendar_day_version",
        ),
    )
    op.create_table(
        "audit_entries",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("at", sa.DateTime, nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("calendar", sa.Text, nullable=False),
        sa.Column("detail", sa.Text, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
    )
    op.create_table(
        "day_results",
        _calendar(),
        sa.Column("day", sa.Date, primary_key=True),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("predicted", sa.Float, nullable=False),
        sa.Column("realised", sa.Float, nullable=False),
        sa.Column("seen", sa.Integer, nullable=False),
        sa.Column("timed", sa.Integer, nullable=False),
    )
