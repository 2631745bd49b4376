"""What readers say of their radios and antennas, and indexes for deleting documents."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    for name in ("working", "failed"):
        column = sa.Column(name, sa.BigInteger, nullable=False, server_default="0")
        op.add_column("reader_signals", column)
    op.create_table(
        "reader_parts",
        sa.Column("reader", sa.Text),
        sa.Column("port", sa.Integer, autoincrement=False),
        sa.Column("stated_at", sa.DateTime, nullable=False),
        sa.Column("failed_since", sa.DateTime),
        sa.Column("in_use", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("reader", "port", name="pk_reader_parts"),
    )
    for table, names in (
        ("nights", ["estimate"]),
        ("solutions", ["solution"]),
        ("candidates", ["solution", "context"]),
        ("policy_versions", ["solution", "context"]),
    ):
        for name in names:
            op.create_index(f"ix_{table}_{name}", table, [name])
