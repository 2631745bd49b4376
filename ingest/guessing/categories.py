"""Which columns hold the appointment's id, its visit type and its channel."""

import re

from ingest.guessing.columns import Column, share
from ingest.guessing.draft import Candidate, Draft
from ingest.guessing.patients import (
    FEWEST_ROWS,
    agreement,
    follows_the_patient,
    is_category,
    listable,
    patient_columns,
    store_only,
)
from ingest.guessing.words import answer_of, is_understood, senses, status_of, words_of
from ingest.records import CHANNELS

_MOST_VISIT_TYPES = 100
_MOST_CHANNELS = 12
_DIAGNOSIS_CODE = re.compile(r"[a-z]\d\d\.\d")


def guess_id(draft: Draft) -> None:
    """Choose the id column, or none if in doubt: a patient's number must never be stored."""
    patients = [each for each in patient_columns(draft) if each.says("patient", "name")]
    has_numbers = any(c.says("patient") and (c.says("id") or c.has_digits) for c in draft.unread())
    if any(_changing(draft, each) for each in patients):
        draft.questions["columns.appointment_id"] = (
            "Which column has the appointment's own number? Patients have several rows for one "
            "start, as in a log of changes, and without it each row counts as an appointment."
        )
    for column in sorted(draft.free(), key=lambda c: (not c.says("appointment"), -len(c.counts))):
        if column.says("patient", "name", "remark", "payment", "provider", "money", "series"):
            continue
        keys = [key for key, start in zip(column.keys, draft.starts, strict=True) if start]
        is_whole = all(key and "e+" not in key for key in keys)  # not rounded to 5.1E+11
        counts_rows = keys[:20] == [str(row + 1) for row in range(len(keys[:20]))]
        if not (is_whole and column.has_digits) or (counts_rows and not column.says("appointment")):
            continue
        is_unique = len(column.counts) > 0.98 * len(keys)
        if not is_unique and any(each.changes_within(column) > 0.5 for each in patients):
            continue  # a session's or a slot's, which several patients share
        changing = None if is_unique else _changing(draft, column)
        if changing and column.says("id", "appointment"):
            _read_as_log(draft, column, changing)
            return
        is_bare = is_unique and column.says("id") and len(words_of(column.header)) == 1
        may_repeat = column.says("id") and not column.says("shared")
        is_own = is_unique or (may_repeat and len(column.counts) > len(keys) / 2)
        if (column.says("appointment") and is_own) or (is_bare and has_numbers):
            draft.forget("appointment_id")
            draft.choose("appointment_id", column)
            return
        if is_bare or changing:
            draft.questions["columns.appointment_id"] = (
                f"Is {column.header!r} the appointment's own number, and not the patient's? If "
                "so, name it here, and a later row can move or update an appointment."
            )


def _changing(draft: Draft, ids: Column) -> Column | None:
    """A stamp or else a status that changes, if the rows under an id are one visit's history."""
    stays = [draft.starts[one] == draft.starts[other] for one, other in ids.repeats]
    if sum(stays) < FEWEST_ROWS or share(stays) < 0.5:
        return None
    stamps = [
        c for c, own in draft.moments.items() if share(m and m.year > 1999 for m in own) > 0.95
    ]
    statuses = [c for c in draft.free() if share(status_of(str(cell)) for cell in c.sample) > 0.5]
    stamps.sort(key=lambda each: each.role != "updated")
    stamps = [each for each in stamps if each.role in ("updated", "requested", None)]
    return next((each for each in stamps + statuses if each.changes_within(ids) > 0.6), None)


def _read_as_log(draft: Draft, ids: Column, changing: Column) -> None:
    gives = f"{len(ids.counts):,} appointments, and not {len(ids.cells):,}"
    question = f"Is this a log, with a row for each change? That gives {gives}."
    draft.choose("appointment_id", ids, question=question)
    if moments := draft.moments.get(changing):
        draft.choose("updated_at", changing)
    for rows in ids.rows.values():
        draft.outdated.update(sorted(rows, key=lambda row: str(moments and moments[row]))[:-1])


def guess_visit_type(draft: Draft, minutes: list[float | None]) -> None:
    """Choose the visit type's column, helped by the rows' booked `minutes` where there are any."""

    def candidate(column: Column) -> Candidate:
        usual = {key: n for key, n in column.ranked[:_MOST_VISIT_TYPES] if n >= FEWEST_ROWS}
        covered = sum(usual.values()) / len(column.cells)
        known = share("visit" in senses("cells", key) for key in usual)
        is_few = is_category(column, _MOST_VISIT_TYPES)
        is_code = column.says("id") or column.has_digits
        # "Financial class" is a kind of something, but only its values could show that of a visit.
        is_named = (
            column.says("kind") and is_understood(column.header) and (is_few or covered > 0.4)
        )
        may_be = is_few and len(usual) <= len(column.cells) / 10 and not column.is_heading
        sets_length = may_be and any(minutes) and agreement(column.keys, minutes) > 0.7
        is_likely = may_be and (
            known >= 0.3 or (sets_length and not (is_code or column.says("name")))
        )
        score, is_sure = 0.0, is_named and (known >= 0.3 or column.says("appointment"))
        if (is_named or is_likely) and share(map(_is_about_the_patient, usual)) <= known + 0.1:
            score = 1 + is_named + 2 * covered + known + (column.says("appointment") - is_code) / 2
            score -= len(column.counts) < 2
            score *= is_sure or not follows_the_patient(draft, column)
        doubt = None if is_sure else "Is this the visit type, and not a diagnosis or a payer?"
        return Candidate(score, {"complaint": (column,)}, f"{len(usual)} visit types", doubt)

    if draft.judge(
        candidate(column)
        for column in draft.free()
        if column.filled > 0.3
        and not column.says("patient", "payment", "money", "length", "provider", "status")
        and not column.says("someone_else", "remark", "place", "other_flag")
        and column.role != "cancelled"
    ):
        column = draft.chosen["complaint"][0]
        keys = [key for key in listable(draft, column) if not _is_about_the_patient(key)]
        store_only(draft, "complaint", column, keys)
    else:
        draft.questions["columns.complaint"] = (
            "Which column has the visit type? Without one, all visits are planned alike."
        )


def _is_about_the_patient(key: str) -> bool:
    """Whether a value names a diagnosis or a payer, and no kind of visit."""
    said = senses("cells", key)
    return bool(_DIAGNOSIS_CODE.match(key)) or ("private" in said and "visit" not in said)


def guess_channel(draft: Draft) -> None:
    """Choose a column that marks walk-ins. The other channels follow from the time of asking."""
    for column in draft.free():
        if len(column.counts) > _MOST_CHANNELS or column.says("remark"):
            continue
        is_flag = "walk_in" in senses("cells", column.header)
        if walk_ins := {
            key: "walk_in"
            for key, rows in column.counts.items()
            if rows >= FEWEST_ROWS
            and (answer_of(key) == "yes" if is_flag else "walk_in" in senses("cells", key))
        }:
            named = {key: own for key in column.counts if (own := CHANNELS.find(key))}
            draft.list_values("channel", column, walk_ins | named, "")
            return
