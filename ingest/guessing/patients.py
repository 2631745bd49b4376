"""Telling what describes a patient, so that it is neither read nor repeated."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from ingest.guessing.columns import Column, share
from ingest.guessing.draft import Draft
from ingest.guessing.words import senses, unknown_words, words_of

# A value on fewer rows than this may be one patient's own.
FEWEST_ROWS = 3
MOST_LISTED = 200  # of a column's values
_MANY_ROWS = 20
_MOST_WORDS = 7
_CONTACT = re.compile(r"\d[-/. ]\d\d+[-/. ]\d|\d{3}[-. ]\d{4}|\d{7}|@")


def is_category(column: Column, most: int) -> bool:
    """Whether most of a column's rows have one of a few values."""
    usual = [n for _, n in column.ranked[:most] if n >= min(FEWEST_ROWS, len(column.cells) / 8)]
    return sum(usual) >= 0.7 * column.counts.total() > 0


def _identifiers(draft: Draft) -> list[Column]:
    """Columns that may tell one patient from another."""
    return [
        column
        for column in draft.unread()
        if column not in draft.moments
        and not column.says("remark", "kind", "money", "length")
        and len(column.counts) > min(len(column.cells) / 8, 60)
        and (column.says("patient", "name") or not is_category(column, 20))
    ]


def patient_columns(draft: Draft) -> list[Column]:
    """The columns that tell which patient a row is for: by their headers, else by their values."""
    columns = [each for each in _identifiers(draft) if each.filled > 0.3]
    named = [each for each in columns if each.says("patient", "name") and not each.says("provider")]
    return named or [each for each in columns if not senses("headers", each.header)]


def has_patients(draft: Draft, rows: Collection[int]) -> bool | None:
    """Whether these rows name patients. One name on all of them may be a stand-in for none."""
    named = [Counter(each.keys[row] for row in rows) for each in patient_columns(draft)]
    if any(own[""] >= 0.95 * len(rows) for own in named):
        return False
    return any(len(own.keys() - {""}) > 1 for own in named) or None


def follows_the_patient(draft: Draft, column: Column) -> bool | None:
    """Whether a column is the same at all of a patient's visits; None if too few come twice."""
    verdicts = [
        column.changes_within(each) < 0.03
        for each in _identifiers(draft)
        if each is not column and len(each.repeats) >= _MANY_ROWS
    ]
    return any(verdicts) if verdicts else None


def impersonal(draft: Draft, column: Column) -> list[str]:
    """A column's commonest keys, without notes, contacts, and those that hold a patient's name."""
    names = [each for each in _identifiers(draft) if each is not column and not each.has_digits]

    def is_named(key: str, rows: list[int]) -> bool:
        words = {word for word in unknown_words(key) if len(word) > 2}
        for each in (each for each in names if not words.isdisjoint(each.words)):
            beside = share(not words.isdisjoint(words_of(each.keys[row])) for row in rows[:200])
            if beside > 0.5 or len(rows) < _MANY_ROWS:
                return True
        return False

    return [
        key
        for key, count in column.ranked[:MOST_LISTED]
        if not (_CONTACT.search(key) and not (key.isdigit() and count > 2 * _MANY_ROWS))
        and len(words_of(key)) <= _MOST_WORDS
        and "person" not in senses("cells", key)
        and not is_named(key, column.rows[key])
    ]


def listable(draft: Draft, column: Column, enough: float = _MANY_ROWS) -> list[str]:
    """The keys that can be no one patient's. Any word that the guesser lacks could be a name.

    One such word needs `enough` rows, or several patients. Two look like a full name, so they need
    many rows and also several patients, or several rows a day.
    """
    many = max(min(_MANY_ROWS, len(column.cells) / 10), FEWEST_ROWS)

    def is_shared(words: int, rows: list[int]) -> bool:
        is_of_many = len(rows) >= FEWEST_ROWS and has_patients(draft, rows) is not None
        if words == 1:
            return is_of_many or len(rows) >= min(enough, many)
        return len(rows) >= many and (is_of_many or draft.rows_a_day(rows) >= 1.3)

    unknown = {key: len(unknown_words(key)) for key in impersonal(draft, column)}
    return [
        key for key, words in unknown.items() if not words or is_shared(words, column.rows[key])
    ]


def store_only(draft: Draft, name: str, column: Column, keys: Sequence[str]) -> None:
    """List the keys that a field may store, and ask about the others without showing them."""
    draft.list_values(name, column, {key: column.written[key] for key in keys}, "other")
    if rest := column.counts.keys() - set(keys):
        draft.questions[f"values.{name}"] = (
            f"Is any missing here? {sum(map(column.counts.__getitem__, rest)):,} of the values in "
            f"{column.header!r}, the first on line {column.line_of(rest)}, could describe a "
            "patient, so they are stored as 'other'."
        )


def agreement(keys: Sequence[object], facts: Sequence[object]) -> float:
    """The share of a blind guess's errors about a fact that knowing the key avoids."""
    best: dict[object, int] = {}
    for (key, _), rows in Counter(zip(keys, facts, strict=True)).most_common():
        best.setdefault(key, rows)
    blind = max(Counter(facts).values())
    return (sum(best.values()) - blind) / max(len(facts) - blind, 1)
