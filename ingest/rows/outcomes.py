"""A row's status, where it carries a note or is spread over several columns."""

import re

from ingest.mapping import Options, value_key
from ingest.records import BLOCK_STATUSES, STATUSES
from ingest.rows.columns import OUTCOME_FLAGS
from ingest.values.fields import FieldError, Vocabulary, is_missing
from ingest.values.reasons import heads, says_missed

_ANSWERS = Vocabulary(
    "", {"yes": "y true t 1 x ja oui si sim wahr vrai", "no": "n false f 0 nein nee non nao falsch"}
)
_DID_NOT_HAPPEN = ("cancelled", "noshow", "left")


def without_note(text: str, options: Options) -> str | None:
    """The status that a text such as "Cancelled - rang at 9" begins with."""
    for head, note, is_marked in heads(text):
        listed = STATUSES.find(options.meaning("status", [head]))
        # A space alone parts too little: "Left message" and "Seen elsewhere" are other statuses.
        if status := listed or STATUSES.find(head):
            if not is_marked and listed not in ("cancelled", "noshow"):
                continue
            if status in ("cancelled", "booked") and says_missed(note):
                return "noshow"
            noted = STATUSES.find(note)
            return noted if noted in _DID_NOT_HAPPEN and status != "noshow" else status
    return None


def outcome(fields: dict[str, object], status_cell: object) -> object:
    """The status that a row's status, flags and cancellation come to. Takes those out of it."""
    reason = str(fields.pop("cancel_reason", None) or "")
    status = _flagged(fields, status_cell)
    if reason and STATUSES.find(status) == "cancelled":
        meant = "noshow" if says_missed(reason) else STATUSES.find(reason)
        return meant if meant in _DID_NOT_HAPPEN else status
    return status


def _flagged(fields: dict[str, object], status_cell: object) -> object:
    is_block = says_blocked(fields)
    flags = {flag: fields.pop(flag) for flag in OUTCOME_FLAGS if flag in fields}
    status = fields.get("status")
    # A column of yes and no cannot say that a visit was cancelled, so the time of that does.
    says_all = status_cell is not None and not _ANSWERS.find(value_key(status_cell))
    if fields.get("cancelled_at") and (is_missing(status_cell) or not says_all):
        return "unblocked" if is_block else "cancelled"
    if is_block:
        is_off = STATUSES.find(status) in ("cancelled", "unblocked")
        return "unblocked" if is_off or _is_set("is_cancelled", flags) else "blocked"
    if flag := next((flag for flag in flags if _is_set(flag, flags)), None):
        return OUTCOME_FLAGS[flag]
    return "booked" if flags and is_missing(status) else status


def _is_set(flag: str, fields: dict[str, object]) -> bool:
    if is_missing(cell := fields.get(flag)):
        return False
    answer = _ANSWERS.find(text := value_key(cell))
    if answer is None and not re.search(r"\d[-/.:]\d|\d{8}", text):
        raise FieldError(flag, "is not yes, no or a time", cell)
    return answer != "no"


def says_blocked(fields: dict[str, object]) -> bool:
    return _is_set("is_blocked", fields) or STATUSES.find(fields.get("status")) in BLOCK_STATUSES
