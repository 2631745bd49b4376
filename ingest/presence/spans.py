"""Sets of moments, as sorted lists of spans that do not touch."""

from collections.abc import Iterable, Sequence

Span = tuple[float, float]


def union(spans: Iterable[Sequence[float]], bridge: float = 0.0) -> list[Span]:
    """Merge the spans that overlap or are at most `bridge` apart."""
    joined: list[Span] = []
    for start, end in sorted(map(tuple, spans)):
        if joined and start - joined[-1][1] <= bridge:
            joined[-1] = (joined[-1][0], max(joined[-1][1], end))
        else:
            joined.append((start, end))
    return joined


def within(spans: Iterable[Span], start: float, end: float) -> list[Span]:
    if end < start:
        return []
    return [
        (max(first, start), min(last, end)) for first, last in spans if first < end and last > start
    ]


def without(spans: Iterable[Span], holes: Sequence[Span]) -> list[Span]:
    left = []
    for start, end in spans:
        for first, last in within(holes, start, end):
            left.append((start, first))
            start = last
        left.append((start, end))
    return [(start, end) for start, end in left if start < end]


def covers(spans: Iterable[Span], start: float, end: float) -> bool:
    return any(first <= start and end <= last for first, last in spans)


def duration(spans: Iterable[Span]) -> float:
    return sum(end - start for start, end in spans)
