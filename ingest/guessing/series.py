"""Which visits are booked as a series, such as six a week apart."""

from collections import defaultdict
from collections.abc import Collection

from ingest.guessing.draft import Draft
from ingest.guessing.patients import patient_columns

_STEPS = (7, 14, 28)  # days
_FEWEST_SERIES, _FEWEST_VISITS = 3, 3


def guess_series_id(draft: Draft) -> None:
    """Choose the column that joins a series. Its header must say so, or it may be the patient's."""
    patients = {key for column in patient_columns(draft) for key in column.counts}
    for column in draft.free():
        if not column.says("series") or column.says("patient", "name", "remark", "kind"):
            continue
        keys = column.counts.keys()
        is_id = all(any(map(str.isdigit, key)) and " " not in key for key in keys)
        joined = [rows for key, rows in column.rows.items() if key and len(rows) > 1]
        is_apart = all(
            len({start.date() for row in rows if (start := draft.starts[row])}) > 0.7 * len(rows)
            for rows in joined
        )
        # A visit's number within its series, or a flag, joins nothing.
        is_count = all(key.isdigit() and int(key) <= len(keys) for key in keys) and (
            column.counts["1"] > 2 * min(column.counts.values()) or len(keys) <= 12
        )
        if is_id and joined and is_apart and not is_count and len(keys & patients) < len(keys) / 2:
            question = (
                f"Does this join the visits of a series? It has {len(joined):,} of them, and no "
                "visit of one is offered an earlier day alone."
            )
            draft.choose("series_id", column, question=question)
            return


def series_lengths(draft: Draft) -> dict[str, float]:
    """The mean visits in a series, for each visit type whose visits mostly come in one."""
    kind = draft.column("complaint")
    # Without a patient's number, the visits that were booked at one moment stand for a patient's.
    asked = [each for each in draft.chosen.get("requested_at", ()) if ":" in "".join(each.counts)]
    patient = max(patient_columns(draft) or asked, key=lambda each: len(each.counts), default=None)
    found = {}
    for key, rows in kind.rows.items() if kind and patient else ():
        days: defaultdict[str, set[int]] = defaultdict(set)
        for row in rows:
            if patient and patient.keys[row] and (start := draft.starts[row]):
                days[patient.keys[row]].add(start.toordinal())
        lengths = {
            step: [len(own) for own in days.values() if _keeps(own, step)] for step in _STEPS
        }
        kept = max(lengths.values(), key=sum)
        if len(kept) >= _FEWEST_SERIES and sum(kept) >= 0.7 * len(rows):
            found[key] = sum(kept) / len(kept)
    return found


def _keeps(days: Collection[int], step: int) -> bool:
    """Whether most of a patient's days are a step apart, give or take one, and not daily."""
    followed = sum(any(day + step + slip in days for slip in (-1, 0, 1)) for day in days)
    is_sparse = len(days) <= 3 * len({day // step for day in days})
    return len(days) >= _FEWEST_VISITS and followed >= 0.6 * (len(days) - 1) and is_sparse
