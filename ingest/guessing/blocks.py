"""Telling blocked time, such as lunch or leave, from patients' appointments."""

from collections import Counter
from collections.abc import Collection, Iterable
from datetime import datetime
from typing import NamedTuple

from ingest.guessing.categories import MOST_KEPT
from ingest.guessing.columns import Column
from ingest.guessing.draft import Draft
from ingest.guessing.patients import FEWEST_ROWS, patient_columns
from ingest.guessing.words import answer_of, is_block_word, senses, status_of

_MOST_MARKS = 6
_MOST_FIXED_TIMES = 3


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


def has_patients(draft: Draft, rows: Collection[int]) -> bool | None:
    """Whether these rows name patients. One name on all of them may be a stand-in for none."""
    named = [Counter(each.keys[row] for row in rows) for each in patient_columns(draft)]
    if any(own[""] >= 0.95 * len(rows) for own in named):
        return False
    return any(len(own.keys() - {""}) > 1 for own in named) or None


def signs_of(draft: Draft, column: Column, key: str, name: str) -> Signs:
    """The signs on the rows that have one value in a column. `name` is what the export calls it."""
    rows, provider = column.rows[key], draft.column("calendar")
    starts = ((provider and provider.keys[row], at) for row in rows if (at := draft.starts[row]))
    return Signs(names_a_block(name), has_patients(draft, rows), recurs=recurs(starts))


def block_marks(draft: Draft, column: Column) -> dict[str, Signs]:
    """The values by which a column, such as a flag, marks blocked time."""
    found = {}
    if len(column.counts) > _MOST_MARKS or status_of(column.header):
        return {}
    came = draft.rows_meaning("status", "fulfilled")
    for key in column.counts:
        answer, rows = answer_of(key), column.rows[key]
        name = column.header if answer == "yes" else "" if answer else key
        signs = signs_of(draft, column, key, name)
        if signs.has_patients is None:
            # Only the name is left to go by, so nothing may speak against it.
            is_named = signs.is_named if answer else is_block_word(key) and not column.says("place")
            is_mark = is_named and len(rows) < len(column.cells) / 2 and came.isdisjoint(rows)
        else:
            is_mark = signs.is_blocked and (signs.is_named or bool(answer))
        if is_mark:
            found[key] = signs
    return found


def guess_block_flag(draft: Draft) -> None:
    """Choose a column that marks blocked time, if the status and the visit type leave some."""
    told, kind = draft.rows_meaning("status", "blocked"), draft.column("complaint")
    candidates = [(column, block_marks(draft, column)) for column in draft.free()]
    if kind:
        for key, _ in kind.ranked[:MOST_KEPT]:
            told.update(kind.rows[key] if signs_of(draft, kind, key, key).is_blocked else ())
        if "" in kind.rows and (signs := signs_of(draft, kind, "", "")).is_blocked:
            candidates.append((kind, {"": signs}))
    for column, marks in candidates:
        rows = [row for key in marks for row in column.rows[key]]
        if rows and (not told.issuperset(rows) or names_a_block(column.header)):
            written = [column.written[key] for key in marks]
            question = (
                f"Does {' or '.join(map(repr, written))} here mark blocked time, and not an "
                f"appointment? Its {len(rows):,} rows {next(iter(marks.values())).evidence}."
            )
            draft.choose("is_blocked", column, question=question)
            draft.values["is_blocked"] = dict.fromkeys(written, "yes")
            draft.others["is_blocked"] = "no"
            return
