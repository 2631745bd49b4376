"""The diary's fields, an appointment's other ids, and the list of imports."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_ROW_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_NEW_COLUMNS: dict[str, dict[str, type[sa.types.TypeEngine]]] = {  # type: ignore[type-arg]
    "raw_revision": {"timezone": sa.Text},
    "appointment_records": {
        "wanted_from": sa.Date,
        "wanted_until": sa.Date,
        "booked_minutes": sa.Double,
        "arrived_at": sa.DateTime,
        "cancelled_at": sa.DateTime,
        "id_authority": sa.Text,
        "series_number": sa.Text,
        "placer_id": sa.Text,
        "message": sa.Text,
        "live": sa.Boolean,
        "replaces": sa.BigInteger,
        "import_id": sa.BigInteger,
    },
    "stage_events": {"import_id": sa.BigInteger},
    "visits": {
        "requested_on": sa.Date,
        "wanted_from": sa.Date,
        "wanted_until": sa.Date,
        "cancelled_on": sa.Date,
        "booked_minutes": sa.Double,
    },
}


def upgrade() -> None:
    for table, columns in _NEW_COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))
    op.create_index("ix_appointment_records_placer_id", "appointment_records", ["placer_id"])
    op.create_table(
        "imports",
        sa.Column("id", _ROW_ID, primary_key=True),
        sa.Column("file", sa.Text, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("at", sa.DateTime, nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("summary", sa.JSON),
        sa.Column("withdrawn_at", sa.DateTime),
    )
    op.create_table(
        "import_repeats",
        sa.Column("id", _ROW_ID, primary_key=True),
        sa.Column("import_id", sa.BigInteger, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("record_ids", sa.LargeBinary, nullable=False),
    )
    # Other rules than those stored make the next refresh rebuild every visit.
    op.execute("UPDATE visit_progress SET visit_rules = ''")
