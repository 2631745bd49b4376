"""A mapping while it is being worked out."""

from dataclasses import dataclass, field
from datetime import datetime

from ingest.guessing.columns import Column
from ingest.mapping import DateOrder, Decimal


@dataclass
class Draft:
    all_columns: list[Column]
    chosen: dict[str, tuple[Column, ...]] = field(default_factory=dict)
    values: dict[str, dict[str, str]] = field(default_factory=dict)
    others: dict[str, str] = field(default_factory=dict)
    defaults: dict[str, str] = field(default_factory=dict)
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    currency: str = ""
    questions: dict[str, str] = field(default_factory=dict)  # by the key that each is about
    # What one step has found of each row, for the next.
    timed: set[Column] = field(default_factory=set)
    starts: list[datetime | None] = field(default_factory=list)
    cancelled: set[int] = field(default_factory=set)

    def choose(self, name: str, *columns: Column, question: str | None = None) -> None:
        self.chosen[name] = columns
        if question:
            self.questions[f"columns.{name}"] = question

    def forget(self, name: str) -> None:
        for table in (self.chosen, self.values, self.others, self.defaults):
            table.pop(name, None)
        self.questions.pop(f"columns.{name}", None)

    def column(self, *names: str) -> Column | None:
        """The column chosen for the first of these fields that has one."""
        return next((self.chosen[name][0] for name in names if self.chosen.get(name)), None)

    def rows_meaning(self, name: str, meaning: str) -> set[int]:
        """The rows whose value in a field's column is mapped to a meaning."""
        if not (column := self.column(name)):
            return set()
        meanings = self.values.get(name, {})
        keys = (key for key in column.rows if meanings.get(column.written[key]) == meaning)
        return {row for key in keys for row in column.rows[key]}

    def unread(self) -> list[Column]:
        used = {column for columns in self.chosen.values() for column in columns}
        return [column for column in self.all_columns if column not in used]

    def free(self) -> list[Column]:
        """The columns that may still be chosen: not empty, not times, and not named as private."""
        return [
            column
            for column in self.unread()
            if column.counts and column not in self.timed and not column.says("private")
        ]
