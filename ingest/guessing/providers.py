"""Which columns hold the provider, the patient's usual provider, and a second provider."""

import math
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

from ingest.guessing.columns import Column, share
from ingest.guessing.draft import Candidate, Draft
from ingest.guessing.patients import (
    FEWEST_ROWS,
    MOST_LISTED,
    follows_the_patient,
    impersonal,
    is_category,
    store_only,
)
from ingest.guessing.words import name_words, senses, unknown_words

_FULL_DAY, _FULL_DAYS = 4, 5  # visits, and days


def guess_provider(draft: Draft) -> None:
    diary = draft.diary()
    at_once = _pairs(start for _, start, _ in diary)

    def candidate(column: Column) -> Candidate:
        booked = [(start, column.keys[row]) for _, start, row in diary]
        titled = share(map(_is_titled, column.counts))
        a_day = len(booked) / max(len({(start.date(), key) for start, key in booked}), 1)
        # A provider is in one place at a time, so simultaneous appointments seldom share one.
        chance = at_once * _pairs(key for _, key in booked) / max(math.comb(len(booked), 2), 1)
        keeps_apart = _pairs(booked) < min(0.7 * chance, chance - 3 * math.sqrt(chance))
        turns = share(a[1] != b[1] for a, b in pairwise(booked) if a[0].date() == b[0].date())
        is_named = column.says("provider") and not column.says("kind")
        if is_named:
            # People who only ever follow one another in a single diary are its patients.
            is_queue = len(column.counts) > 3 and turns > 0.5 and at_once < 0.03 * len(booked)
            is_code = column.says("id") or column.has_digits
            is_staff = a_day > 1.3 or (len(column.counts) <= 12 and (titled or is_code or at_once))
            score = 4 + titled + column.filled + keeps_apart - is_code - 2 * column.says("second")
            score *= bool(is_staff) and bool(titled or is_code or not is_queue)
        elif a_day < 2 or column.says("kind") or len(column.counts) < 2:
            score = 2 * (titled > 0.5 and len(column.counts) == 1)
        else:
            # Sheets of providers take turns in time, and sheets of months do not.
            changes = sum(a[1] != b[1] for a, b in pairwise(booked))
            is_mixed = column.is_heading and changes > 3 * len(column.counts)
            is_place = column.says("place")
            score = 2 * (titled > 0.5) + keeps_apart * (1.5 - is_place) + is_place / 2 + is_mixed
        gives = f"{len(column.counts)} calendars with {_pairs(booked):,} double bookings"
        doubt = "Does this tell the providers apart? Each of its values has a calendar."
        return Candidate(score, {"calendar": (column,)}, gives, None if is_named else doubt)

    if draft.judge(
        candidate(column)
        for column in draft.free()
        if is_category(column, MOST_LISTED)
        and not column.says("patient", "someone_else", "remark", "money", "length", "status")
    ):
        list_providers(draft, draft.chosen["calendar"][0])


def list_providers(draft: Draft, column: Column) -> None:
    """List those with a title, a code or several patients a day, in all their spellings.

    A Mr or Ms is usually a patient, but no patient fills a diary day after day.
    """
    a_day = {key: draft.rows_a_day(column.rows[key]) for key, _ in column.ranked[:MOST_LISTED]}
    enough, safe = min(1.5, 0.75 * max(a_day.values(), default=0)), set(impersonal(draft, column))
    safe |= {
        key
        for key, rows in a_day.items()
        if rows >= _FULL_DAY and column.counts[key] >= _FULL_DAYS * rows
        if _is_titled(key, "person")
    }
    staff = {
        name_words(key)
        for key in a_day
        if _is_titled(key) or (key in safe and (a_day[key] >= enough or not unknown_words(key)))
        if column.counts[key] >= FEWEST_ROWS or len(column.cells) < 10 * FEWEST_ROWS
    }
    store_only(draft, "calendar", column, [key for key in a_day if name_words(key) in staff])


def _is_titled(key: str, sense: str = "title") -> bool:
    return sense in senses("cells", key) and len(unknown_words(key)) <= 3


def _pairs(things: Iterable[object]) -> int:
    return sum(math.comb(count, 2) for count in Counter(things).values())


def guess_other_providers(draft: Draft) -> None:
    """Choose among the other columns that name the practice's own providers."""
    provider = draft.column("calendar")
    if not provider or len(provider.counts) < 2:
        return
    names = {key: name_words(key) for key in provider.counts}
    listed = {text.casefold(): text for text in draft.values["calendar"]}
    known = {name_words(text): text for text in reversed(listed.values())}
    for column in draft.free():
        if len(column.counts) > MOST_LISTED or column.says("remark", "money", "length"):
            continue
        own = {k: text for k in column.counts if (text := listed.get(k, known.get(name_words(k))))}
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
        if name not in draft.chosen:
            draft.choose(name, column, question=question)
            draft.list_values(name, column, own, "")  # a doctor elsewhere is the patient's detail
