"""A mapping while it is being worked out."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from ingest.guessing.columns import Column

_CLOSE = 0.5


class Candidate(NamedTuple):
    """One way to read some fields, scored by its headers and by how like a clinic its result is."""

    score: float
    fields: dict[str, tuple[Column, ...]]
    gives: str  # its result, in figures that show no cell
    doubt: str | None = None  # what to ask even if it has no rival

    def __str__(self) -> str:
        headers = " and ".join(repr(each.header) for own in self.fields.values() for each in own)
        return f"{headers}, which gives {self.gives}"


@dataclass
class Draft:
    all_columns: list[Column]
    notation: dict[str, Any]  # such as the date order, by the names in `Options`
    chosen: dict[str, tuple[Column, ...]] = field(default_factory=dict)
    values: dict[str, dict[str, str]] = field(default_factory=dict)
    others: dict[str, str] = field(default_factory=dict)
    defaults: dict[str, str] = field(default_factory=dict)
    currency: str = ""
    questions: dict[str, str] = field(default_factory=dict)  # by the key that each is about
    # What one step has found of each row, for the next.
    moments: dict[Column, list[datetime | None]] = field(default_factory=dict)
    starts: list[datetime | None] = field(default_factory=list)
    stamps: dict[Column, list[float | None]] = field(default_factory=dict)  # minutes from the start
    outcomes: dict[int, str] = field(default_factory=dict)
    outdated: set[int] = field(default_factory=set)  # in a log of changes

    def choose(self, name: str, *columns: Column, question: str | None = None) -> None:
        self.chosen[name] = columns
        if question:
            self.questions[f"columns.{name}"] = question

    def judge(self, candidates: Iterable[Candidate]) -> Candidate | None:
        """Choose the best candidate that scores above 0, and ask if another comes close."""
        ranked = sorted((each for each in candidates if each.score > 0), key=lambda c: -c.score)
        if not ranked:
            return None
        best, question = ranked[0], ranked[0].doubt
        if rivals := [c for c in ranked if c.score > best.score - _CLOSE and c.gives != best.gives]:
            question = f"Is it {best}? It could also be {rivals[0]}."
        self.chosen |= best.fields
        if question:
            self.questions[f"columns.{[*best.fields][-1]}"] = question
        return best

    def list_values(self, name: str, column: Column, meanings: dict[str, str], other: str) -> None:
        """Read a column by a list of its keys, so that no other value of it is ever stored."""
        self.chosen[name], self.others[name] = (column,), other
        self.values[name] = {column.written[key]: meant for key, meant in meanings.items()}

    def forget(self, name: str) -> None:
        for table in (self.chosen, self.values, self.others, self.defaults):
            table.pop(name, None)
        for table_name in ("columns", "values"):
            self.questions.pop(f"{table_name}.{name}", None)

    def column(self, name: str) -> Column | None:
        return next(iter(self.chosen.get(name, ())), None)

    def diary(self, provider: Column | None = None) -> list[tuple[str, datetime, int]]:
        """The provider, start and row of each appointment that kept its slot, in that order."""
        return sorted(
            (provider.keys[row] if provider else "", start, row)
            for row, start in enumerate(self.starts)
            if start and row not in self.outdated and self.outcomes.get(row) != "cancelled"
        )

    def rows_a_day(self, rows: Iterable[int]) -> float:
        """The mean of these rows on their days: many of a provider's, and one of a patient's."""
        starts = {start for row in rows if (start := self.starts[row])}
        return len(starts) / max(len({start.date() for start in starts}), 1)

    def unread(self) -> list[Column]:
        used = {column.header for columns in self.chosen.values() for column in columns}
        return [column for column in self.all_columns if column.header not in used]

    def free(self) -> list[Column]:
        """The columns that may still be chosen: not empty, not times, and not named as private."""
        unread = (column for column in self.unread() if column not in self.moments)
        return [column for column in unread if column.counts and not column.says("private")]
