"""Which columns hold lengths and revenue."""

import re
from collections import Counter
from contextlib import suppress
from datetime import timedelta
from itertools import combinations, pairwise
from statistics import median

from ingest.guessing.columns import Column, share
from ingest.guessing.draft import Candidate, Draft
from ingest.rows.cells import (
    Notation,
    digits_of,
    is_ambiguous_number,
    read_number,
    shows_decimal_comma,
)
from ingest.values.fields import FieldError, optional_number

_MOST_BOOKED_LENGTHS = 30
_CURRENCY = re.compile(r"[A-Z]{0,2}\$|[€£¥₹₩₽₺₪]|\b(?:CHF|EUR|USD|GBP|SEK|NOK|DKK|PLN|kr|zł|Kč)\b")


def _numbers(column: Column, name: str, comma: bool | None = None) -> list[float | None]:
    """A column's cells as numbers; all None unless nearly every cell is one."""

    def number(cell: object) -> float | None:
        with suppress(FieldError):
            return optional_number(name, read_number(name, cell, Notation(None, comma)), -1e9, 1e9)
        return None

    known = {cell: number(cell) for cell in set(column.cells)}
    numbers = [known[cell] for cell in column.cells]
    is_numeric = sum(each is not None for each in numbers) >= 0.95 * column.counts.total()
    return numbers if is_numeric else [None] * len(numbers)


def guess_lengths(draft: Draft) -> list[float | None]:
    """Choose the columns of booked and real lengths, and return each row's booked minutes."""
    booked: list[float | None] = [None] * len(draft.starts)
    for column in sorted(draft.free(), key=lambda each: not each.says("length")):
        is_few = len(column.counts) <= _MOST_BOOKED_LENGTHS
        if column.says("not_length", "money", "id", "patient", "other_step") or not (
            is_few or column.says("length")
        ):
            continue
        numbers = _numbers(column, "booked_minutes")
        if not (known := list(filter(None, numbers))) or share(n < 0 for n in known) > 0.02:
            continue
        unit = _unit(column, known)
        minutes = [each and each * unit for each in numbers]
        is_round = share(round(each * unit, 1) % 5 == 0 for each in known) > 0.9
        is_timed = {"consult_end", "consult_minutes"} & draft.chosen.keys()
        is_booked = is_few and is_round and not column.says("seen")
        if (
            is_booked
            and not any(booked)
            and (column.says("length") or _fit_between_starts(draft, minutes))
        ):
            question = "Is this the booked length? The next appointment tends to start after it."
            draft.choose(
                "booked_minutes", column, question=None if column.says("length") else question
            )
            booked = minutes
            if unit != 1:
                pairs = zip(column.keys, minutes, strict=True)
                draft.values["booked_minutes"] = {
                    column.written[k]: f"{m:.0f}" for k, m in pairs if m
                }
        elif column.says("length") and not is_booked and unit == 1 and not is_timed:
            if _is_between_stamps(draft, numbers):
                continue
            question = "Is this how many minutes the consultation really took?"
            draft.choose(
                "consult_minutes", column, question=None if column.says("seen") else question
            )
    return booked


def _unit(column: Column, numbers: list[float]) -> float:
    """The minutes in one unit of a column of lengths."""
    if not column.says("length"):
        return 1
    if column.says("seconds") or median(numbers) >= 300:
        return 1 / 60
    return 60 if max(numbers) <= 4 else 1


def _is_between_stamps(draft: Draft, minutes: list[float | None]) -> bool:
    """Whether these minutes are a wait or a whole stay: the time from one stamp to another."""
    began = draft.column("consult_start")
    stamps: dict[Column | None, list[float | None]] = {None: [0.0] * len(minutes)}
    stamps.update(draft.stamps.items())
    for one, other in combinations(stamps, 2):
        rows = zip(minutes[:500], stamps[one], stamps[other], strict=False)
        same = (
            abs(abs(a - b) - m) <= 1 for m, a, b in rows if m and a is not None and b is not None
        )
        if (began is None or one is not began) and share(same) > 0.9:
            return True
    return False


def _fit_between_starts(draft: Draft, minutes: list[float | None]) -> bool:
    """Whether the next appointment often starts as these lengths end, and seldom before."""
    slack = [
        (later - start) / timedelta(minutes=1) - length
        for (_, start, row), (_, later, _) in pairwise(draft.diary(draft.column("calendar")))
        if later > start and later.date() == start.date() and (length := minutes[row])
    ]
    return share(each == 0 for each in slack) > 0.3 and share(each < 0 for each in slack) < 0.15


def guess_revenue(draft: Draft) -> None:
    def marks(column: Column) -> Counter[bool | None]:
        return Counter(shows_decimal_comma(digits_of(key)) for key in column.counts)

    def candidate(column: Column) -> Candidate:
        shown = marks(column)
        amounts = list(filter(None, _numbers(column, "revenue", shown[True] > shown[False])))
        score = 1 + column.says("appointment") + len(amounts) / len(column.cells)
        gives = f"a mean of {sum(amounts) / max(len(amounts), 1):,.2f}"
        return Candidate(score * bool(amounts), {"revenue": (column,)}, gives)

    unlike = ("not_money", "length", "id", "not_length", "other_step")
    if not draft.judge(
        candidate(c) for c in draft.free() if c.says("money") and not c.says(*unlike)
    ):
        return
    shown = marks(column := draft.chosen["revenue"][0])
    in_doubt = next(filter(is_ambiguous_number, column.counts), None)
    if in_doubt and not (shown[True] or shown[False]):
        draft.notation["decimal"] = "point" if "," in in_doubt else "comma"
        draft.questions["decimal"] = "Is an amount such as 1,250 or 1.250 over a thousand?"
    elif shown[True] > shown[False]:
        draft.notation["decimal"] = "comma"
    texts = (column.header, *list(column.written.values())[:20])
    draft.currency = next((sign[0] for text in texts if (sign := _CURRENCY.search(text))), "")
