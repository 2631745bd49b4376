"""Stage events: loading them, cutting a badge's into visits, and measuring a consultation."""

from collections.abc import Sequence
from typing import NamedTuple

from clinicloop.common.time_spans import MINUTE, VISIT_REACH
from clinicloop.visits.appointments import Scheduled
from clinicloop.visits.badge_reuse import LATEST, Piece
from clinicloop.warehouse.database import Connection
from clinicloop.warehouse.records.queries import select_stage_events
from ingest.presence.results import Length

_STEP = {"check_in": 0, "roomed": 1, "consult_start": 2, "consult_end": 3, "check_out": 4}
# Two sensors' clocks disagree, and one sensor may fire twice.
JITTER = 2 * MINUTE


class Event(NamedTuple):
    time: float
    step: int
    stage: str
    appointment_id: str
    tag: str


def load_events(connection: Connection, since: float, until: float) -> list[Event]:
    return sorted(
        Event(time.timestamp(), _STEP[stage], stage, appointment_id, tag)
        for time, stage, appointment_id, tag in select_stage_events(connection, since, until)
    )


def with_arrivals(events: Sequence[Event], scheduled: Sequence[Scheduled]) -> Sequence[Event]:
    """A record's `arrived_at` is a check-in, unless it is left over from before a move."""
    arrivals = [
        Event(time, _STEP["check_in"], "check_in", record.appointment_id, "")
        for start, record in scheduled
        if record.arrived_at and abs((time := record.arrived_at.timestamp()) - start) < VISIT_REACH
    ]
    return sorted([*events, *arrivals]) if arrivals else events


def first_time(events: Sequence[Event], stage: str) -> float | None:
    return next((event.time for event in events if event.stage == stage), None)


def consultation(events: Sequence[Event]) -> Length | None:
    """The sum over starts and their ends. A start with no end adds nothing, and censors."""
    spans = []
    began = None
    # At one moment, an end comes before the start that resumes the consultation.
    for event in sorted(events, key=lambda event: (event.time, -event.step)):
        if event.stage == "consult_start" and began is None:
            began = event.time
        elif event.stage == "consult_end" and began is not None:
            spans.append((began, event.time))
            began = None
    if not spans:
        return None
    seconds = sum(end - start for start, end in spans)
    return Length(seconds, spans[0][0], spans[-1][1], censored=began is not None)


def cut_badge_events(
    events: Sequence[Event], handouts: Sequence[float]
) -> tuple[list[list[Event]], list[Piece]]:
    """Cuts one badge's events at each known handout, and wherever the stages start over."""
    runs: list[list[Event]] = []
    fresh = []
    for previous, event in zip([None, *events], events, strict=False):
        if previous is None or any(previous.time < time <= event.time for time in handouts):
            fresh.append(True)
        elif _starts_over(previous, event):
            checks_in = event.stage == "check_in" and previous.stage != "check_in"
            fresh.append(checks_in or previous.stage == "check_out")
        else:
            runs[-1].append(event)
            continue
        runs.append([event])
    return runs, list(map(_piece, runs, fresh))


def _starts_over(previous: Event, event: Event) -> bool:
    pause = event.time - previous.time
    if event.step > previous.step:
        return pause > LATEST
    return pause > JITTER or event.step < _STEP["consult_end"] <= previous.step


def _piece(run: list[Event], fresh: bool) -> Piece:
    inside = [event for event in run if event.stage not in ("check_in", "check_out")]
    return Piece(run[0].time, run[-1].time, (inside or run)[0].time, fresh, minor=not inside)
