"""A night's candidates are for dates. One for a weekday goes to that weekday's next date."""

from datetime import timedelta

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def _document(name: str, nullable: bool = False) -> sa.Column[str]:
    key = sa.ForeignKey("documents.digest", name=f"fk_candidates_{name}")
    return sa.Column(name, sa.String(64), key, nullable=nullable, index=True)


def upgrade() -> None:
    connection = op.get_bind()
    by_weekday = sa.Table("candidates", sa.MetaData(), autoload_with=connection)
    rows = [dict(row) for row in connection.execute(by_weekday.select()).mappings()]
    op.drop_table("candidates")
    by_date = op.create_table(
        "candidates",
        sa.Column("calendar", sa.Text, primary_key=True),
        sa.Column("through", sa.Date, primary_key=True),
        sa.Column("day", sa.Date, primary_key=True),
        _document("diary", nullable=True),
        _document("solution"),
        _document("context"),
        sa.Column("objections", sa.JSON(none_as_null=True)),
    )
    for row in rows:
        del row["task"]
        ahead = (_WEEKDAYS.index(row.pop("weekday")) - row["through"].weekday() - 1) % 7 + 1
        row["day"] = row["through"] + timedelta(days=ahead)
    op.bulk_insert(by_date, rows)
