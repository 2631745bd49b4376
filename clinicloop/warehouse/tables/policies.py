"""What the nights produce: estimates, candidate policies, published versions and their audit."""

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Date,
    Float,
    ForeignKey,
    ForeignKeyConstraint,
    Integer,
    LargeBinary,
    String,
    Table,
    Text,
)

from clinicloop.warehouse.tables.columns import RowId, UtcTime, metadata

# Compressed JSON under the SHA-256 of its text: stored once, and never changed. Columns that
# name one are indexed, or deleting it would scan their tables.
documents = Table(
    "documents",
    metadata,
    Column("digest", String(64), primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

# How far a calendar's night has come.
nights = Table(
    "nights",
    metadata,
    Column("calendar", Text, primary_key=True),
    Column("through", Date, primary_key=True),
    Column("state", Text, nullable=False),
    Column("findings", JSON, nullable=False),
    Column("reasons", JSON, nullable=False),
    Column("estimate", String(64), ForeignKey("documents.digest"), index=True),
    Column("updated_at", UtcTime, nullable=False),
    Column("access", JSON(none_as_null=True)),
    Column("dates", JSON(none_as_null=True)),
    Column("accepted_estimate", String(64), ForeignKey("documents.digest"), index=True),
)

# Every solve under a digest of all that went into it, so that none is done twice.
solutions = Table(
    "solutions",
    metadata,
    Column("inputs", String(64), primary_key=True),
    Column("solution", String(64), ForeignKey("documents.digest"), index=True, nullable=False),
)

# A night's policy for a date. `diary` is the solve that all of the night's dates share; one from
# before diaries were solved has none. `objections` is null until the gate has looked at it.
candidates = Table(
    "candidates",
    metadata,
    Column("calendar", Text, primary_key=True),
    Column("through", Date, primary_key=True),
    Column("day", Date, primary_key=True),
    Column("diary", String(64), ForeignKey("documents.digest"), index=True),
    Column("solution", String(64), ForeignKey("documents.digest"), index=True, nullable=False),
    Column("context", String(64), ForeignKey("documents.digest"), index=True, nullable=False),
    Column("objections", JSON(none_as_null=True)),
)

# Rows never change. The served document is the row, its context and its solution.
policy_versions = Table(
    "policy_versions",
    metadata,
    Column("calendar", Text, primary_key=True),
    Column("day", Date, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("through", Date, nullable=False),
    Column("origin", Text, nullable=False),
    Column("solution", String(64), ForeignKey("documents.digest"), index=True, nullable=False),
    Column("context", String(64), ForeignKey("documents.digest"), index=True, nullable=False),
    Column("published_at", UtcTime, nullable=False),
)

live_policies = Table(
    "live_policies",
    metadata,
    Column("calendar", Text, primary_key=True),
    Column("day", Date, primary_key=True),
    Column("version", Integer, nullable=False),
    Column("pinned", Boolean, nullable=False),
    ForeignKeyConstraint(
        ["calendar", "day", "version"],
        ["policy_versions.calendar", "policy_versions.day", "policy_versions.version"],
    ),
)


def _audit_table(name: str) -> Table:
    return Table(
        name,
        metadata,
        Column("id", RowId, primary_key=True),
        Column("at", UtcTime, nullable=False),
        *(
            Column(text, Text, nullable=False)
            for text in ("actor", "action", "calendar", "detail", "reason")
        ),
    )


# A new entry here makes servers read the live policies again, so callers' entries stand apart.
audit_entries = _audit_table("audit_entries")
caller_audit_entries = _audit_table("caller_audit_entries")

day_results = Table(
    "day_results",
    metadata,
    Column("calendar", Text, primary_key=True),
    Column("day", Date, primary_key=True),
    Column("version", Integer, nullable=False),
    Column("predicted", Float, nullable=False),
    Column("realised", Float, nullable=False),
    Column("seen", Integer, nullable=False),
    Column("timed", Integer, nullable=False),
    Column("by_complaint", JSON(none_as_null=True)),
    Column("followed_share", Float),
)

# The bookings made on a day, checked against policies that may since have been pruned.
checked_days = Table(
    "checked_days",
    metadata,
    Column("calendar", Text, primary_key=True),
    Column("asked_on", Date, primary_key=True),
    Column("bookings", Integer, nullable=False),
    Column("checked", Integer, nullable=False),
    Column("agreed", JSON, nullable=False),
)
