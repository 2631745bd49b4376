"""The stage that each visit has reached: by its record, else its stage events, else its badge."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

from clinicloop.booking.day_state import Stage
from clinicloop.common.time_spans import HOUR, MINUTE
from clinicloop.flow.badges import Whereabouts
from clinicloop.visits.assemble import stage_times
from clinicloop.visits.evidence import Case
from clinicloop.visits.lengths import Measured, consult_start, reported_times
from clinicloop.visits.stages import JITTER, first_time
from ingest.presence.spans import Span

STAGES: tuple[Stage, ...] = ("check_in", "roomed", "consult_start", "consult_end", "check_out")
_LONGEST_STAGE = 4 * HOUR
_USUAL_BOOKING = 15 * MINUTE
_SHORTEST_VISIT = 10 * MINUTE  # from the desk to the end
_SHORTEST_CONSULTATION = 5 * MINUTE


@dataclass(slots=True, eq=False)
class VisitProgress:
    """When one visit reached each of its stages so far."""

    case: Case
    badge: Whereabouts | None
    times: dict[Stage, float] = field(default_factory=dict)
    by_room: bool = False  # only time in the room says that the consultation has begun
    by_status: bool = False  # only the time of its status says that there was a consultation

    @property
    def stage(self) -> Stage | None:
        """The furthest stage reached: a clerk's late click takes nobody back to the desk."""
        return next((stage for stage in STAGES[::-1] if stage in self.times), None)

    @property
    def is_inside(self) -> bool:
        return self.stage in ("check_in", "roomed", "consult_start")

    def note(self, stage: Stage, time: float | None) -> None:
        """Records when a stage began, unless a better source already has."""
        if time is not None:
            self.times.setdefault(stage, time)


def progress_of(
    case: Case, badge: Whereabouts | None, measured: Measured | None, moment: float
) -> VisitProgress:
    progress = VisitProgress(case, badge)
    _by_events(progress)
    if badge:
        _by_badge(progress, badge, measured, moment)
    _by_status(progress)
    _time_out(progress, moment)
    return progress


def _time_out(progress: VisitProgress, moment: float) -> None:
    stage = progress.stage
    if stage and progress.is_inside and moment - progress.times[stage] > _LONGEST_STAGE:
        progress.note("check_out", progress.times[stage])


def _by_events(progress: VisitProgress) -> None:
    case = progress.case
    progress.note("consult_start", consult_start(case))
    progress.note("consult_end", reported_times(case)[1])
    for stage in ("check_in", "roomed"):
        progress.note(stage, case.arrival_time(stage))
    latest = {event.stage: event.time for event in case.events}
    resumed = latest.get("consult_start", -inf)
    if latest.get("consult_end", -inf) > resumed:
        progress.note("consult_end", latest["consult_end"])
    if "check_out" in latest and latest["check_out"] > resumed - JITTER:
        progress.note("check_out", latest["check_out"])


def _by_badge(
    progress: VisitProgress, badge: Whereabouts, measured: Measured | None, moment: float
) -> None:
    episodes = progress.case.episodes
    progress.note("check_in", stage_times(progress.case)[0])
    progress.note("roomed", next((each.start for each in episodes if each.roomed), None))
    if not progress.times:
        progress.note("check_in", episodes[0].start)
    began = progress.times.get("consult_start")
    if measured and measured.source in ("badges", "room"):
        progress.by_room = began is None and measured.source == "room"
        progress.note("consult_start", measured.length.start)
        if not badge.attended if measured.source == "badges" else badge.left is not None:
            progress.note("consult_end", min(measured.length.end, moment))
    elif began is not None and badge.left is not None and badge.left > began:
        progress.note("consult_end", min(badge.left, moment))
    if badge.gone and badge.left and badge.left > max(progress.times.values()) - JITTER:
        progress.note("check_out", min(badge.left, moment))


def _by_status(progress: VisitProgress) -> None:
    """Practice systems send `fulfilled` for an arrival too, so its time says which is meant."""
    case, times = progress.case, progress.times
    record = case.scheduled.record if case.scheduled else None
    if record is None or record.status != "fulfilled" or record.updated_at is None:
        return
    stamp = record.updated_at.timestamp()
    if "consult_start" in times:
        over = stamp > times["consult_start"] + JITTER
    else:
        length = MINUTE * record.booked_minutes if record.booked_minutes else _USUAL_BOOKING
        over = stamp >= max(case.start + length, min(times.values(), default=0) + _SHORTEST_VISIT)
    billed = record.revenue is not None or record.diagnosis is not None
    badge = progress.badge
    heard = badge and badge.left is None and (badge.attended or progress.stage == "check_in")
    if (
        over or (billed and stamp > min(times.values(), default=case.start) + JITTER)
    ) and not heard:
        progress.by_status = not billed and progress.stage in (None, "check_in", "roomed")
        progress.note("consult_end", stamp)
    elif not times:
        progress.note("check_in", stamp)


def limit_to_providers(
    parties: Sequence[Sequence[VisitProgress]], providers: int, moment: float, *, badged: bool
) -> None:
    """Corrects those who only seem to have met a provider, since each sees one party at a time.

    A party is a patient, or those of a group session. `badged` says that the calendar's providers
    have badges.
    """
    firsts = [
        min(party, key=lambda each: each.times.get("consult_start", inf)) for party in parties
    ]
    before = [dict(first.times) for first in firsts]
    _limit(firsts, providers, moment, badged=badged)
    for party, first, times in zip(parties, firsts, before, strict=True):
        for other in (each for each in party if each is not first):
            if other.by_room and "consult_start" in times.keys() - first.times.keys():
                del other.times["consult_start"]
            if other.stage == "consult_start" and "consult_end" not in times:
                other.note("consult_end", first.times.get("consult_end"))


def _limit(visits: Sequence[VisitProgress], providers: int, moment: float, *, badged: bool) -> None:
    by_room = [each for each in visits if each.by_room]
    # Before the day's first consultation, a provider's badge looks as if it were not worn.
    unworn = not badged or any("consult_end" in each.times for each in by_room)
    in_rooms = sorted((each for each in by_room if each.is_inside), key=_began)
    for waiting in in_rooms[providers if unworn else 0 :]:
        del waiting.times["consult_start"]

    under_way: list[VisitProgress] = []
    for visit in sorted(
        (each for each in visits if "consult_start" in each.times and not each.by_room), key=_began
    ):
        began = _began(visit)
        under_way = [each for each in under_way if _ended(each) > began]
        # Consultations that begin together are one family's, so neither ends the other.
        earlier = [each for each in under_way if _began(each) < began - JITTER]
        unended = [each for each in earlier if _ended(each) == inf and not _resumed(each, visit)]
        for missed in unended[: max(len(earlier) + 1 - providers, 0)]:
            missed.note("consult_end", began)
        under_way.append(visit)

    busy = [(_began(each), _ended(each)) for each in visits if "consult_start" in each.times]
    for visit in (each for each in visits if each.by_status):
        stamp = visit.times["consult_end"]
        came = min(visit.times.values()) if len(visit.times) > 1 else visit.case.start
        if not _had_a_gap(busy, providers, (came, stamp)):
            del visit.times["consult_end"]
            if not visit.times:
                visit.note("check_in", stamp)
            _time_out(visit, moment)


def _had_a_gap(busy: Sequence[Span], providers: int, during: Span) -> bool:
    """Whether some provider was free for long enough to have seen somebody unreported."""
    first, last = during[0], during[1] - _SHORTEST_CONSULTATION
    return any(
        sum(began < free + _SHORTEST_CONSULTATION and ended > free for began, ended in busy)
        < providers
        for free in (first, *(ended for _, ended in busy if first < ended <= last))
    )


def _began(visit: VisitProgress) -> float:
    return visit.times["consult_start"]


def _ended(visit: VisitProgress) -> float:
    return visit.times.get("consult_end", visit.times.get("check_out", inf))


def _resumed(visit: VisitProgress, other: VisitProgress) -> bool:
    """Whether its provider is known to have been with it since the other visit began."""
    if visit.badge and visit.badge.attended:
        return not (other.badge and other.badge.zone == visit.badge.zone)
    return (first_time(visit.case.events[::-1], "consult_start") or -inf) > _began(other)
