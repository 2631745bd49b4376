"""Which columns hold the provider, the patient's usual provider, and a second provider."""

import math
from collections import Counter
from collections.abc import Iterable

from ingest.guessing.categories import keep_out_remarks
from ingest.guessing.columns import Column, share
from ingest.guessing.draft import Draft
from ingest.guessing.patients import FEWEST_ROWS, follows_the_patient, is_category
from ingest.guessing.words import name_words, senses

_MOST_PROVIDERS = 200


def guess_provider(draft: Draft) -> None:
    columns = [
        column
        for column in draft.free()
        if is_category(column, _MOST_PROVIDERS)
        and not column.says("patient", "someone_else", "remark", "money", "length", "status")
    ]

    def score(column: Column) -> float:
        rows_a_day = _rows_a_day(draft, column)
        if column.says("provider") and not column.says("kind"):
            is_few = rows_a_day > 1.3 or len(column.counts) <= 12
            is_code = column.says("id") or column.has_digits
            rank = _titled(column) + column.filled - is_code - 2 * column.says("second")
            return is_few * (4 + rank + len(column.counts) / 1000)
        if rows_a_day < 2 or column.says("kind") or len(column.counts) < 2:
            return 2 * (_titled(column) > 0.5 and len(column.counts) == 1)
        is_place = column.says("place")
        return (
            2 * (_titled(column) > 0.5)
            + _keeps_apart(draft, column) * (1.5 - is_place)
            + is_place / 2
        )

    best = max(columns, key=score, default=None)
    if best and score(best):
        question = "Does this tell the providers apart? Each of its values has a calendar."
        draft.choose("calendar", best, question=None if best.says("provider") else question)
        keep_out_remarks(draft, "calendar", best, "")


def _titled(column: Column) -> float:
    return share("title" in senses("cells", key) for key in column.counts)


def _rows_a_day(draft: Draft, column: Column) -> float:
    """The mean rows a day that share a value: many for a provider, and one for a patient."""
    pairs = [
        (key, start.date())
        for key, start in zip(column.keys, draft.starts, strict=True)
        if key and start
    ]
    return len(pairs) / max(len(set(pairs)), 1)


def _keeps_apart(draft: Draft, column: Column) -> bool:
    """Whether simultaneous appointments seldom share a value, as is true of their provider."""
    booked = [
        (start, key)
        for row, (start, key) in enumerate(zip(draft.starts, column.keys, strict=True))
        if start and row not in draft.cancelled
    ]
    at_once = _pairs(start for start, _ in booked)
    by_chance = at_once * _pairs(key for _, key in booked) / max(math.comb(len(booked), 2), 1)
    return _pairs(booked) < min(0.7 * by_chance, by_chance - 3 * math.sqrt(by_chance))


def _pairs(things: Iterable[object]) -> int:
    return sum(math.comb(count, 2) for count in Counter(things).values())


def guess_other_providers(draft: Draft) -> None:
    """Choose among the other columns that name the practice's own providers."""
    provider = draft.column("calendar")
    if not provider or len(provider.counts) < 2:
        return
    names = {key: name_words(key) for key in provider.counts}
    known = {
        names[key]: provider.written[key]
        for key, rows in reversed(provider.ranked)
        if rows >= FEWEST_ROWS
    }
    for column in draft.free():
        if len(column.counts) > _MOST_PROVIDERS or column.says("remark", "money", "length"):
            continue
        own = {key: known[words] for key in column.counts if (words := name_words(key)) in known}
        same = [
            name_words(key) == names.get(seen_by)
            for key, seen_by in zip(column.keys, provider.keys, strict=True)
            if key in own
        ]
        # Small numbers match a provider's code by chance.
        is_code = not any(map(str.isalpha, "".join(own)))
        if len(same) < max(FEWEST_ROWS, 0.3 * column.counts.total()) or (
            is_code and not column.says("provider")
        ):
            continue
        if share(same) < 0.05 and not column.says("someone_else", "patient"):
            name = "other_calendars"
            question = (
                f"Is this a second provider, whose time the visit takes too? On {len(same):,} rows "
                "it names another of the providers."
            )
        elif column.says("usual") or (
            not column.says("someone_else")
            and 0.3 < share(same) < 1
            and follows_the_patient(draft, column)
        ):
            name = "usual_calendar"
            question = (
                f"Is this the patient's usual provider? {share(same):.0%} of the visits that name "
                "one are with that provider."
            )
        else:
            continue
        if name in draft.chosen:
            continue
        draft.choose(name, column, question=question)
        if not column.counts.keys() <= provider.counts.keys() or "calendar" in draft.values:
            # A doctor elsewhere is a detail of the patient.
            draft.values[name] = {column.written[key]: text for key, text in own.items()}
            draft.others[name] = ""
