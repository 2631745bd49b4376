"""When each patient will be seen, from playing the rest of the day many times.

A free provider takes a patient who is in a room, else the earliest appointment among those who are
there, and a patient whose turn comes too late has left. Every draw is conditional on what has been
seen: how long a visit has lasted, how late a patient already is, how long one has been waiting.

A group session takes one turn. Nobody is called during blocked time, unless booked in it.
"""

import zlib
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clinicloop.booking.beliefs import Beliefs, Floats
from clinicloop.booking.day_state import DayState, VisitState, parties

DRAWS = 200
WAITING = ("check_in", "roomed")
BEGUN = ("consult_start", "consult_end", "check_out")
_LIKELY = (0.1, 0.5, 0.9)
# A patient whom so many later ones have overtaken has probably gone, and delays nobody.
_OVERTAKEN_BY = 3
# The chance that a patient's leaving goes unseen, and how much likelier it is for each later
# patient who has been called instead.
_LEAVES_UNSEEN, _ODDS_FOR_OVERTAKING = 0.2, 5.0
# A patient who stays in fewer of the plays than this is told when their turn would come.
_LEAST_STAYING = 0.05
# A provider who has been free for so long has nobody waiting.
_IDLE_MINUTES = 5
# Nobody is taken from further down the list than this, for each provider. It bounds the work.
_REACH = 12


class Start(NamedTuple):
    """When a consultation begins if the patient is seen: the median and an 80% interval."""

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
    patience: Floats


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
    gives_up: Floats  # in the past, where the patient has left unseen
    is_waiting: bool  # as far as can be told


class RestOfDay:
    """The visits still to come. A day that is not live is played from opening, on its bookings.

    `not_before` has, by appointment id, when the other providers of a visit can begin it.
    """

    def __init__(
        self, state: DayState, beliefs: Beliefs, not_before: Mapping[str, Floats] | None = None
    ) -> None:
        self.state, self.beliefs, self._at = state, beliefs, state.at.timestamp()
        self._zone = beliefs.sessions[0][0].tzinfo if beliefs.sessions else state.at.tzinfo
        self._now = 0.0 if state.live else -np.inf
        self._opens = [self.minutes_to(opens) for opens, _ in beliefs.sessions]
        self._not_before, self._parties = not_before or {}, parties(state.visits)
        held = [self._consultation(party) if state.live else None for party in self._parties]
        self._begun = list(filter(None, held))
        self._blocks = self._blocks_kept()
        to_come = (party for party, visit in zip(self._parties, held, strict=True) if not visit)
        self.turns = sorted(map(self._turn_of_party, to_come), key=self._order)
        self._ends, self._free = self._providers()

    def minutes_to(self, moment: datetime) -> float:
        return (moment.timestamp() - self._at) / 60

    def moment(self, minutes: float) -> datetime:
        seconds = round(self._at + 60 * minutes)
        return datetime.fromtimestamp(seconds, self._zone)

    def turn(self, visit: VisitState) -> Turn:
        beliefs, luck = self.beliefs, _luck(visit.appointment_id)
        booked = self.minutes_to(visit.start)
        if seen := visit.arrived or visit.since:
            arrives = np.full(DRAWS, self.minutes_to(seen))
            overtaken = self._overtaken(visit, seen)
            comes = np.full(DRAWS, overtaken < _OVERTAKEN_BY)
            patience = self._patience(visit, -max(arrives[0], booked), overtaken)
        else:
            overtaken, patience = 0.0, self._patience(visit, 0.0, 0.0)
            arrives = booked + beliefs.lateness.draw(luck.lateness, beyond=self._known_late(visit))
            comes = np.exp(-luck.attendance) < self.chance_of_coming(visit)
        session = max((opens for opens in self._opens if opens <= booked), default=-np.inf)
        ready = np.maximum(
            arrives + beliefs.ready_minutes,
            max(session, booked - beliefs.most_minutes_early),
        )
        ready = np.maximum(ready, self._not_before.get(visit.appointment_id, -np.inf))
        length = self._pace(visit) * beliefs.length(visit.complaint).draw(luck.length)
        turnaround = beliefs.turnaround.draw(luck.turnaround)
        due = np.maximum(arrives, booked)
        length, gives_up = comes * np.maximum(length, 1e-3), due + patience
        has_gone = overtaken >= _OVERTAKEN_BY or (overtaken > 0 and np.mean(gives_up < 0) > 0.5)
        is_waiting = visit.stage != "expected" and 2 * comes.sum() >= DRAWS and not has_gone
        return Turn(visit, booked, due, ready, length, comes * turnaround, gives_up, is_waiting)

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

        A turn of no length, or whose patient has given up, delays nobody. Its start is the one
        that it would have had.
        """
        free, draws = self._free.copy(), np.arange(DRAWS)
        if not turns:
            return np.zeros((0, DRAWS)), free
        order = sorted(range(len(turns)), key=lambda number: self._order(turns[number]))
        ready = np.maximum([turns[number].ready for number in order], self._now)
        takes = np.array([turns[number].length + turns[number].turnaround for number in order])
        last_call = np.where(takes > 0, [turns[number].gives_up for number in order], -np.inf)
        booked = np.array([[turns[number].booked] for number in order])
        blocks = [
            (np.where((begins <= booked) & (booked < ends), np.inf, begins), ends)
            for begins, ends in self._blocks
            if ends > self._now
        ]
        starts, first, reach = np.empty_like(ready), 0, _REACH * (len(free) + 1)
        for served in range(len(turns)):
            while ready[first].min() == np.inf:
                first += 1
            # Positions are in the flattened arrays, which is much the faster way to index.
            provider = free.argmin(axis=0) * DRAWS + draws
            free_at = free.take(provider)
            could_start = np.maximum(ready[first : served + reach], free_at)
            for begins, ends in blocks:
                is_held = (could_start >= begins[first : served + reach]) & (could_start < ends)
                could_start[is_held] = ends
            chosen = could_start.argmin(axis=0) * DRAWS + draws
            start = could_start.take(chosen)
            chosen += first * DRAWS
            starts.put(chosen, start)
            ready.put(chosen, np.inf)
            is_seen = start <= last_call.take(chosen)
            free.put(provider, np.where(is_seen, start + takes.take(chosen), free_at))
        return starts[np.argsort(order)], free

    def forecast(self) -> DayForecast:
        starts, _ = self.play(self.turns)
        lengths = np.reshape([turn.length for turn in self.turns], starts.shape)
        stays = starts <= np.reshape([turn.gives_up for turn in self.turns], starts.shape)
        ends = np.where(stays & (lengths > 0), starts + lengths, -np.inf)
        finish = np.max([np.full(DRAWS, -np.inf), *self._ends, *ends], axis=0)
        finish = finish[np.isfinite(finish)]
        # On the bookings alone, a turn may seem to have come already.
        quantiles = _likely(starts, stays).clip(min=0)
        by_turn = {
            turn.visit.appointment_id: Start(*map(self.moment, (middle, low, high)))
            for turn, (low, middle, high) in zip(self.turns, quantiles.tolist(), strict=True)
        }
        # Whoever is late for a group session that has begun goes straight in.
        at_once = Start(*[self.moment(0)] * 3)
        return DayForecast(
            self.behind(starts),
            self.moment(np.median(finish)) if len(finish) else None,
            {
                visit.appointment_id: by_turn.get(party[0].appointment_id, at_once)
                for party in self._parties
                for visit in party
                if visit.stage not in BEGUN
            },
        )

    def behind(self, starts: Floats) -> int | None:
        """How many minutes behind a live day is. `starts` begins with those of `turns`."""
        if not self.state.live:
            return None
        played = list(zip(self.turns, starts, strict=False))
        there = [each for each in played if each[0].is_waiting]
        to_come = [each for each in played if each[0].visit.stage == "expected"][:1]
        waits = [np.zeros(DRAWS), *(start - turn.due for turn, start in (*there, *to_come))]
        return round(float(np.median(waits, axis=1).max()))

    def _consultation(self, party: Sequence[VisitState]) -> VisitState | None:
        """The patient who shows that a visit has begun: the first still in it, or the last out."""
        # One who gives up and checks out has not begun the others' session.
        others_wait = any(each.stage in WAITING for each in party)
        begun = [
            each
            for each in party
            if each.stage in BEGUN and (each.stage != "check_out" or each.ended or not others_wait)
        ]
        if going_on := [each for each in begun if each.stage == "consult_start"]:
            return min(going_on, key=self._recency)
        return max(begun, key=self._recency, default=None)

    def _turn_of_party(self, party: Sequence[VisitState]) -> Turn:
        """A visit's turn. A group's is held if anyone comes, and never before its time."""
        turns = list(map(self.turn, party))
        turn = turns[0]
        if not turn.visit.in_group:
            return turn
        comes = np.array([each.length > 0 for each in turns])
        ready = np.where(comes | ~comes.any(axis=0), [each.ready for each in turns], np.inf)
        first, draws = comes.argmax(axis=0), np.arange(DRAWS)
        return turn._replace(
            ready=np.maximum(ready.min(axis=0), turn.booked),
            due=np.min([each.due for each in turns], axis=0),
            length=np.array([each.length for each in turns])[first, draws],
            turnaround=np.array([each.turnaround for each in turns])[first, draws],
            gives_up=np.full(DRAWS, np.inf),
            is_waiting=any(each.is_waiting for each in turns),
        )

    def _blocks_kept(self) -> list[tuple[float, float]]:
        """The blocks in which nobody is called, as minutes from now.

        One that lasts until closing is a closing, at which those who wait are still seen. Nor is
        a provider kept by one in which they have already called a patient.
        """
        closes = self.minutes_to(self.beliefs.sessions[-1][1]) if self.beliefs.sessions else -np.inf
        spans = [(self.minutes_to(a), self.minutes_to(b)) for a, b in self.state.blocked]
        called = [
            (self.minutes_to(each.start), self._recency(each)[1])
            for each in self._begun
            if each.stage == "consult_start"
        ]
        return [
            (begins, ends)
            for begins, ends in spans
            if ends < closes and not any(booked < begins <= at < ends for booked, at in called)
        ]

    def _order(self, turn: Turn) -> tuple[bool, float, float, float]:
        visit = turn.visit
        by_booking = self.beliefs.calls_in_order_booked and visit.requested_at
        asked = self.minutes_to(by_booking) if by_booking else 0.0
        arrived = self.minutes_to(visit.arrived) if visit.arrived else np.inf
        return not (self.state.live and visit.stage == "roomed"), turn.booked, asked, arrived

    def _patience(self, visit: VisitState, waited: float, overtaken: float) -> Floats:
        """How long past being due a patient stays, given that they seem to have waited so long."""
        patience, luck = self.beliefs.patience, _luck(visit.appointment_id)
        if patience is None or visit.stage == "roomed":
            return np.full(DRAWS, np.inf)
        if waited <= 0 or not self.state.live:
            return patience.draw(luck.patience)
        stayed = patience.chance_beyond(waited)
        gone = (1 - stayed) * _LEAVES_UNSEEN * _ODDS_FOR_OVERTAKING**overtaken
        is_there = np.exp(-luck.attendance) * (stayed + gone) <= stayed
        return np.where(is_there, patience.draw(luck.patience, beyond=waited), -np.inf)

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
        """How many times its complaint's length a visit takes, by its booking and its hour."""
        by_hour = self.beliefs.pace_by_hour[visit.start.astimezone(self._zone).hour]
        return by_hour * self.beliefs.scale(visit.complaint, visit.booked_minutes)

    def _providers(self) -> tuple[list[Floats], Floats]:
        """When the latest consultations end or ended, and when each provider is free after them."""
        beliefs, ends, free = self.beliefs, list[Floats](), list[Floats]()
        # A provider who keeps a patient waiting is evidently not free yet.
        back = max((ends for begins, ends in self._blocks if begins <= 0), default=-np.inf)
        kept = sorted(
            max(np.median(turn.ready), back)
            for turn in self.turns
            if self.state.live and turn.visit.stage in WAITING and turn.is_waiting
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


def _likely(starts: Floats, stays: NDArray[np.bool_]) -> Floats:
    """The `_LIKELY` quantiles of each row of `starts`, over the draws where the patient stays."""
    counted = stays | (stays.mean(axis=1, keepdims=True) < _LEAST_STAYING)
    ranked = np.sort(np.where(counted, starts, np.inf), axis=1)
    places = (counted.sum(axis=1, keepdims=True) * np.array(_LIKELY)).astype(np.intp)
    return np.take_along_axis(ranked, places, axis=1)


def forecast_day(state: DayState, beliefs: Beliefs) -> DayForecast:
    return RestOfDay(state, beliefs).forecast()
