"""The usual provider, further providers and series of a record, and an index of long blocks."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    for table in ("appointment_records", "visits"):
        for name in ("usual_calendar", "other_calendars", "series_id"):
            op.add_column(table, sa.Column(name, sa.Text))
    is_long = sa.text("booked_minutes > 1440")
    op.create_index(
        "ix_appointment_records_long",
        "appointment_records",
        ["appointment_id", "booked_minutes"],
        sqlite_where=is_long,
        postgresql_where=is_long,
    )
