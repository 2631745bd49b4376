"""When each visit reached each stage."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    for name in ("arrival_minute", "roomed_minute", "begin_minute", "departure_minute"):
        op.add_column("visits", sa.Column(name, sa.Double))
    # Other rules than those stored make the next refresh rebuild every visit.
    op.execute("UPDATE visit_progress SET visit_rules = ''")
