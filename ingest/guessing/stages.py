"""Which stamps are the arrival, and the start and end of the consultation."""

import math
from itertools import combinations, pairwise
from statistics import median

from ingest.guessing.columns import Column, share
from ingest.guessing.draft import Candidate, Draft

# What each role of a header counts for. Any other role rules a stamp out.
_ROLES: dict[str, dict[str | None, float]] = {
    "arrived_at": {"arrived": 3, None: 0.3},
    "consult_start": {"seen": 3, "start": 3, None: 1},
    "consult_end": {"end": 3, "departed": 1.5, None: 1},
}
_SHAPES = (
    ("arrived_at",),
    ("consult_start",),
    ("arrived_at", "consult_start"),
    ("consult_start", "consult_end"),
    tuple(_ROLES),
)
_MOST_STAMPS, _MOST_ROWS = 9, 2000


def guess_stages(draft: Draft) -> None:
    """Try the stamps as each stage, in the order in which they fall."""
    usual = {c: median(m for m in own if m is not None) for c, own in draft.stamps.items()}
    stamps = sorted(usual, key=usual.__getitem__)[:_MOST_STAMPS]
    start, provider = draft.chosen["start"], draft.column("calendar")
    diary = draft.diary(provider)[:_MOST_ROWS] if stamps else []
    gaps = [
        (b - a).seconds / 60 for (_, a, _), (_, b, _) in pairwise(diary) if a.date() == b.date()
    ]
    pace = median(list(filter(None, gaps)) or [15])

    def fit(name: str, column: Column) -> float:
        named = _ROLES[name].get(column.role, -math.inf) - 5 * column.says("other_step")
        if column in start:  # the start is itself a stamp
            return min(named, 0.4) if name == "consult_start" else -math.inf
        if name == "arrived_at":
            return named + 1.2 * (usual[column] < 0)
        return named + column.says("provider", "appointment") - (usual[column] < 0) / 2

    def spans(first: Column, last: Column) -> list[tuple[str, float, float]]:
        stamped = (
            (w, at, draft.stamps[first][row], draft.stamps[last][row]) for w, at, row in diary
        )
        return sorted(
            (who, at.toordinal() * 1440 + at.hour * 60 + at.minute + began, ended - began)
            for who, at, began, ended in stamped
            if began is not None and ended is not None
        )

    def candidate(stages: dict[str, Column]) -> Candidate:
        score, gives = sum(fit(*each) for each in stages.items()), "no lengths"
        for first, last in pairwise(stages.values()) if score > 0 else ():
            visits = spans(first, last)
            if share(minutes >= 0 for _, _, minutes in visits) < 0.8:
                score = 0
            elif last is stages.get("consult_end"):
                length = max(median(minutes for _, _, minutes in visits), 0.01)
                clash = share(a[0] == b[0] and a[1] + a[2] > b[1] + 2 for a, b in pairwise(visits))
                # A consultation fills much of the time to the next, and does not run into it.
                score += 0.75 - max(math.log(pace / length), 0) - 2 * clash * bool(provider)
                score -= (stamps.index(last) - stamps.index(first) - 1) / 2
                score *= length >= min(pace / 5, 5)
                gives = f"visits of {length:.0f} minutes"
        fields = {name: start if each in start else (each,) for name, each in stages.items()}
        doubt = None
        if not all(each.role in ("arrived", "seen", "start", "end") for each in stages.values()):
            held = ", ".join(f"{each.header!r} as {name}" for name, each in stages.items())
            doubt = f"Is it right to read {held}? That gives {gives}."
        is_idle = [*stages.values()][-1] in start
        return Candidate(0 if is_idle else score, fields, gives, doubt)

    draft.judge(
        candidate(dict(zip(shape, columns, strict=True)))
        for shape in _SHAPES
        for columns in combinations(stamps, len(shape))
    )
    if "consult_end" not in draft.chosen and not set(stamps).isdisjoint(draft.unread()):
        draft.questions["columns.consult_end"] = (
            "Do two columns tell when the consultation began and ended? No two seem to."
        )
