"""Raw records and rejects."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

ROW_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "appointment_records",
        sa.Column("id", ROW_ID, nullable=False),
        sa.Column("appointment_id", sa.Text(), nullable=False),
        sa.Column("start", sa.DateTime(), nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("calendar", sa.Text(), nullable=True),
        sa.Column("complaint", sa.Text(), nullable=True),
        sa.Column("diagnosis", sa.Text(), nullable=True),
        sa.Column("revenue", sa.Double(), nullable=True),
        sa.Column("channel", sa.Text(), nullable=True),
        sa.Column("requested_at", sa.DateTime(), nullable=True),
        sa.Column("tag", sa.Text(), nullable=True),
        sa.Column("consult_start", sa.DateTime(), nullable=True),
        sa.Column("consult_end", sa.DateTime(), nullable=True),
        sa.Column("updated_at", sa.DateTime(), nullable=True),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("occurrence", sa.Integer(), nullable=False),
        sa.Column("received_at", sa.DateTime(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_appointment_records"),
        sa.UniqueConstraint(
            "appointment_id",
            "digest",
            "occurrence",
            name="uq_appointment_records_appointment_id_digest_occurrence",
        ),
    )
    op.create_index("ix_appointment_records_revision", "appointment_records", ["revision"])
    op.create_index("ix_appointment_records_start", "appointment_records", ["start"])
    op.create_table(
        "arrivals",
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("quarter", sa.DateTime(), nullable=False),
        sa.Column("stored", sa.BigInteger(), nullable=False),
        sa.Column("last_at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("kind", "quarter", name="pk_arrivals"),
    )
    op.create_table(
        "mqtt_receipts",
        sa.Column("listener", sa.Text(), nullable=False),
        sa.Column("total", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("receipts", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("listener", "total", name="pk_mqtt_receipts"),
    )
    op.create_table(
        "mqtt_sessions",
        sa.Column("listener", sa.Text(), nullable=False),
        sa.Column("topics", sa.JSON(), nullable=False),
        sa.Column("filters", sa.JSON(), nullable=False),
        sa.Column("heard_at", sa.DateTime(), nullable=False),
        sa.Column("saw_qos_0", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("listener", name="pk_mqtt_sessions"),
    )
    op.create_table(
        "pruned_reads",
        sa.Column("id", ROW_ID, nullable=False),
        sa.Column("hour_us", sa.BigInteger(), nullable=False),
        sa.Column("reader", sa.Text(), nullable=False),
        sa.Column("fingerprints", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_pruned_reads"),
    )
    op.create_index("ix_pruned_reads_hour_us", "pruned_reads", ["hour_us"])
    op.create_table(
        "raw_revision",
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("warehouse_id", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("warehouse_id", name="pk_raw_revision"),
    )
    op.create_table(
        "read_hours",
        sa.Column("hour_us", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("reader", sa.Text(), nullable=False),
        sa.Column("received_hour_us", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("reads", sa.BigInteger(), nullable=False),
        sa.Column("pruned", sa.BigInteger(), nullable=False),
        sa.Column("least_lag_us", sa.BigInteger(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("hour_us", "reader", "received_hour_us", name="pk_read_hours"),
    )
    op.create_index("ix_read_hours_revision", "read_hours", ["revision"])
    op.create_table(
        "reader_signals",
        sa.Column("id", ROW_ID, nullable=False),
        sa.Column("reader", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("time", sa.DateTime(), nullable=False),
        sa.Column("until", sa.DateTime(), nullable=True),
        sa.Column("antenna", sa.Integer(), nullable=False),
        sa.Column("received_at", sa.DateTime(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_reader_signals"),
        sa.UniqueConstraint(
            "time", "reader", "kind", "antenna", name="uq_reader_signals_time_reader_kind_antenna"
        ),
    )
    op.create_index("ix_reader_signals_revision", "reader_signals", ["revision"])
    op.create_table(
        "readers_heard",
        sa.Column("reader", sa.Text(), nullable=False),
        sa.Column("last_read_at", sa.DateTime(), nullable=True),
        sa.Column("last_signal_at", sa.DateTime(), nullable=True),
        sa.Column("last_signal", sa.Text(), nullable=True),
        sa.Column("last_will", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("reader", name="pk_readers_heard"),
    )
    op.create_table(
        "reads",
        sa.Column("time_us", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("reader", sa.Text(), nullable=False),
        sa.Column("antenna", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("tag", sa.Text(), nullable=False),
        sa.Column("rssi", sa.Double(), nullable=True),
        sa.Column("received_us", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("time_us", "reader", "antenna", "tag", name="pk_reads"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "rejects",
        sa.Column("id", ROW_ID, nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.Column("line", sa.BigInteger(), nullable=True),
        sa.Column("kind", sa.Text(), nullable=True),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("received_at", sa.DateTime(), nullable=False),
        sa.Column("settled_at", sa.DateTime(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_rejects"),
        sa.UniqueConstraint("digest", name="uq_rejects_digest"),
    )
    op.create_index("ix_rejects_received_at", "rejects", ["received_at"])
    op.create_table(
        "stage_events",
        sa.Column("id", ROW_ID, nullable=False),
        sa.Column("stage", sa.Text(), nullable=False),
        sa.Column("time", sa.DateTime(), nullable=False),
        sa.Column("appointment_id", sa.Text(), nullable=False),
        sa.Column("tag", sa.Text(), nullable=False),
        sa.Column("received_at", sa.DateTime(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_stage_events"),
        sa.UniqueConstraint(
            "time",
            "stage",
            "appointment_id",
            "tag",
            name="uq_stage_events_time_stage_appointment_id_tag",
        ),
    )
    op.create_index("ix_stage_events_appointment_id", "stage_events", ["appointment_id"])
    op.create_index("ix_stage_events_revision", "stage_events", ["revision"])
    first = sa.text("INSERT INTO raw_revision (revision, warehouse_id) VALUES (0, :id)")
    op.execute(first.bindparams(id=secrets.token_hex(6)))
