"""Telling blocked time, such as lunch or leave, and free slots from patients' appointments."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from ingest.guessing.columns import Column
from ingest.guessing.draft import Draft
from ingest.guessing.patients import FEWEST_ROWS, MOST_LISTED, has_patients
from ingest.guessing.words import is_block_word, senses, status_of
from ingest.records import BLOCK_STATUSES
from ingest.values.fields import spelling

_MOST_MARKS = 6
_MOST_FIXED_TIMES = 3
_MOSTLY_TOLD = 0.8


class Signs(NamedTuple):
    """What some rows show of being blocked time. None is where the export cannot tell."""

    is_named: bool  # by a word such as "lunch"
    has_patients: bool | None
    has_outcomes: bool | None = None
    recurs: bool = False
    is_long: bool = False

    @property
    def is_blocked(self) -> bool:
        """Whether two kinds of sign agree.

        Slots that nobody booked have no patient and no outcome either, so those count as one.
        """
        is_empty = self.has_patients is False or self.has_outcomes is False
        is_shaped = self.recurs or self.is_long
        return not self.has_patients and self.is_named + is_empty + is_shaped >= 2

    @property
    def evidence(self) -> str:
        seen = {
            "have no patient": self.has_patients is False,
            "have no outcome": self.has_outcomes is False,
            "recur at fixed times": self.recurs,
            "last for hours": self.is_long,
            "are named like time off": self.is_named,
        }
        *first, last = (text for text, holds in seen.items() if holds)
        return f"{', '.join(first)} and {last}" if first else last


def names_a_block(text: str) -> bool:
    return "block" in senses("cells", text)


def names_a_free_slot(text: str) -> bool:
    return "free" in senses("cells", text) and not names_a_block(text)


def recurs(starts: Iterable[tuple[object, datetime]]) -> bool:
    """Whether starts, each with its provider, keep to a few times of day on many days."""
    times = Counter((provider, start.time()) for provider, start in set(starts))
    usual = times.most_common(_MOST_FIXED_TIMES * len({provider for provider, _ in times}))
    kept = sum(days for (_, at), days in usual if days >= FEWEST_ROWS and at.hour)
    return kept >= 0.9 * times.total() > 0


def signs_of(draft: Draft, column: Column, key: str, name: str) -> Signs:
    """The signs on the rows that have one value in a column. `name` is what the export calls it."""
    rows, provider = column.rows[key], draft.column("calendar")
    starts = ((provider and provider.keys[row], at) for row in rows if (at := draft.starts[row]))
    return Signs(names_a_block(name), has_patients(draft, rows), recurs=recurs(starts))


def marks_of(draft: Draft, column: Column) -> dict[str, tuple[str, Signs]]:
    """The values by which a column marks blocked time or a free slot, each with its flag."""
    is_read = column not in draft.unread() and column.filled < 1  # only its empty cells are left
    keys = [""] if is_read else [*column.counts][: _MOST_MARKS + 1]
    found = {}
    for key in keys if len(keys) <= _MOST_MARKS else ():
        answer, rows = column.answers.get(key), column.rows[key]
        name = column.header if answer == "yes" else "" if answer else key
        signs = signs_of(draft, column, key, name)
        was_seen = any(draft.outcomes.get(row) in ("fulfilled", "noshow") for row in rows)
        if signs.has_patients is None:
            # Only the name is left to go by, so nothing may speak against it.
            is_named = signs.is_named if answer else is_block_word(key) and not column.says("place")
            is_block = is_named and len(rows) < len(column.cells) / 2 and not was_seen
        else:
            is_block = signs.is_blocked and (signs.is_named or bool(answer) or not key)
        is_free = names_a_free_slot(name) or (not key and signs.has_patients is False)
        is_free |= answer == "no" and "taken" in senses("cells", column.header)
        if is_free and not (signs.has_patients or was_seen or (is_block and not key)):
            found[key] = "is_free", signs
        elif is_block and not status_of(column.header):
            found[key] = "is_blocked", signs
    return found


def guess_marks(draft: Draft) -> None:
    """Choose columns that mark blocked time and free slots, if the status and type leave some."""
    told = {row for row, status in draft.outcomes.items() if status in BLOCK_STATUSES}
    kind = draft.column("complaint")
    read = [c for c in (kind, draft.column("status")) if c and c.filled < 1]
    candidates = [(column, marks_of(draft, column)) for column in (*draft.free(), *read)]
    for key, _ in kind.ranked[:MOST_LISTED] if kind else ():
        if kind and (signs := signs_of(draft, kind, key, key)).is_blocked:
            told.update(() if names_a_free_slot(key) else kind.rows[key])
        if kind and "free" in senses("cells", spelling(key)) and not signs.has_patients:
            candidates.append((kind, {key: ("is_free", signs)}))
    for flag, what in (("is_blocked", "blocked time"), ("is_free", "a free slot")):
        for column, marks in candidates:
            own = {key: signs for key, (marked, signs) in marks.items() if marked == flag}
            rows = [row for key in own for row in column.rows[key]]
            rows = [row for row in rows if draft.starts[row]]  # and not a footer
            # A patient's status may be left empty too, so the visit type is the safer mark.
            is_empty_status = column is draft.column("status") and [*own] == [""]
            enough = _MOSTLY_TOLD if is_empty_status else 1
            is_told = len(told.intersection(rows)) >= enough * len(rows)
            if rows and (not is_told or names_a_block(column.header)):
                written = " or ".join(
                    repr(column.written[key]) if key else f"an empty {column.header!r}"
                    for key in own
                )
                why = f" They {next(iter(own.values())).evidence}." if flag == "is_blocked" else ""
                question = f"Does {written} here mark {what}, on {len(rows):,} rows?{why}"
                draft.choose(flag, column, question=question)
                draft.list_values(flag, column, dict.fromkeys(own, "yes"), "no")
                told.update(rows)
                break
