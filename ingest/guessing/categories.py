"""Which columns hold the appointment's id, its visit type and its channel."""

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
from ingest.guessing.words import answer_of, is_understood, senses, words_of
from ingest.records import CHANNELS

_MOST_VISIT_TYPES = 100
_MOST_CHANNELS = 12


def guess_id(draft: Draft) -> None:
    """Choose the id column, or none if in doubt: a patient's number must never be stored."""
    patients = [each for each in patient_columns(draft) if each.says("patient", "name")]
    has_numbers = any(c.says("patient") and (c.says("id") or c.has_digits) for c in draft.unread())
    for column in sorted(draft.free(), key=lambda c: (not c.says("appointment"), -len(c.counts))):
        if column.says("patient", "name", "remark", "payment", "provider", "money", "series"):
            continue
        keys = [key for key, start in zip(column.keys, draft.starts, strict=True) if start]
        is_whole = all(key and "e+" not in key for key in keys)  # not rounded to 5.1E+11
        counts_rows = keys[:20] == [str(row + 1) for row in range(len(keys[:20]))]
        if not (is_whole and column.has_digits) or (counts_rows and not column.says("appointment")):
            continue
        is_unique, repeats = len(column.counts) > 0.98 * len(keys), column.repeats
        if not is_unique and any(
            share(c.keys[a] != c.keys[b] for a, b in repeats) > 0.5 for c in patients
        ):
            continue  # a session's or a slot's, which several patients share
        changed = None if is_unique else _stamp_of_changes(draft, column)
        is_bare = is_unique and column.says("id") and len(words_of(column.header)) == 1
        is_own = is_unique or (column.says("id") and len(column.counts) > len(keys) / 2)
        if changed and column.says("id", "appointment"):
            gives = f"{len(column.counts):,} appointments, and not {len(keys):,}"
            question = f"Is this a log, with a row for each change? That gives {gives}."
            draft.choose("appointment_id", column, question=question)
            draft.choose("updated_at", changed)
            moments = draft.moments[changed]
            for rows in column.rows.values():
                draft.outdated.update(sorted(rows, key=lambda row: str(moments[row]))[:-1])
            return
        if (column.says("appointment") and is_own) or (is_bare and has_numbers):
            draft.choose("appointment_id", column)
            return
        if is_bare or changed:
            draft.questions["columns.appointment_id"] = (
                f"Is {column.header!r} the appointment's own number, and not the patient's? If "
                "so, name it here, and a later row can move or update an appointment."
            )


def _stamp_of_changes(draft: Draft, ids: Column) -> Column | None:
    """The time of each change, if the rows that share an id are the history of one appointment."""
    if len(ids.repeats) < FEWEST_ROWS:
        return None
    if share(draft.starts[one] == draft.starts[other] for one, other in ids.repeats) < 0.6:
        return None
    for column in sorted(draft.moments, key=lambda each: each.role != "updated"):
        own = draft.moments[column]
        is_dated = share(each and each.year >= 2000 for each in own) > 0.95
        if is_dated and share(own[one] != own[other] for one, other in ids.repeats) > 0.5:
            return column
    return None


def guess_visit_type(draft: Draft, minutes: list[float | None]) -> None:
    """Choose the visit type's column, helped by the rows' booked `minutes` where there are any."""

    def candidate(column: Column) -> Candidate:
        usual = {key: n for key, n in column.ranked[:_MOST_VISIT_TYPES] if n >= FEWEST_ROWS}
        covered = sum(usual.values()) / len(column.cells)
        known = share("visit" in senses("cells", key) for key in usual)
        is_few, is_code = (
            is_category(column, _MOST_VISIT_TYPES),
            column.says("id") or column.has_digits,
        )
        # "Financial class" is a kind of something, but only its values could show that of a visit.
        is_named = (
            column.says("kind") and is_understood(column.header) and (is_few or covered > 0.4)
        )
        may_be = is_few and len(usual) <= len(column.cells) / 10 and not column.is_heading
        sets_length = may_be and any(minutes) and agreement(column.keys, minutes) > 0.7
        is_likely = may_be and (
            known >= 0.3 or (sets_length and not (is_code or column.says("name")))
        )
        score = 0.0
        if (is_named or is_likely) and share(map(_is_about_the_patient, usual)) < 0.5:
            is_sure = is_named and (known >= 0.3 or column.says("appointment"))
            score = 1 + is_named + 2 * covered + known + (column.says("appointment") - is_code) / 2
            score -= len(column.counts) < 2
            score *= is_sure or not follows_the_patient(draft, column)
        doubt = None if is_named else "Is this the visit type? Its values suggest so."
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
    return "private" in senses("cells", key) and "visit" not in senses("cells", key)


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
