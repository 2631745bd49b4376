"""Rows that are one cell short, as some programs write them where a cell is empty."""

import re
from collections.abc import Sequence

from ingest.mapping import value_key
from ingest.rows.columns import NUMBER_FIELDS, TIME_FIELDS, Columns
from ingest.values.fields import is_missing
from ingest.values.times import clock_time

_TIME = re.compile(r"\d[-/.:h]\d|\d[- ][a-zA-Z]{3}|[a-zA-Z]{3}\.? \d|\d{8}")


def mended(cells: Sequence[object], columns: Columns) -> Sequence[object] | None:
    """The row with an empty cell put in where it lacks one; None if that place is in doubt.

    The mapping's lists of values show which cell belongs where, and keep out any that does not.
    """
    tried = [[*cells[:at], "", *cells[at:]] for at in range(len(cells), -1, -1)]
    if min(_fits(tried[0], columns), default=0) > 0:
        return cells
    scores = [sum(_fits(row, columns)) for row in tried]
    best = [row for row, score in zip(tried, scores, strict=True) if score == max(scores)]
    if best[0] is tried[0]:
        return cells  # only its end was left off
    is_sure = all(_picked(row, columns) == _picked(best[0], columns) for row in best)
    return best[0] if is_sure else None


def _picked(row: list[object], columns: Columns) -> dict[str, object]:
    return columns.pick([*row, *[None] * len(columns.headers)])


def _fits(row: list[object], columns: Columns) -> list[int]:
    """Score a row's cells: 1 if one suits its field, -1 if not, and 0 for a status in doubt."""
    fits = []
    for field, picked in _picked(row, columns).items():
        parts = picked if isinstance(picked, tuple) else (picked,)
        for place, cell in enumerate(parts):
            text = str(cell).strip()
            if is_missing(cell):
                suits = False if field == "start" and cell is not None else None
            elif field in columns.options.others:
                suits = value_key(cell) in columns.options.meanings.get(field, ())
            elif field in TIME_FIELDS:
                suits = bool(clock_time(text) if place else _TIME.search(text))
            else:
                suits = any(map(str.isdigit, text)) if field in NUMBER_FIELDS else None
            if suits is not None or field == "status":
                fits.append(0 if suits is None else 1 if suits else -1)
    return fits
