"""A night's measured access and accepted estimates, and a past day's declines and waits."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("day_results", sa.Column("by_complaint", sa.JSON(none_as_null=True)))
    op.add_column("nights", sa.Column("access", sa.JSON(none_as_null=True)))
    # SQLite adds a foreign key only within the column's own definition.
    op.execute(
        "ALTER TABLE nights ADD COLUMN accepted_estimate VARCHAR(64) "
        "CONSTRAINT fk_nights_accepted_estimate REFERENCES documents (digest)"
    )
    op.create_index("ix_nights_accepted_estimate", "nights", ["accepted_estimate"])
    op.execute("UPDATE nights SET accepted_estimate = estimate WHERE state = 'published'")
