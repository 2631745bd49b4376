"""A provider's day as a column of the diary, with each visit drawn to its expected length."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

from clinicloop.booking.layout import DayLayout


@dataclass
class Block:
    """One visit in a diary column. Times are minutes after midnight; lanes share the width."""

    start: int
    minutes: float
    kind: Literal["booked", "trial", "offer"]
    title: str
    lane: int = 0
    lanes: int = 1


class DiaryColumn(NamedTuple):
    calendar: str
    day: date
    sessions: list[tuple[int, int]]
    blocks: list[Block]


def diary_column(
    calendar: str, day: date, layout: DayLayout, blocks: Iterable[Block]
) -> DiaryColumn:
    sessions: list[tuple[int, int]] = []
    for slot, start in enumerate(layout.slot_starts, 1):
        if slot not in layout.closed_slots:
            opens = sessions.pop()[0] if sessions and sessions[-1][1] == start else start
            sessions.append((opens, start + layout.slot_minutes))
    return DiaryColumn(calendar, day, sessions, in_lanes(blocks, layout.slot_minutes / 3))


def in_lanes(blocks: Iterable[Block], slack: float) -> list[Block]:
    """Put blocks that overlap by more than `slack` minutes side by side, in order of start."""
    ordered = sorted(blocks, key=lambda block: (block.start, block.kind == "offer"))
    together: list[Block] = []
    ends: list[float] = []
    for block in ordered:
        if all(end <= block.start for end in ends):
            together, ends = [], []
        block.lane = next((n for n, end in enumerate(ends) if end <= block.start), len(ends))
        ends[block.lane : block.lane + 1] = [block.start + max(block.minutes - slack, 1)]
        together.append(block)
        for each in together:
            each.lanes = len(ends)
    return ordered
