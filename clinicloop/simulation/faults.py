"""What goes wrong between a badge and the broker."""

from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any, NamedTuple, Self


class Outage(NamedTuple):
    """A time when a reader sends nothing. If it is `announced`, the broker sends its will."""

    start: datetime
    end: datetime
    reader: str | None = None  # all of them
    announced: bool = False


@dataclass(frozen=True)
class Faults:
    """How often each fault happens, as a share from 0 to 1 unless its name says otherwise."""

    lost: float = 0.16  # of reads
    wrong_room: float = 0.05  # of reads: heard next door instead, 20 dB weaker
    weak_tags: float = 0.05  # of patients' badges: read a tenth as often
    flapping: float = 0.05  # of stays in exam rooms: two rooms take turns for up to 90 s
    strays: float = 0.05  # of stays: one more read there, 5 to 90 minutes later
    reused: float = 0.3  # of patients: given the badge that came back last
    taken_home: float = 0.02  # of patients: the badge is back one to seven days later
    drop_box: float = 0.25  # of badges handed back: heard at the exit until reused or closing
    left_in_room: float = 0.005  # of patients seen: the badge lies in the room until closing
    skew_seconds: float = 14.0  # by which the last exam room's reader runs ahead
    absurd_clocks: float = 0.01  # of a reader's days: in the year 2000 for 10 to 40 minutes
    short_outages: float = 0.01  # of a reader's days: down for 10 to 40 minutes
    overflows: float = 0.01  # of an Impinj reader's days: it reports 2 to 10 minutes purged
    outages: tuple[Outage, ...] = ()

    @classmethod
    def only(cls, **chosen: Any) -> Self:
        """No faults but those named."""
        none: dict[str, Any] = {each.name: 0.0 for each in fields(cls) if each.name != "outages"}
        return cls(**none | chosen)
