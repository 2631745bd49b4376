"""Telling what describes a patient, so that it is neither read nor repeated."""

import re
from collections import Counter
from collections.abc import Sequence

from ingest.guessing.columns import Column, share
from ingest.guessing.draft import Draft
from ingest.guessing.words import senses, words_of

# A value on fewer rows than this may be one patient's own.
FEWEST_ROWS = 3
_FEWEST_RETURNS = 20


def is_category(column: Column, most: int) -> bool:
    """Whether most of a column's rows have one of a few values."""
    usual = [n for _, n in column.ranked[:most] if n >= min(FEWEST_ROWS, len(column.cells) / 8)]
    return sum(usual) >= 0.7 * round(column.filled * len(column.cells)) > 0


def _identifiers(draft: Draft) -> list[Column]:
    """Columns that may tell one patient from another."""
    return [
        column
        for column in draft.unread()
        if column not in draft.timed
        and not column.says("remark", "kind", "money", "length")
        and len(column.counts) > min(len(column.cells) / 8, 60)
        and (column.says("patient", "name") or not is_category(column, 20))
    ]


def patient_columns(draft: Draft) -> list[Column]:
    """The columns that tell which patient a row is for: by their headers, else by their values."""
    columns = [each for each in _identifiers(draft) if each.filled > 0.3]
    named = [each for each in columns if each.says("patient", "name") and not each.says("provider")]
    return named or [each for each in columns if not senses("headers", each.header)]


def follows_the_patient(draft: Draft, column: Column) -> bool | None:
    """Whether a column is the same at all of a patient's visits; None if too few come twice."""
    verdict = None
    for identifier in _identifiers(draft):
        first: dict[str, str] = {}
        same = []
        for patient, key in zip(identifier.keys, column.keys, strict=True):
            if patient in first:
                same.append(first[patient] == key)
            elif patient:
                first[patient] = key
        if identifier is not column and len(same) >= _FEWEST_RETURNS:
            verdict = bool(verdict) or share(same) > 0.97
    return verdict


def personal_values(draft: Draft, column: Column) -> set[str]:
    """A column's values that hold a long number, an address, or a word of a patient's name."""
    found = {key for key in column.counts if re.search(r"\d{6}|\d[-/. ]\d\d+[-/. ]\d|@", key)}
    found = {key for key in found if column.counts[key] < 10 * FEWEST_ROWS}
    words = {key: _telling_words(key) for key in column.counts}
    for identifier in _identifiers(draft):
        if identifier is column:
            continue
        names = _names(identifier)
        everyone = set[str]().union(*names.values())
        suspects = {key for key, own in words.items() if not own.isdisjoint(everyone)}
        beside = Counter(
            key
            for key, name in zip(column.keys, identifier.keys, strict=True)
            if key in suspects and name and not words[key].isdisjoint(names[name])
        )
        found |= {
            key
            for key in suspects
            if column.counts[key] < FEWEST_ROWS or 2 * beside[key] > column.counts[key]
        }
    return found


def _names(column: Column) -> dict[str, set[str]]:
    """Each value's words, without those that many share, such as "Mrs"."""
    names = {key: _telling_words(key) for key in column.counts}
    uses = Counter(word for words in names.values() for word in words)
    common = {word for word, n in uses.items() if n > max(len(names) / 3, FEWEST_ROWS)}
    return {key: words - common for key, words in names.items()}


def _telling_words(text: str) -> set[str]:
    return {word for word in words_of(text) if len(word) > 2}


def agreement(keys: Sequence[object], facts: Sequence[object]) -> float:
    """The share of a blind guess's errors about a fact that knowing the key avoids."""
    best: dict[object, int] = {}
    for (key, _), rows in Counter(zip(keys, facts, strict=True)).most_common():
        best.setdefault(key, rows)
    blind = max(Counter(facts).values())
    return (sum(best.values()) - blind) / max(len(facts) - blind, 1)
