"""How a day's clock times map onto the solver's slots, ticks and steps."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import lru_cache
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from clinicloop.settings.hours import Spans

TICK_MINUTES = 5


def clock(minute: float) -> str:
    return f"{int(minute) // 60:02}:{int(minute) % 60:02}"


def span_text(span: tuple[int, int]) -> str:
    """Minutes from and up to, as clinic.toml writes them: "08:00-12:00"."""
    return "-".join(map(clock, span))


class DayLayout(BaseModel):
    """A day's slots and staff. Slot d starts `slot_starts[d - 1]` local minutes after midnight."""

    model_config = ConfigDict(frozen=True)

    providers: int
    slot_minutes: int
    ticks_per_slot: int
    slot_starts: tuple[int, ...]
    closed_slots: tuple[int, ...]

    @classmethod
    def of_sessions(
        cls, sessions: Sequence[tuple[int, int]], slot_minutes: int, providers: int
    ) -> Self:
        """Lays out sessions. Each starts a slot; a break is the nearest whole number of slots."""
        starts: list[int] = []
        closed: list[int] = []
        for opens, closes in sessions:
            if starts:
                break_start = starts[-1] + slot_minutes
                count = round((opens - break_start) / slot_minutes)
                for index in range(count):
                    starts.append(break_start + index * (opens - break_start) // count)
                    closed.append(len(starts))
            starts.extend(range(opens, closes - slot_minutes + 1, slot_minutes))
        return cls(
            providers=providers,
            slot_minutes=slot_minutes,
            # At least two, so that a visit can be shorter than a slot.
            ticks_per_slot=max(2, round(slot_minutes / TICK_MINUTES)),
            slot_starts=tuple(starts),
            closed_slots=tuple(closed),
        )

    @property
    def tick_minutes(self) -> float:
        return self.slot_minutes / self.ticks_per_slot

    @property
    def closing_minute(self) -> int:
        return self.slot_starts[-1] + self.slot_minutes

    @property
    def sessions(self) -> Spans:
        """The stretches of open slots that follow each other without a break."""
        found: list[tuple[int, int]] = []
        for slot, start in enumerate(self.slot_starts, 1):
            if slot not in self.closed_slots:
                opens = found.pop()[0] if found and found[-1][1] == start else start
                found.append((opens, start + self.slot_minutes))
        return tuple(found)

    def slots_taken(self, minutes: float) -> int:
        """How many slots a desk would give a visit of this length."""
        return _whole_slots(minutes / self.slot_minutes)

    def slots_begun(self, minute: float) -> int:
        """How many slots have begun. One that starts at this very minute can still be offered."""
        return bisect_left(self.slot_starts, minute)

    def slots_passed(self, minute: float) -> int:
        """`slots_begun`, but before opening it is negative: the whole slots' time still to go."""
        return self.slots_begun(minute) or -int((self.slot_starts[0] - minute) // self.slot_minutes)

    def slots_shut(self, hours: Spans, blocked: Spans) -> frozenset[int]:
        """The open slots that do not lie within `hours`, or that reach into `blocked` time."""
        return _slots_shut(self, tuple(hours), tuple(blocked))

    def slot_of(self, minute: float) -> int:
        """The slot that a booking falls in; one outside the hours burdens the nearest slot."""
        return max(1, bisect_right(self.slot_starts, minute))


@lru_cache(maxsize=4096)
def _slots_shut(layout: DayLayout, hours: Spans, blocked: Spans) -> frozenset[int]:
    length = layout.slot_minutes
    return frozenset(
        slot
        for slot, start in enumerate(layout.slot_starts, 1)
        if slot not in layout.closed_slots
        if not any(opens <= start <= closes - length for opens, closes in hours)
        or any(first - length < start < end for first, end in blocked)
    )


@lru_cache(maxsize=1024)
def _whole_slots(length: float) -> int:
    from solver.simulation.counting_rules import nominal_slots  # brings in Numba

    return int(nominal_slots(np.array(length)))


class Timeline(BaseModel):
    """A single-day policy's steps: `advance_steps` for the days before, then the day's own."""

    model_config = ConfigDict(frozen=True)

    advance_steps: int
    advance_requests: float
    days_ahead: tuple[float, ...]
    """The share of advance requests made that many days ahead; the last, or more."""
    days_ahead_assumed: bool

    def advance_step(self, days_ahead: int | None, advance_bookings: int) -> int:
        """The step by which as large a share of advance requests has come."""
        come = 0.0
        if days_ahead is not None and self.days_ahead:
            index = min(days_ahead, len(self.days_ahead) - 1)
            come = sum(self.days_ahead[index + 1 :]) + self.days_ahead[index] / 2
        if (days_ahead is None or self.days_ahead_assumed) and self.advance_requests > 0:
            # With no real timing to go by, the bookings show how far demand has got.
            come = max(come, advance_bookings / self.advance_requests)
        return min(int(come * self.advance_steps), self.advance_steps - 1)
