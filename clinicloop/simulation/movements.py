"""Where every badge really is: handed out, carried from room to room, and handed back or not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from clinicloop.simulation.building import (
    DESK,
    EXIT,
    WAITING_ROOM,
    exam_room,
    patient_badge,
    providers_before,
    staff_badge,
)
from clinicloop.simulation.day import CHECK_IN_MINUTES, ClinicDay, Visit
from clinicloop.simulation.faults import Faults
from clinicloop.simulation.scenario import Scenario

_BADGES = 60
_EXIT_MINUTES = 0.4
_WIPING_MINUTES = 3.0
_TIDYING_MINUTES = 15.0


class TrueStay(NamedTuple):
    tag: str
    room: int
    start: float  # minutes after midnight
    end: float


class _Route(NamedTuple):
    """One patient's way through the building."""

    visit: Visit
    room: int | None
    roomed: float
    leaves: float


@dataclass
class BadgeDrawer:
    """The desk's badges, from one day to the next."""

    scenario: Scenario
    faults: Faults
    rng: np.random.Generator
    tags: dict[str, str] = field(default_factory=dict)  # by appointment id
    weak: set[str] = field(default_factory=set)
    _bought: int = 0
    _back_at: dict[str, tuple[date, float]] = field(default_factory=dict)
    _at_home: dict[str, date] = field(default_factory=dict)

    def stays(self, calendars: Sequence[ClinicDay]) -> list[TrueStay]:
        """Every badge's stays on one date, given each calendar's day. Dates must come in order."""
        day = calendars[0]
        by_calendar = [(each, _routes(each, self.rng)) for each in calendars]
        routes = [route for _, own in by_calendar for route in own]
        closes = day.scenario.desk_hours(day.day)[-1][1]
        tidied = max([closes, *(route.leaves for route in routes)]) + _TIDYING_MINUTES
        stays = list(self._brought_back(day))
        for each, own in by_calendar:
            stays += _provider_stays(each, own, self.rng)
        in_the_box: dict[str, TrueStay] = {}
        for route in sorted(routes, key=lambda route: route.visit.arrived):
            tag = self._hand_out(day.day, route.visit.arrived)
            self.tags[route.visit.appointment_id] = tag
            if tag in in_the_box:
                stays.append(in_the_box.pop(tag)._replace(end=route.visit.arrived))
            if route.room is not None and self.rng.random() < self.faults.left_in_room:
                stays += _patient_stays(tag, route._replace(leaves=tidied))
                self._back_at[tag] = (day.day, tidied)
                continue
            gone = route.leaves + _EXIT_MINUTES
            stays += [*_patient_stays(tag, route), TrueStay(tag, EXIT, route.leaves, gone)]
            if self.rng.random() < self.faults.taken_home:
                self._at_home[tag] = day.day + timedelta(days=int(self.rng.integers(1, 8)))
                continue
            self._back_at[tag] = (day.day, gone + _WIPING_MINUTES)
            if self.rng.random() < self.faults.drop_box:
                in_the_box[tag] = TrueStay(tag, EXIT, gone, tidied)
        return stays + list(in_the_box.values())

    def _hand_out(self, day: date, minute: float) -> str:
        ready = [tag for tag, back in self._back_at.items() if back <= (day, minute)]
        if ready and self.rng.random() < self.faults.reused:
            tag = max(ready, key=self._back_at.__getitem__)
        elif ready and self._bought >= _BADGES:
            tag = min(ready, key=self._back_at.__getitem__)
        else:
            return self._buy()
        del self._back_at[tag]
        return tag

    def _buy(self) -> str:
        tag = patient_badge(self.scenario, self._bought)
        self._bought += 1
        if self.rng.random() < self.faults.weak_tags:
            self.weak.add(tag)
        return tag

    def _brought_back(self, day: ClinicDay) -> Iterator[TrueStay]:
        for tag in [tag for tag, due in self._at_home.items() if due <= day.day]:
            minute = self.rng.uniform(*day.scenario.desk_hours(day.day)[0])
            del self._at_home[tag]
            self._back_at[tag] = (day.day, minute + _EXIT_MINUTES + 1 + _WIPING_MINUTES)
            yield TrueStay(tag, EXIT, minute, minute + _EXIT_MINUTES)
            yield TrueStay(tag, DESK, minute + _EXIT_MINUTES, minute + _EXIT_MINUTES + 1)


def _routes(day: ClinicDay, rng: np.random.Generator) -> list[_Route]:
    """The patients' routes. Each is shown to a free room shortly before the provider comes."""
    routes = [_Route(v, None, v.waited_until, v.waited_until) for v in day.with_outcome("left")]
    turns: dict[int, int] = {}
    free_at: dict[int, float] = {}
    for visit in sorted(day.with_outcome("seen"), key=lambda visit: visit.waited_until):
        turn = turns[visit.provider] = turns.get(visit.provider, -1) + 1
        room = exam_room(providers_before(day.scenario) + visit.provider, turn)
        roomed = max(
            visit.arrived + CHECK_IN_MINUTES,
            free_at.get(room, 0.0),
            visit.waited_until - rng.uniform(1, 8),
        )
        free_at[room] = visit.ended + rng.uniform(0.2, 2)
        routes.append(_Route(visit, room, min(roomed, visit.waited_until), free_at[room]))
    return routes


def _patient_stays(tag: str, route: _Route) -> Iterator[TrueStay]:
    checked_in = route.visit.arrived + CHECK_IN_MINUTES
    yield TrueStay(tag, DESK, route.visit.arrived, checked_in)
    yield TrueStay(tag, WAITING_ROOM, checked_in, route.roomed)
    if route.room is not None:
        yield TrueStay(tag, route.room, route.roomed, route.leaves)


def _provider_stays(
    day: ClinicDay, routes: list[_Route], rng: np.random.Generator
) -> Iterator[TrueStay]:
    """The providers' stays. Their offices have no antenna, and some step out to the desk."""
    for visit, room, _, _ in routes:
        if room is None:
            continue
        tag = staff_badge(day.scenario, visit.provider)
        if not visit.patient.step_out_minutes:
            yield TrueStay(tag, room, visit.waited_until, visit.ended)
            continue
        out = visit.waited_until + visit.patient.minutes * rng.uniform(0.2, 0.8)
        back = out + visit.patient.step_out_minutes
        yield TrueStay(tag, room, visit.waited_until, out)
        if rng.random() < 0.5:
            yield TrueStay(tag, DESK, out + 0.2, back - 0.2)
        yield TrueStay(tag, room, back, visit.ended)
