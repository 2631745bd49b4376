"""How often a caller may ask, and an address may give a wrong token. Each server counts alone."""

import math
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

from cachetools import TTLCache

FAILURE_SECONDS = 300
_MOST_COUNTED = 100_000


@dataclass
class _Period:
    ends_at: float
    count: int = 0
    marks: set[Hashable] = field(default_factory=set)


class Tally:
    """Counts each key's events within a period that begins with its first."""

    def __init__(self, seconds: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._seconds, self._clock = seconds, clock
        self._periods = TTLCache[Hashable, _Period](_MOST_COUNTED, seconds, clock)

    def add(self, key: Hashable, mark: Hashable = None) -> None:
        """Counts an event. Those that have the same `mark` count once."""
        if (period := self._periods.get(key)) is None:
            period = self._periods[key] = _Period(self._clock() + self._seconds)
        if mark is None or mark not in period.marks:
            period.count += 1
            period.marks.add(mark)

    def seconds_to_wait(self, key: Hashable, limit: int) -> int:
        """Zero while the key has had fewer than `limit` events."""
        period = self._periods.get(key)
        if period is None or period.count < limit:
            return 0
        return max(1, math.ceil(period.ends_at - self._clock()))
