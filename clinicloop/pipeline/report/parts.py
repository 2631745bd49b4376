"""What a night's report is made of, and its form as plain lines."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from clinicloop.common.terminal import one_line

WIDTH = 80
"""A terminal's. Airflow's log shows that much beside its grid, in a window of 1,280 pixels."""
TIE = "\N{NO-BREAK SPACE}"
"""A space at which no line ends."""
MARK = "*"
_NAME_WIDTH = 18


class Cell(NamedTuple):
    """Tonight's figure beside the earlier night's, if that had one."""

    now: str
    before: str = ""
    has_shifted: bool = False
    is_assumed: bool = False

    @classmethod
    def of(cls, now: float | None, before: float | None, style: str) -> "Cell":
        return cls(
            "-" if now is None else format(now, style),
            "" if before is None else format(before, style),
        )

    @property
    def aside(self) -> str:
        return "assumed" if self.is_assumed else self.before

    def __str__(self) -> str:
        return self.now + f" ({self.aside})" * bool(self.aside) + f" {MARK}" * self.has_shifted


class Section(NamedTuple):
    title: str
    lines: Sequence[str]
    columns: Sequence[str] = ()
    rows: Sequence[tuple[str, Sequence[Cell]]] = ()
    """The rows of a table above the lines: a visit type, and its cell in each column."""

    def text(self) -> Iterator[str]:
        yield from wrapped(self.title)
        yield from self._table()
        for line in self.lines:
            yield from wrapped(line, "  ")

    def _table(self) -> Iterator[str]:
        if not self.rows:
            return
        names = ["Visit type", *(one_line(name) for name, _ in self.rows)]
        cells = [self.columns, *([str(cell) for cell in row] for _, row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        first = max(size for size in map(cell_len, names) if size <= _NAME_WIDTH)
        for name, row in zip(names, cells, strict=True):
            if cell_len(name) > first:  # On a line of its own, it pushes no column aside.
                yield from wrapped(name, "  ")
                name = ""
            figures = "  ".join(map(str.ljust, row, widths))
            yield f"  {name}{' ' * (first - cell_len(name))}  {figures}".rstrip()


class Report(NamedTuple):
    calendar: str
    outcome: str
    """What became of the night, such as "data through 2026-03-02; 14 days published"."""
    summary: str
    """The whole calendar's estimates in a line. It is empty if there are none."""
    sections: list[Section]
    trouble: Section | None
    """Why the night was held or failed, and what to do. It comes last."""

    @property
    def headline(self) -> str:
        return "; ".join(filter(None, [f"{self.calendar}: {self.outcome}", self.summary]))

    def text(self) -> list[str]:
        lines = [*wrapped(f"{self.calendar}: {self.outcome}"), *wrapped(self.summary)]
        for section in filter(None, [*self.sections, self.trouble]):
            lines += ["", *section.text()]
        return lines


def wrapped(text: str, indent: str = "") -> list[str]:
    """Text as lines that fit. Dates and the names of settings stay whole, to be searched for."""
    lines = textwrap.wrap(
        one_line(" ".join(text.splitlines())),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=f"{indent}  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace(TIE, " ") for line in lines]
