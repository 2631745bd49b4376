"""When each patient will be seen, from playing the rest of the day many times.

A free provider takes a patient who is in a room, else the earliest appointment among those who are
there. Every draw is conditional on what has been seen: how long a visit has lasted, how late a
patient already is, how long a provider has kept someone waiting.
"""

import zlib
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from clinicloop.booking.beliefs import Beliefs, Floats
from clinicloop.booking.day_state import DayState, VisitState

DRAWS = 200
WAITING = ("check_in", "roomed")
BEGUN = ("consult_start", "consult_end", "check_out")
_LIKELY = (0.1, 0.5, 0.9)
# A patient whom so many later ones have overtaken has probably gone, and delays nobody.
_OVERTAKEN_BY = 3
# A provider who has been free for so long has nobody waiting.
_IDLE_MINUTES = 5
# Nobody is taken from further down the list than this, for each provider. It bounds the work.
_REACH = 12


class Start(NamedTuple):
    """When a consultation begins if the patient comes: the median and an 80% interval."""

    expected: datetime
    earliest: datetime
    latest: datetime


class DayForecast(NamedTuple):
    behind_minutes: int | None
    """The longest expected wait among those who are due or here, and the next; None if not live."""
    expected_finish: datetime | None
    starts: dict[str, Start]  # by appointment id, of those whose consultation has not begun


class _Luck(NamedTuple):
    """A patient's exponential draws, which they keep so that a forecast does not jitter."""

    attendance: Floats
    lateness: Floats
    length: Floats
    turnaround: Floats


@lru_cache(maxsize=2048)
def _luck(name: str) -> _Luck:
    evenly = np.tile(-np.log((np.arange(DRAWS) + 0.5) / DRAWS), (len(_Luck._fields), 1))
    rng = np.random.default_rng(zlib.crc32(name.encode(errors="replace")))
    return _Luck(*rng.permuted(evenly, axis=1))


class Turn(NamedTuple):
    """A patient who is still to be seen. Times are minutes from now, and arrays hold the draws."""

    visit: VisitState
    booked: float
    due: Floats  # waiting counts from the later of the appointment and the arrival
    ready: Floats
    length: Floats  # 0 where the patient does not come
    turnaround: Floats


class RestOfDay:
    """The visits still to come. A day that is not live is played from opening, on its bookings."""

    def __init__(self, state: DayState, beliefs: Beliefs) -> None:
        self.state, self.beliefs = state, beliefs
        self._zone = beliefs.sessions[0][0].tzinfo if beliefs.sessions else state.at.tzinfo
        self._now = 0.0 if state.live else -np.inf
        self._opens = [self.minutes_to(opens) for opens, _ in beliefs.sessions]
        self._begun = [each for each in state.visits if state.live and each.stage in BEGUN]
        turns = [
            self.turn(each) for each in state.visits if not state.live or each.stage not in BEGUN
        ]
        self.turns = sorted(turns, key=self._order)
        self._ends, self._free = self._providers()

    def minutes_to(self, moment: datetime) -> float:
        return (moment.timestamp() - self.state.at.timestamp()) / 60

    def moment(self, minutes: float) -> datetime:
        seconds = round(self.state.at.timestamp() + 60 * minutes)
        return datetime.fromtimestamp(seconds, self._zone)

    def turn(self, visit: VisitState) -> Turn:
        beliefs, luck = self.beliefs, _luck(visit.appointment_id)
        booked = self.minutes_to(visit.start)
        if seen := visit.arrived or visit.since:
            arrives = np.full(DRAWS, self.minutes_to(seen))
            comes = np.full(DRAWS, self._overtaken(visit, seen) < _OVERTAKEN_BY)
        else:
            arrives = booked + beliefs.lateness.draw(luck.lateness, beyond=self._known_late(visit))
            comes = np.exp(-luck.attendance) < self.chance_of_coming(visit)
        session = max((opens for opens in self._opens if opens <= booked), default=-np.inf)
        ready = np.maximum(
            arrives + beliefs.ready_minutes,
            max(session, booked - beliefs.most_minutes_early),
        )
        length = self._pace(visit) * beliefs.length(visit.complaint).draw(luck.length)
        turnaround = beliefs.turnaround.draw(luck.turnaround)
        due = np.maximum(arrives, booked)
        return Turn(visit, booked, due, ready, comes * np.maximum(length, 1e-3), comes * turnaround)

    def chance_of_coming(self, visit: VisitState) -> float:
        """The chance that a patient who has not been seen yet will come."""
        asked = visit.requested_at and visit.requested_at.astimezone(self._zone).date()
        lead = (visit.start.astimezone(self._zone).date() - asked).days if asked else None
        missed = self.beliefs.no_show(visit.complaint, lead if visit.channel == "advance" else 0)
        missed *= visit.channel != "walk_in"
        this_late = self.beliefs.lateness.chance_beyond(self._known_late(visit))
        # Even a walk-in may have gone away again.
        return (1 - missed) * this_late / ((1 - missed) * this_late + max(missed, 0.005))

    def play(self, turns: Sequence[Turn]) -> tuple[Floats, Floats]:
        """Each turn's start, in the order given, and when each provider is free of them all.

        A turn of no length delays nobody, and its start is the one that it would have had.
        """
        free, draws = self._free.copy(), np.arange(DRAWS)
        if not turns:
            return np.zeros((0, DRAWS)), free
        order = sorted(range(len(turns)), key=lambda number: self._order(turns[number]))
        ready = np.maximum([turns[number].ready for number in order], self._now)
        takes = np.array([turns[number].length + turns[number].turnaround for number in order])
        starts, first, reach = np.empty_like(ready), 0, _REACH * (len(free) + 1)
        for served in range(len(turns)):
            while ready[first].min() == np.inf:
                first += 1
            provider = free.argmin(axis=0)
            free_at = free[provider, draws]
            could_start = np.maximum(ready[first : served + reach], free_at)
            chosen = could_start.argmin(axis=0)
            start = could_start[chosen, draws]
            chosen += first
            starts[chosen, draws], ready[chosen, draws] = start, np.inf
            taken = takes[chosen, draws]
            free[provider, draws] = np.where(taken > 0, start + taken, free_at)
        return starts[np.argsort(order)], free

    def forecast(self) -> DayForecast:
        starts, _ = self.play(self.turns)
        ends = [np.where(turn.length > 0, start + turn.length, -np.inf)
                for turn, start in zip(self.turns, starts, strict=True)]  # fmt: skip
        finish = np.max([np.full(DRAWS, -np.inf), *self._ends, *ends], axis=0)
        finish = finish[np.isfinite(finish)]
        # On the bookings alone, a turn may seem to have come already.
        quantiles = np.quantile(starts, _LIKELY, axis=1).T.clip(min=0)
        return DayForecast(
            self.behind(starts),
            self.moment(np.median(finish)) if len(finish) else None,
            {
                turn.visit.appointment_id: Start(*map(self.moment, (middle, low, high)))
                for turn, (low, middle, high) in zip(self.turns, quantiles, strict=True)
                if turn.visit.stage not in BEGUN
            },
        )

    def behind(self, starts: Floats) -> int | None:
        """How many minutes behind a live day is. `starts` begins with those of `turns`."""
        if not self.state.live:
            return None
        played = list(zip(self.turns, starts, strict=False))
        there = [
            (turn, start)
            for turn, start in played
            if turn.visit.stage != "expected" and np.median(turn.length) > 0
        ]
        to_come = [each for each in played if each[0].visit.stage == "expected"][:1]
        waits = [np.median(start - turn.due) for turn, start in (*there, *to_come)]
        return round(max([0.0, *waits]))

    def _order(self, turn: Turn) -> tuple[bool, float, float]:
        visit = turn.visit
        arrived = self.minutes_to(visit.arrived) if visit.arrived else np.inf
        return not (self.state.live and visit.stage == "roomed"), turn.booked, arrived

    def _known_late(self, visit: VisitState) -> float:
        """The least lateness of one not yet seen. If arrivals go unseen, others' visits tell."""
        absent_at = self._now
        if self.state.live and not self.state.sees_arrivals:
            recencies = [self._recency(each) for each in self._begun]
            busy = sum(going_on or since > -_IDLE_MINUTES for going_on, since in recencies)
            called = [e.began for e in self._begun if e.began and e.start > visit.start]
            if busy >= self.beliefs.providers:
                absent_at = max(map(self.minutes_to, called), default=-np.inf)
        return absent_at - self.minutes_to(visit.start)

    def _overtaken(self, visit: VisitState, arrived: datetime) -> float:
        later = (
            each.start > visit.start and (each.arrived or each.start) > arrived
            for each in self._begun
        )
        return sum(later) / self.beliefs.providers

    def _pace(self, visit: VisitState) -> float:
        return self.beliefs.pace_by_hour[visit.start.astimezone(self._zone).hour]

    def _providers(self) -> tuple[list[Floats], Floats]:
        """When the latest consultations end or ended, and when each provider is free after them."""
        beliefs, ends, free = self.beliefs, list[Floats](), list[Floats]()
        # A provider who keeps a patient waiting is evidently not free yet.
        kept = sorted(
            np.median(turn.ready)
            for turn in self.turns
            if self.state.live and turn.visit.stage in WAITING and turn.length.any()
        )
        latest = sorted(self._begun, key=self._recency, reverse=True)
        for number in range(beliefs.providers):
            visit = latest[number] if number < len(latest) else None
            luck = _luck(visit.appointment_id if visit else str(number))
            if visit and visit.stage == "consult_start":
                began, pace = self._recency(visit)[1], self._pace(visit)
                length = beliefs.length(visit.complaint).draw(luck.length, beyond=-began / pace)
                ends.append(began + pace * length)
                free.append(ends[-1] + beliefs.turnaround.draw(luck.turnaround))
                continue
            idle_from = self._recency(visit)[1] if visit else -np.inf
            ends.append(np.full(DRAWS, idle_from))
            if kept and kept[0] < 0:
                idle_from = max(idle_from, kept.pop(0))
                free.append(idle_from + beliefs.turnaround.draw(luck.turnaround, -idle_from))
            else:
                free.append(idle_from + beliefs.turnaround.draw(luck.turnaround))
        return ends, np.maximum(free, self._now)

    def _recency(self, visit: VisitState) -> tuple[bool, float]:
        """Whether a consultation is going on, and when it began or else ended."""
        moment = visit.ended or visit.since or self.state.at
        return visit.stage == "consult_start", self.minutes_to(moment)


def forecast_day(state: DayState, beliefs: Beliefs) -> DayForecast:
    return RestOfDay(state, beliefs).forecast()
