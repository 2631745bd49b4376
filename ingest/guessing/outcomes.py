"""Which columns say what became of an appointment, and what their words mean."""

from collections import Counter
from datetime import datetime

from ingest.guessing.blocks import block_marks, names_a_free_slot, signs_of
from ingest.guessing.columns import Column, share
from ingest.guessing.draft import Draft
from ingest.guessing.patients import (
    FEWEST_ROWS,
    agreement,
    follows_the_patient,
    is_category,
    personal_values,
)
from ingest.guessing.words import answer_of, is_block_word, senses, status_of, words_of

_MOST_STATUSES = 30
_CHOICES = (
    "It can be fulfilled, noshow, cancelled, left, declined, blocked for time off, or booked for "
    "no outcome yet."
)
_OPPOSITE = {"fulfilled": "noshow", "noshow": "fulfilled"}
_IN_WORDS = {"fulfilled": "the patient came", "noshow": "the patient did not come"}
# What a letter usually stands for, where it is not the commonest status.
_LETTERS = {"c": "cancelled", "x": "cancelled", "can": "cancelled", "r": "cancelled"} | {
    "n": "noshow",
    "m": "noshow",
    "l": "left",
}


def guess_outcomes(draft: Draft) -> None:
    free = [c for c in draft.free() if not c.says("payment") and is_category(c, _MOST_STATUSES)]
    flags = [column for column in free if _is_flag(column)]
    wordy = [column for column in free if column not in flags]
    flags = [column for column in flags if not block_marks(draft, column)]
    named = {status_of(column.header): column for column in reversed(flags)}
    attendance = named.get("noshow") or named.get("fulfilled")
    worded = _worded_status(draft, wordy)
    if not (attendance or worded):
        attendance = _unnamed_attendance(draft, flags)
        worded = None if attendance else _unnamed_status(draft, wordy)
    meanings = _meanings(draft, worded) if worded else {}
    if worded and ("noshow" in meanings.values() or not attendance):
        _set(draft, "status", worded, meanings, "booked")
    elif attendance:
        _choose_attendance(draft, attendance, named)
        if worded and "cancelled" in meanings.values():
            answers = {key: "yes" if it == "cancelled" else "no" for key, it in meanings.items()}
            _set(draft, "is_cancelled", worded, answers, "no")
            draft.questions.pop("values.status", None)
    else:
        _do_without_status(draft)
    for status in ("cancelled", "left"):
        if (flag := named.get(status)) and f"is_{status}" not in draft.chosen:
            _set(draft, f"is_{status}", flag, _answers(flag), "no")
    draft.cancelled = draft.rows_meaning("status", "cancelled")
    draft.cancelled |= draft.rows_meaning("is_cancelled", "yes")


def _set(draft: Draft, name: str, column: Column, meanings: dict[str, str], other: str) -> None:
    draft.choose(name, column)
    draft.values[name] = {column.written[key]: meaning for key, meaning in meanings.items()}
    if column.counts.keys() - meanings.keys():
        draft.others[name] = other
    if name == "status" and "" in column.written and "" not in meanings:
        draft.defaults[name] = other


def _is_flag(column: Column) -> bool:
    return share(map(answer_of, filter(None, column.keys))) > 0.98 and len(_answers(column)) <= 6


def _answers(column: Column) -> dict[str, str]:
    return {key: answer for key, _ in column.ranked if (answer := answer_of(key))}


def _came(draft: Draft) -> list[str]:
    """For each row, a time that only a patient who came can have; none if no column tells."""
    stamps = draft.column("arrived_at", "consult_start")
    return stamps.keys if stamps and stamps.filled < 0.99 else []


def _worded_status(draft: Draft, columns: list[Column]) -> Column | None:
    came = list(map(bool, _came(draft)))

    def score(column: Column) -> float:
        statuses = {key: status_of(key) for key, _ in column.ranked[:_MOST_STATUSES]}
        known = sum(column.counts[key] for key in statuses if statuses[key]) / len(column.cells)
        kinds = set(statuses.values()) - {None, "booked"}
        is_named = column.says("status") or status_of(column.header) == "fulfilled"
        is_other = column.says("kind", "other_flag", "patient", "remark", "provider")
        tells = agreement(column.keys, came) if came else 0
        return known + min(len(kinds), 3) / 2 + 1.5 * is_named + 2 * tells - is_other

    best = max(columns, key=score, default=None)
    return best if best and score(best) >= 1.5 else None


def _unnamed_status(draft: Draft, columns: list[Column]) -> Column | None:
    """Find a status column by shape alone: mostly one value, which is not tied to the patient."""
    likely = [
        column
        for column in columns
        if not senses("headers", column.header)
        and 3 <= len(column.counts) <= 8
        and 0.6 < max(column.counts.values()) / len(column.cells) < 0.97
        and not any(len(key) > 1 and key.isdigit() for key in column.counts)
        and not any({"title", "visit"} & {*senses("cells", key)} for key in column.counts)
        and follows_the_patient(draft, column) is False
    ]
    if len(likely) != 1 or _came(draft):
        return None
    draft.questions["columns.status"] = "Does this say what became of the appointment?"
    return likely[0]


def _meanings(draft: Draft, column: Column) -> dict[str, str]:
    """The status that each value means, leaving out rare ones that could describe a patient."""
    personal = personal_values(draft, column)

    def is_safe(key: str) -> bool:
        return is_block_word(key) or len(words_of(key)) <= (4 if status_of(key) else 1)

    usual = column.ranked[: 2 * _MOST_STATUSES]
    keys = [key for key, n in usual if key not in personal and (n >= FEWEST_ROWS or is_safe(key))]
    meanings = {key: status for key in keys if (status := status_of(key))}
    unknown = [key for key in keys if key not in meanings]
    if column.filled < 0.5 and "fulfilled" not in meanings.values():
        unknown.insert(0, "")  # only what went wrong is marked
    for key in unknown:
        meanings[key] = _by_its_rows(draft, column, key, set(meanings.values()))
    if unknown:
        guesses = ", ".join(f"{column.written[key]!r} as {meanings[key]}" for key in unknown)
        draft.questions["values.status"] = f"Is it right to read {guesses}? {_CHOICES}"
    return meanings


def _by_its_rows(draft: Draft, column: Column, key: str, taken: set[str]) -> str:
    """Guess an unknown word's status from its rows. Commoner words have `taken` theirs."""
    rows, signs = column.rows[key], signs_of(draft, column, key, key)
    is_blocked = signs.is_blocked or (is_block_word(key) and not signs.has_patients)
    if key and is_blocked and not names_a_free_slot(key):
        return "blocked"
    cancelled_at, came = draft.column("cancelled_at"), _came(draft)
    if cancelled_at and share(cancelled_at.keys[row] for row in rows) > 0.8:
        return "cancelled"
    if came and share(came[row] for row in rows) > 0.8:
        seen = draft.column("consult_start")
        return "left" if seen and share(seen.keys[row] for row in rows) < 0.2 else "fulfilled"
    if "fulfilled" not in taken and not came:
        return "fulfilled"
    usual = column.ranked[0][0]
    pairs = zip(draft.starts, column.keys, strict=True)
    last = max((start for start, own in pairs if start and own == usual), default=datetime.max)  # noqa: DTZ901
    if share((start := draft.starts[row]) and start.date() >= last.date() for row in rows) > 0.8:
        return "booked"
    if key in _LETTERS:
        return _LETTERS[key]
    if len(rows) < 0.02 * len(column.cells):
        return "booked"
    if "cancelled" not in taken and _refilled(draft, rows) > 1.25:
        return "cancelled"
    return next((status for status in ("noshow", "cancelled") if status not in taken), "booked")


def _refilled(draft: Draft, rows: list[int]) -> float:
    """How crowded these rows' starts are, against all rows'. A cancelled slot is given again."""
    crowds = Counter(draft.starts)
    usual = sum(crowds[start] for start in draft.starts) / len(draft.starts)
    return sum(crowds[draft.starts[row]] for row in rows) / len(rows) / usual


def _unnamed_attendance(draft: Draft, flags: list[Column]) -> Column | None:
    came = list(map(bool, _came(draft)))
    likely = [
        column
        for column in flags
        if column.says("status")
        or (came and agreement(column.keys, came) > 0.8)
        or (
            not came
            and not column.says("other_flag", "patient")
            and not status_of(column.header)
            and 0.02 < min(_yes_share(column), 1 - _yes_share(column)) < 0.4
            and not follows_the_patient(draft, column)
        )
    ]
    return likely[0] if len(likely) == 1 else None


def _yes_share(column: Column) -> float:
    answers = _answers(column)
    has_no = "no" in answers.values()
    return share(answers.get(key) == "yes" for key in column.keys if key or not has_no)


def _choose_attendance(draft: Draft, column: Column, named: dict[str | None, Column]) -> None:
    """Read the status from a yes-or-no column. If its header is unclear, most patients came."""
    by_count = "fulfilled" if _yes_share(column) > 0.5 else "noshow"
    by_header = status_of(column.header)
    yes = by_header if by_header in ("fulfilled", "noshow") else by_count
    answers = _answers(column)
    if "no" not in answers.values() and "" in column.written:
        answers[""] = "no"
    came = named.get("fulfilled")
    if came and came is not column:  # neither is ticked for a visit that is yet to come
        _set(draft, "is_noshow", column, answers, "no")
        _set(draft, "is_fulfilled", came, _answers(came), "no")
        return
    meanings = {key: yes if answer == "yes" else _OPPOSITE[yes] for key, answer in answers.items()}
    _set(draft, "status", column, meanings, "booked")
    if by_header != by_count:
        draft.questions["values.status"] = (
            f"Does a yes in {column.header!r} mean that {_IN_WORDS[yes]}? "
            f"{_yes_share(column):.0%} of its rows say yes. If not, swap the two meanings."
        )


def _do_without_status(draft: Draft) -> None:
    if _came(draft) and (stamps := draft.column("arrived_at", "consult_start")):
        question = "Did every patient with no time here fail to come? No column has a status."
        draft.choose("is_fulfilled", stamps, question=question)
        draft.defaults["status"] = "noshow"
    else:
        draft.defaults["status"] = "fulfilled" if "consult_start" in draft.chosen else "booked"
        draft.questions["columns.status"] = (
            "Which column says whether the patient came? Without one, no-shows are assumed and "
            "not measured."
        )
