"""When a gap between two figures is beyond chance: the one rule of pages, alerts and the gate."""

from enum import Enum
from typing import NamedTuple, Self

CONFIDENCE = 0.9
"""That of every interval around a gap."""
ERRORS_IN_A_MARGIN = 1.645  # the normal distribution's, at that confidence


class Level(Enum):
    """How sure a gap must be, as the number of margins by which it must clear zero."""

    CLEAR = 1.0
    """The 90% interval leaves out zero. This is what "beyond chance" means on a page."""
    STRICT = 3 / ERRORS_IN_A_MARGIN
    """Three standard errors, for what alerts a person, holds a night or replaces a policy.

    Such tests run unattended on many figures, and at `CLEAR` one in ten would fire by luck.
    """


class Gap(NamedTuple):
    """A difference between two figures, and its margin: half the width of its 90% interval."""

    value: float
    margin: float

    @classmethod
    def of(cls, value: float, standard_error: float, samples: int | None = None) -> Self:
        """An error that was measured on few `samples` is itself unsure, so it widens the margin."""
        if samples is None:
            return cls(value, ERRORS_IN_A_MARGIN * standard_error)
        from scipy.special import stdtrit  # slow to import, and `status` does without

        return cls(value, float(stdtrit(samples - 1, (1 + CONFIDENCE) / 2)) * standard_error)

    def is_beyond_chance(self, level: Level = Level.CLEAR, least: float = 0.0) -> bool:
        """Whether the gap clears zero on either side, and is larger than `least`."""
        return bool(abs(self.value) > max(level.value * self.margin, least))
