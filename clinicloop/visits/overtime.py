"""A real day's overtime, as the simulators count it."""

from collections.abc import Sequence
from itertools import pairwise

from clinicloop.settings.calendars import Opening


def overtime_minutes(opening: Opening, consultations: Sequence[tuple[float, float]]) -> float:
    """Work in a break, and the time after closing until each provider's last visit ends.

    Each consultation is the minutes after midnight at which it began and ended.
    """
    sessions = opening.sessions
    last_ends = sorted(ended for _, ended in consultations)[-opening.providers :]
    in_breaks = sum(
        max(min(ended, resumes) - max(began, pauses), 0)
        for (_, pauses), (resumes, _) in pairwise(sessions)
        for began, ended in consultations
    )
    return in_breaks + sum(max(ended - sessions[-1][1], 0) for ended in last_ends)
