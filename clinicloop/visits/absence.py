"""Whether silence about a booked patient shows that they stayed away."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from clinicloop.booking.bookings import HOLDS_SLOT
from clinicloop.common.time_spans import HOUR, MINUTE
from clinicloop.visits.evidence import Case
from clinicloop.visits.stages import Event
from ingest.presence.results import ZoneUptime
from ingest.presence.spans import Span, covers, union, within

# Around an appointment's start: when no outage may be known, and when the watch must be proven.
_EARLY, _LATE = 15 * MINUTE, HOUR
DUE_WITHIN = 15 * MINUTE  # after the start, by when a patient should have been noticed
STAGE_SILENCE = 45 * MINUTE  # a stage feed has no heartbeat; its events are the proof
_MISTAKEN_IDENTITY = HOUR  # an unexplained visit this near may be the missing patient's


class Coverage(NamedTuple):
    """When stage events and readers would have noticed one calendar's patients on one day."""

    proofs: list[list[list[Span]]]  # any one will do, if all of its sources were up
    down: list[Span]
    unexplained: list[float]  # times of visits that no appointment explains

    def proves_no_show(self, start: float) -> bool:
        """Whether a patient booked for then would have been noticed, had they come."""
        due = start + DUE_WITHIN
        return (
            any(all(covers(up, due, due) for up in sources) for sources in self.proofs)
            and not within(self.down, start - _EARLY, start + _LATE)
            and not any(abs(time - start) <= _MISTAKEN_IDENTITY for time in self.unexplained)
        )


def coverage_of(
    cases: Sequence[Case],
    unexplained: Sequence[Case],
    events: Sequence[Event],
    zones: Mapping[str, ZoneUptime],
    feed_gaps: Sequence[Span],
) -> Coverage:
    """A day's coverage. A source that saw under half of the patients expected gives none."""
    expected = [case for case in cases if case.status in HOLDS_SLOT]
    proofs = []
    down = list(feed_gaps)
    if 2 * sum(bool(case.events) for case in expected) >= len(expected):
        proofs.append([union(((event.time, event.time) for event in events), STAGE_SILENCE)])
    if 2 * sum(bool(case.episodes) for case in expected) >= len(expected):
        for kind in ("desk", "waiting_room", "exam_room"):
            watches = [watch for watch in zones.values() if watch.kind == kind]
            # A badge heard only at a desk may be lying in its drawer, so a desk proves nothing.
            if watches and kind != "desk":
                proofs.append([watch.up for watch in watches])
            down += [span for watch in watches for span in watch.down]
    return Coverage(proofs, down, [case.start for case in unexplained])
