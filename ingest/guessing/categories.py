"""Which columns hold the appointment's id, its visit type and its channel."""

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
from ingest.records import CHANNELS

MOST_KEPT = 200  # of a column's values
_MOST_VISIT_TYPES = 100
_MOST_RARE_VALUES = 5
_MOST_CHANNELS = 12


def guess_id(draft: Draft) -> None:
    """Choose the id column, or none if in doubt: a patient's number must never be stored."""
    ids = [
        column
        for column in draft.free()
        if len(column.counts) > len(column.cells) / 2 and _is_whole(draft, column)
    ]
    has_patients = any(c.says("patient") and not c.says("name") and c.has_digits for c in ids)
    has_patients |= any(c.says("patient") and c.says("id") for c in draft.unread())
    for column in sorted(ids, key=lambda each: (not each.says("appointment"), -len(each.counts))):
        if column.says("patient", "name", "remark", "payment", "provider", "money", "series"):
            continue
        if not column.has_digits or (_counts_rows(column) and not column.says("appointment")):
            continue
        is_unique = len(column.counts) > 0.98 * len(column.cells)
        is_bare = column.says("id") and len(words_of(column.header)) == 1
        if column.says("appointment") and (is_unique or column.says("id")):
            draft.choose("appointment_id", column)
            return
        if is_bare and is_unique:
            if has_patients:
                draft.choose("appointment_id", column)
                return
            draft.questions["columns.appointment_id"] = (
                f"Is {column.header!r} the appointment's own number, and not the patient's? If "
                "so, name it here, and a later export can move an appointment."
            )


def _is_whole(draft: Draft, column: Column) -> bool:
    """Whether every appointment has a value here, and no spreadsheet has rounded one to 5.1E+11."""
    keys = (key for key, start in zip(column.keys, draft.starts, strict=True) if start)
    return all(key and "e+" not in key for key in keys)


def _counts_rows(column: Column) -> bool:
    return column.keys[:20] == [str(row + 1) for row in range(len(column.keys[:20]))]


def guess_visit_type(draft: Draft, minutes: list[float | None]) -> None:
    """Choose the visit type's column, helped by the rows' booked `minutes` where there are any."""
    columns = [
        column
        for column in draft.free()
        if column.filled > 0.3
        and not column.says("patient", "payment", "money", "length", "provider", "status")
        and not column.says("someone_else", "remark", "place", "other_flag")
        and status_of(column.header) != "cancelled"
    ]

    def score(column: Column) -> float:
        usual = [key for key, n in column.ranked[:_MOST_VISIT_TYPES] if n >= FEWEST_ROWS]
        covered = sum(map(column.counts.__getitem__, usual)) / len(column.cells)
        known = share("visit" in senses("cells", key) for key in usual)
        is_few = is_category(column, _MOST_VISIT_TYPES)
        if column.says("kind") and (is_few or covered > 0.4):
            is_code = column.says("id") or column.has_digits
            return (
                1
                + 2 * covered
                + known
                + column.says("appointment") / 2
                - is_code / 2
                - (len(column.counts) < 2)
            )
        if not is_few or (column.says("name") and not known) or len(usual) > len(column.cells) / 10:
            return 0
        sets_length = any(minutes) and agreement(column.keys, minutes) > 0.7
        is_likely = known >= 0.3 or (sets_length and not column.has_digits)
        return is_likely * (1 + known) * (not follows_the_patient(draft, column))

    best = max(columns, key=score, default=None)
    if best and score(best) > 0:
        question = "Is this the visit type? Its values suggest so."
        draft.choose("complaint", best, question=None if best.says("kind") else question)
        keep_out_remarks(draft, "complaint", best, "other")
    else:
        draft.questions["columns.complaint"] = (
            "Which column has the visit type? Without one, all visits are planned alike."
        )


def guess_channel(draft: Draft) -> None:
    """Choose a column that marks walk-ins. The other channels follow from the time of asking."""
    for column in draft.free():
        is_flag = "walk_in" in senses("cells", column.header)
        walk_ins = [
            column.written[key]
            for key, rows in column.counts.items()
            if rows >= FEWEST_ROWS
            and (answer_of(key) == "yes" if is_flag else "walk_in" in senses("cells", key))
        ]
        if walk_ins and len(column.counts) <= _MOST_CHANNELS and not column.says("remark"):
            draft.choose("channel", column)
            draft.values["channel"] = dict.fromkeys(walk_ins, "walk_in") | {
                column.written[key]: own for key in column.counts if (own := CHANNELS.find(key))
            }
            draft.others["channel"] = ""
            return


def keep_out_remarks(draft: Draft, name: str, column: Column, other: str) -> None:
    """Let only a column's usual values through, where the desk also types free text in it."""
    personal = personal_values(draft, column)
    rare = {key for key, rows in column.counts.items() if rows < FEWEST_ROWS}
    # A lone "PTO" describes nobody, and "LUNCH" may be booked under a patient of that name.
    blocks = set(filter(is_block_word, column.counts))
    personal -= blocks - rare
    rare -= blocks
    if not personal and len(rare) <= _MOST_RARE_VALUES:
        return
    usual = (key for key, _ in column.ranked[:MOST_KEPT])
    kept = [column.written[key] for key in usual if key not in personal and key not in rare]
    draft.values[name] = {text: text for text in kept}
    draft.others[name] = other
    draft.questions[f"values.{name}"] = (
        f"Is any missing here? {column.header!r} also has free text, which could describe a "
        "patient, so only these values are stored."
    )
