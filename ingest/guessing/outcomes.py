"""Which columns say what became of an appointment, and what their words mean."""

from collections import Counter
from dataclasses import replace
from datetime import datetime

from ingest.guessing.blocks import marks_of, names_a_free_slot, signs_of
from ingest.guessing.columns import Column, share
from ingest.guessing.draft import Candidate, Draft
from ingest.guessing.patients import (
    FEWEST_ROWS,
    agreement,
    follows_the_patient,
    has_patients,
    is_category,
    listable,
)
from ingest.guessing.words import is_block_word, senses, status_of, unknown_words
from ingest.values.reasons import heads, says_missed

_MOST_STATUSES = 30
_CHOICES = (
    "It can be fulfilled, noshow, cancelled, left, declined, blocked for time off, unblocked for "
    "a free slot, or booked for no outcome yet."
)
_OPPOSITE = {"fulfilled": "noshow", "noshow": "fulfilled"}
# What a letter usually stands for, where it is not the commonest status.
_LETTERS = dict.fromkeys(("c", "x", "can", "r"), "cancelled")
_LETTERS |= {"n": "noshow", "m": "noshow", "l": "left"}


def guess_outcomes(draft: Draft) -> None:
    """Choose the column that states the outcome, and then those that add to it."""
    columns = [_without_notes(each) for each in draft.free() if not each.says("payment")]
    columns = [each for each in columns if is_category(each, _MOST_STATUSES)]
    wordy = [each for each in columns if not each.answers]
    flags = [each for each in columns if each.answers and not each.says("other_time")]
    flags = [each for each in flags if not marks_of(draft, each)]
    stated = [_worded(draft, each) for each in wordy] + [_flagged(draft, each) for each in flags]
    # By shape alone, one of several columns could as well describe the patient.
    shaped = [each for each in stated if 0 < each.score <= 1]
    is_alone = sum(each.score == max(c.score for c in shaped) for each in shaped) == 1
    draft.judge(each for each in stated if each.score > 1 or is_alone)
    column, stamps = draft.column("status"), _stamps(draft)
    if column:
        meanings = _attendance(draft, column) if column.answers else _meanings(draft, column)
        draft.list_values("status", column, meanings, "booked")
        draft.outcomes = {row: meanings[key] for key in meanings for row in column.rows[key]}
    if not column and stamps:
        question = "Did every patient with no time here fail to come? No column has a status."
        draft.choose("is_fulfilled", stamps[0], question=question)
        draft.defaults["status"] = "noshow"
    elif not column:
        draft.defaults["status"] = "fulfilled" if draft.stamps else "booked"
        draft.questions["columns.status"] = (
            "Which column says whether the patient came? Without one, no-shows are assumed and "
            "not measured."
        )
    elif "" in column.written and "" not in draft.values["status"]:
        draft.defaults["status"] = "booked"
    _add_flags(draft, [each for each in (*flags, *wordy) if each is not column])
    _add_reason(draft)


def _without_notes(column: Column) -> Column:
    """A column of statuses with each cut short of any note, as `import` will read it."""
    if share(status_of(str(cell)) for cell in column.sample) < 0.3:
        return column

    def cut(key: str) -> str:
        bare = [
            head
            for head, _, is_marked in heads(column.written[key])
            if (status := status_of(head)) and (is_marked or status in ("cancelled", "noshow"))
        ]
        return bare[-1] if bare and unknown_words(key) else column.written[key]

    known = {key: cut(key) for key in column.rows}
    return replace(column, cells=[known[key] for key in column.keys])


def _stamps(draft: Draft) -> list[Column]:
    """The stamps that only a patient who came can have, the most often filled first."""
    filled = {c: share(m is not None for m in own) for c, own in draft.stamps.items()}
    return sorted((each for each in filled if filled[each] < 0.99), key=lambda c: -filled[c])


def _came(draft: Draft, place: int = 0) -> list[bool]:
    stamps = _stamps(draft)
    return [each is not None for each in draft.stamps[stamps[place]]] if stamps else []


def _worded(draft: Draft, column: Column) -> Candidate:
    last = Counter(key for row, key in enumerate(column.keys) if row not in draft.outdated)
    told, came = Counter[str](), _came(draft)
    for key, rows in last.most_common(_MOST_STATUSES):
        told[status_of(key) or "unknown"] += rows
    is_named = column.says("status") or status_of(column.header) == "fulfilled"
    kinds = told.keys() - {"unknown", "booked"}
    score = 1 - told["unknown"] / last.total() + min(len(kinds), 3) / 2
    score += 1.5 * is_named + (2 * agreement(column.keys, came) if came else 0)
    score -= column.says("kind", "other_flag", "patient", "remark", "provider")
    gives = ", ".join(f"{rows:,} {status}" for status, rows in told.most_common())
    if score >= 1.5 and column.role != "cancelled":
        is_whole = told["noshow"] and (told["fulfilled"] or is_named)
        return Candidate(score + (10 if is_whole else 1), {"status": (column,)}, gives)
    is_shaped = (  # mostly one value, which is not tied to the patient
        not (came or senses("headers", column.header) or column.is_heading)
        and 3 <= len(column.counts) <= 8
        and 0.6 < column.ranked[0][1] / len(column.cells) < 0.97
        and not any(len(key) > 1 and key.isdigit() for key in column.counts)
        and not any({"title", "visit"} & {*senses("cells", key)} for key in column.counts)
        and follows_the_patient(draft, column) is False
    )
    doubt = "Does this say what became of the appointment?"
    return Candidate(0.4 * is_shaped, {"status": (column,)}, gives, doubt)


def _flagged(draft: Draft, column: Column) -> Candidate:
    came, yes = _came(draft), _yes_share(column)
    is_shaped = (
        agreement(column.keys, came) > 0.8
        if came
        else not (column.says("other_flag", "patient") or status_of(column.header))
        and 0.02 < min(yes, 1 - yes) < 0.4
        and not follows_the_patient(draft, column)
    )
    named = {"noshow": 10, "fulfilled": 9}.get(status_of(column.header) or "")
    score = named or (column.says("status") or is_shaped)
    return Candidate(score, {"status": (column,)}, f"{min(yes, 1 - yes):.0%} no-shows")


def _meanings(draft: Draft, column: Column) -> dict[str, str]:
    """The status that each value means, leaving out those that could describe a patient."""
    keys = listable(draft, column, FEWEST_ROWS)[: 2 * _MOST_STATUSES]
    meanings = {key: status for key in keys if (status := status_of(key))}
    guessed = [key for key in keys if key not in meanings]
    for key in filter(names_a_free_slot, keys):  # "Open" may also be a patient's, yet to come
        patients = has_patients(draft, column.rows[key])
        if patients is False or (patients is None and key in guessed):
            meanings[key] = "unblocked"
    if column.filled < 0.5 and "fulfilled" not in meanings.values():
        guessed.insert(0, "")  # only what went wrong is marked
    for key in (key for key in guessed if key not in meanings):
        meanings[key] = _by_its_rows(draft, column, key, set(meanings.values()))
    guesses = ", ".join(f"{column.written[key]!r} as {meanings[key]}" for key in guessed)
    asked = [f"Is it right to read {guesses}?"] if guessed else []
    if rest := column.counts.keys() - meanings.keys():
        asked.append(f"What does the value on line {column.line_of(rest)} mean? It is not listed.")
    if asked:
        draft.questions["values.status"] = " ".join((*asked, _CHOICES))
    return meanings


def _by_its_rows(draft: Draft, column: Column, key: str, taken: set[str]) -> str:
    """Guess an unknown word's status from its rows. Commoner words have `taken` theirs."""
    rows = [row for row in column.rows[key] if row not in draft.outdated]
    if not rows or taken == {"unblocked"}:  # a step on the way, or a slot that is not free
        return "booked"
    signs, came = signs_of(draft, column, key, key), _came(draft)
    if key and (signs.is_blocked or (is_block_word(key) and not signs.has_patients)):
        return "blocked"
    cancelled_at = draft.column("cancelled_at")
    if cancelled_at and share(draft.moments[cancelled_at][row] for row in rows) > 0.8:
        return "cancelled"
    if came and share(came[row] for row in rows) > 0.8:
        return "left" if share(map(_came(draft, -1).__getitem__, rows)) < 0.2 else "fulfilled"
    if "fulfilled" not in taken and not came:
        return "fulfilled"
    usual = (draft.starts[row] for row in column.rows[column.ranked[0][0]])
    last = max(filter(None, usual), default=datetime.max)  # noqa: DTZ901
    if share((start := draft.starts[row]) and start.date() >= last.date() for row in rows) > 0.8:
        return "booked"
    if key in _LETTERS or len(rows) < 0.02 * len(column.cells):
        return _LETTERS.get(key, "booked")
    crowds = Counter(draft.starts)  # a cancelled slot is given again
    crowding = sum(crowds[draft.starts[row]] for row in rows) / len(rows)
    is_refilled = crowding > 1.25 * sum(n * n for n in crowds.values()) / crowds.total()
    likely = ("cancelled", "noshow") if is_refilled else ("noshow", "cancelled")
    return next((status for status in likely if status not in taken), "booked")


def _yes_share(column: Column) -> float:
    has_no = "no" in column.answers.values()
    return share(column.answers.get(key) == "yes" for key in column.keys if key or not has_no)


def _attendance(draft: Draft, column: Column) -> dict[str, str]:
    """What a column's yes and no mean. If its header is unclear, most patients came."""
    by_count = "fulfilled" if _yes_share(column) > 0.5 else "noshow"
    by_header = status_of(column.header)
    yes = by_header if by_header in ("fulfilled", "noshow") else by_count
    if by_header != by_count:
        draft.questions["values.status"] = (
            f"Does a yes in {column.header!r} mean that the patient "
            f"{'came' if yes == 'fulfilled' else 'did not come'}? {_yes_share(column):.0%} of its "
            "rows say yes. If not, swap the two meanings."
        )
    is_tick = "no" not in column.answers.values() and "" in column.written
    answers = column.answers | ({"": "no"} if is_tick else {})
    return {key: yes if answer == "yes" else _OPPOSITE[yes] for key, answer in answers.items()}


def _add_flags(draft: Draft, columns: list[Column]) -> None:
    """Read the flags that add to the outcomes. One that would overrule them is about the past."""
    main, came = draft.column("status"), _came(draft)
    is_worded = main and not main.answers
    says_seen = main and (is_worded or status_of(main.header) != "noshow")

    def agrees(rows: list[int]) -> bool:
        stated = Counter(draft.outcomes.get(row, "booked") for row in rows)
        overruled = stated["fulfilled"] if says_seen else min(stated["fulfilled"], stated["noshow"])
        overruled += stated["noshow"] if is_worded and stated["cancelled"] else 0
        return overruled <= 0.03 * len(rows)

    def any_came(rows: list[int]) -> bool:
        return share(came and came[row] for row in rows) > 0.1

    if (when := draft.column("cancelled_at")) and not is_worded:
        rows = [row for row, moment in enumerate(draft.moments[when]) if moment]
        if not agrees(rows) or any_came(rows):
            draft.forget("cancelled_at")
    for column in columns:
        status, answers = status_of(column.header), column.answers
        if not (answers or is_worded or column.says("kind", "remark")):  # Active or Cancelled
            status = "cancelled"
            answers = {k: "yes" for k in listable(draft, column) if status_of(k) == "cancelled"}
        rows = [row for key in answers if answers[key] == "yes" for row in column.rows[key]]
        if not rows or f"is_{status}" in draft.chosen:
            continue
        if status == "fulfilled" and main and not says_seen:
            # Neither is ticked for a visit that is yet to come.
            draft.forget("status")
            draft.list_values("is_noshow", main, main.answers, "no")
            draft.list_values("is_fulfilled", column, answers, "no")
        elif agrees(rows) and (status == "left" or (status == "cancelled" and not any_came(rows))):
            draft.list_values(f"is_{status}", column, answers, "no")
            draft.outcomes |= dict.fromkeys(rows, status)


def _add_reason(draft: Draft) -> None:
    """Read a column that gives, as the reason for a cancellation, that the patient did not come."""
    when = draft.column("cancelled_at")
    cancelled = {row for row, status in draft.outcomes.items() if status == "cancelled"}
    cancelled |= {row for row, moment in enumerate(draft.moments[when] if when else ()) if moment}
    for column in draft.free():
        own = Counter(column.keys[row] for row in cancelled if column.keys[row])
        if own.total() <= column.counts.total() / 2 and not column.says("remark"):
            continue
        missed = [k for k in listable(draft, column) if k in own and status_of(k) == "noshow"]
        missed = [key for key in missed if "provider" not in senses("headers", key)]
        if missed or any(map(says_missed, own)):
            draft.list_values("cancel_reason", column, dict.fromkeys(missed, "noshow"), "cancelled")
            draft.questions["columns.cancel_reason"] = (
                "Are no-shows filed as cancellations, with this as the reason? Some of it says so."
            )
            return
