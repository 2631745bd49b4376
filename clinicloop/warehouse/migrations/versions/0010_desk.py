"""The tables behind sources, holds and named tokens."""

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    pass
