"""One calendar's date with its bookings and blocked time, and what a request would gain on it."""

import threading
from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import datetime
from functools import cached_property, lru_cache
from math import ceil
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from clinicloop.booking.bookings import Booking
from clinicloop.booking.groups import merge_groups
from clinicloop.booking.published import Asked, PublishedDay
from clinicloop.booking.requests import RequestClass
from clinicloop.booking.rules import Placement, Rule, Rules, rules_for
from clinicloop.booking.watch import Remainder
from clinicloop.common.complaints import complaint_name
from clinicloop.common.dates import MINUTES_PER_DAY
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import Spans
from ingest.records import Channel
from solver.diary.dates import Appraisal, Standing, Weighed
from solver.diary.limits import Room

Flags = NDArray[np.bool_]
Result = TypeVar("Result")

NO_SLOTS = Weighed(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0))
WHOLE_DAY: Spans = ((0, MINUTES_PER_DAY),)
NEXT_BOOKING = "into the next booking"
_RESULTS_KEPT = 256


class BookedVisit(NamedTuple):
    """A visit in a calendar's diary: one patient's, or a group session."""

    booking: Booking
    placement: Placement


def visits_of(
    bookings: Iterable[Booking], calendar: str, policy: PublishedDay, settings: Settings
) -> list[BookedVisit]:
    """The visits of a calendar's bookings on one date. `policy` gives the usual lengths."""
    visits = []
    for each in merge_groups((each for each in bookings if not each.is_block), settings):
        name = complaint_name(each.complaint, settings.complaint_spellings)
        start, leads = policy.minute_of_day(each.start), calendar not in each.other_calendars
        minutes = policy.minutes_of(name, each.booked_minutes)
        visits.append(BookedVisit(each, Placement(calendar, name, start, minutes, leads)))
    return visits


class Load:
    """One date's bookings, and what has been worked out from them. Threads may share one.

    `open_hours` are the date's hours as they are now, which may be less than its policy's.
    """

    def __init__(
        self,
        policy: PublishedDay,
        settings: Settings,
        bookings: Sequence[Booking],
        blocked: Spans = (),
        open_hours: Spans = WHOLE_DAY,
    ) -> None:
        self.policy, self.settings, self.bookings = policy, settings, list(bookings)
        self.blocked, self.open_hours = blocked, open_hours
        self.visits = visits_of(bookings, policy.calendar, policy, settings)
        self.shut = policy.layout.slots_shut(open_hours, blocked)
        """The slots that the policy has open, and that are now closed or blocked."""
        layout = policy.layout
        self.open_slots = len(layout.slot_starts) - len(layout.closed_slots) - len(self.shut)
        self._results: dict[Hashable, Any] = {}
        # By the id of a visit, which is kept so that no other gets its id, and the days to go.
        self._standings: dict[tuple[int, int], tuple[BookedVisit, Standing]] = {}
        self._lock = threading.Lock()

    def beside(self, bookings: Sequence[Booking]) -> "Load":
        """The same date, with other bookings."""
        return Load(self.policy, self.settings, bookings, self.blocked, self.open_hours)

    def with_visits(self, visits: list[BookedVisit]) -> "Load":
        """The same date, with other visits. It is quicker than `beside`."""
        load = self.beside([])
        load.bookings, load.visits = [each.booking for each in visits], visits
        load._standings = self._standings
        return load

    def kept(self, key: Hashable, work_out: Callable[[], Result]) -> Result:
        """A result that holds for as long as the date's bookings and the settings do."""
        if (result := self._results.get(key)) is None:
            result = work_out()
            with self._lock:
                if len(self._results) >= _RESULTS_KEPT:
                    del self._results[next(iter(self._results))]
                self._results[key] = result
        return result

    @cached_property
    def booked_share(self) -> float:
        """The booked minutes, as a share of those that are open and not blocked."""
        layout = self.policy.layout
        capacity = layout.providers * layout.slot_minutes * max(self.open_slots, 1)
        return sum(each.placement.minutes for each in self.visits) / capacity

    @cached_property
    def is_taken(self) -> Flags:
        """By slot from 0, whether visits are booked into it for every provider."""
        return self._filled_by([each.placement for each in self.visits])

    @cached_property
    def is_set_aside(self) -> Flags:
        """By slot from 0, whether it is taken by visits that were booked for longer than usual."""
        policy, known = self.policy, self.policy.complaint_class
        own = (each.placement for each in self.visits if each.booking.booked_minutes)
        return self._filled_by([p for p in own if policy.scale(known(p.complaint), p.minutes) > 1])

    def _filled_by(self, visits: list[Placement]) -> Flags:
        layout, starts = self.policy.layout, self.policy.start_minutes
        if not visits:
            return np.zeros(len(starts), dtype=bool)
        first, minutes = np.array([(each.start, each.minutes) for each in visits]).T[..., None]
        overlaps = (first < starts + layout.slot_minutes) & (starts < first + minutes)
        return np.asarray(overlaps.sum(axis=0) >= layout.providers)

    def overruns(self, minutes: int) -> list[str | None]:
        """By slot from 0, what a visit of this length would run into."""
        length = ceil(minutes / self.policy.layout.slot_minutes)
        return self.kept(length, lambda: self._overruns(length))

    def _overruns(self, length: int) -> list[str | None]:
        closed = {*self.policy.layout.closed_slots, *self.shut}
        taken = self.is_taken.tolist()
        last = max({*range(len(taken) + 1)} - closed)
        found: list[str | None] = []
        obstacle, distance = "past closing", 1
        for slot in range(len(taken), 0, -1):
            found.append(obstacle if distance < length else None)
            distance += 1
            if slot in closed:
                obstacle, distance = "past closing" if slot > last else "into the break", 1
            elif taken[slot - 1]:
                obstacle, distance = NEXT_BOOKING, 1
        return found[::-1]

    def free_slots(self, minutes: int) -> set[int]:
        """The slots from which a visit of this length runs into no booking, break or closing."""
        found = zip(self.is_taken.tolist(), self.overruns(minutes), strict=True)
        free = {slot for slot, (is_taken, into) in enumerate(found, 1) if not (is_taken or into)}
        return free.difference(self.shut, self.policy.layout.closed_slots)

    def can_take_part(self, visit: Placement, lead: int) -> bool:
        """Whether this calendar's provider is free for the whole of another calendar's visit."""
        slot = self.policy.slot_at[visit.start]
        offset = visit.start - self.policy.layout.slot_starts[slot - 1]
        if offset < 0 or slot not in self.free_slots(offset + visit.minutes):
            return False
        rules, day = self.rules(visit.complaint), self.policy.day
        booked = [each.placement for each in self.visits]
        room = rules.room_on(day, {visit.calendar: self.blocked}, booked, self.open_hours)
        return rules.may_take_part(day, room, visit, lead)

    def rules(self, complaint: str | None) -> Rules:
        """The rules that bear on booking a visit type in this calendar."""
        policy = self.policy
        return rules_for(self.settings, policy.calendar, complaint, policy.plan.room_minutes)

    def broken_by_slot(
        self, complaint: str | None, minutes: int, lead: int, shared: tuple[Placement, ...]
    ) -> tuple[Flags, list[Rule | None]]:
        """By slot from 0, whether a visit may be booked there, and else the rule that it breaks.

        `shared` are the visits of other calendars that hold a resource on this date.
        """
        rules, policy = self.rules(complaint), self.policy

        def check() -> tuple[Flags, list[Rule | None]]:
            room, first = (
                self._room(rules, self.visits, shared),
                Placement(policy.calendar, complaint, 0, minutes),
            )
            broken = rules.broken_at(policy.day, room, first, policy.start_minutes, lead)
            return np.array([rule is None for rule in broken]) & policy.exists, broken

        key = Rules, rules.asked_type, minutes, min(lead, rules.steady_lead), shared
        return self.kept(key, check)

    def may_join(self, session: BookedVisit, lead: int, shared: tuple[Placement, ...]) -> bool:
        """Whether a group session keeps the rules. One more patient in it needs no more room."""
        others, own = [each for each in self.visits if each is not session], session.placement
        rules = self.rules(own.complaint)
        return not rules.broken(self.policy.day, self._room(rules, others, shared), [own], lead)[0]

    def _room(self, rules: Rules, visits: list[BookedVisit], shared: tuple[Placement, ...]) -> Room:
        booked, policy = [*(each.placement for each in visits), *shared], self.policy
        return rules.room_on(policy.day, {policy.calendar: self.blocked}, booked, self.open_hours)

    def lead(self, asked: Asked) -> int:
        """Days from the asking to this date. A replayed request is taken to come just in time."""
        if asked.channel == "walk_in":
            return 0
        if asked.at:
            return (self.policy.day - asked.at.date()).days
        return int(asked.channel == "advance") + asked.delay

    def appraise(self, asked: Asked, watched: Remainder | None = None) -> Appraisal:
        """Every slot that has a place for the request, before the rules and the day's price.

        On the date itself, these may be the bookings that are left of what is `watched`.
        """
        policy = self.policy
        at = asked.at if asked.at and asked.at.date() == policy.day else None
        if asked.at and asked.at.date() > policy.day:
            return Appraisal(NO_SLOTS, 0.0, 0.0, np.zeros(0))
        if (diary := policy.diary) is None:
            shows = policy.visits[asked.complaint].show_probability
            return Appraisal(self._weigh_alone(asked, at), 0.0, shows, np.zeros(0))
        name, lead = _diary_class(asked.channel, asked.complaint), self.lead(asked)
        is_call = asked.channel != "walk_in" and not watched
        notice = self.settings.booking.call_in_notice_minutes * is_call
        now = policy.layout.slots_passed(policy.clock_minute(at, notice)) if at else 0
        # A walk-in's limit is in real minutes, and the slots past it are wanted too.
        last_slot = len(policy.starts) if at and asked.channel == "walk_in" else None

        visit, delay = policy.visits[asked.complaint], asked.delay
        # Of a window that opens as usual only the cost of delay matters, so all share one answer.
        if asked.channel != "walk_in" and lead - delay <= visit.latest_first_day:
            delay = max(lead, delay)

        def appraise() -> Appraisal:
            backlogs = None
            if watched:
                backlogs = np.rint(watched.backlogs / policy.layout.tick_minutes).astype(np.int64)
            return diary.appraise(
                name,
                self._standing(lead, watched) if watched else self._kept_standing(lead),
                lead=lead,
                delay=delay,
                now=now,
                backlogs=backlogs,
                scale=asked.scale,
                blocked=self.shut,
                last_slot=last_slot,
            )

        key = name, lead, delay, now, asked.scale, last_slot
        (slots, gains, waits), *rest = found = appraise() if watched else self.kept(key, appraise)
        if spared := visit.cost_of_delay(delay) - visit.cost_of_delay(asked.delay):
            return Appraisal._make([Weighed(slots, gains + spared, waits), *rest])
        return found

    def _kept_standing(self, days_to_go: int) -> list[Standing]:
        """The days to go matter only to a booking that does not say when it was made."""
        are_dated = all(each.requested_at for each in self.bookings)
        key = "standing", None if are_dated else days_to_go
        return self.kept(key, lambda: self._standing(days_to_go, None))

    def _standing(self, days_to_go: int, watched: Remainder | None) -> list[Standing]:
        """The visits in the solver's terms, sorted so that their order changes no answer."""
        come = zip(watched.bookings, watched.have_come, strict=True) if watched else ()
        have_come, turns = {id(booking) for booking, has_come in come if has_come}, []
        for visit in self.visits:
            if (known := self._standings.get((id(visit), days_to_go))) is None:
                known = visit, self._stand(visit, days_to_go)
                self._standings[id(visit), days_to_go] = known
            turn = known[1]
            turns.append(turn._replace(has_come=True) if id(visit.booking) in have_come else turn)
        return sorted(turns, key=lambda each: (each.slot, -each.lead, each))

    def _stand(self, visit: BookedVisit, days_to_go: int) -> Standing:
        policy, (booking, (_, text, start, minutes, _)) = self.policy, visit
        complaint, channel = policy.complaint_class(text), booking.channel
        if asked := booking.requested_at:
            lead = (policy.day - policy.local(asked).date()).days
        elif channel == "advance":
            lead = max(policy.visits[complaint].usual_lead, days_to_go)
        else:
            lead = 0
        name, scale = _diary_class(channel, complaint), policy.scale(complaint, minutes)
        # A group session is held whoever stays away.
        return Standing(policy.slot_at[start], name, lead, booking.patients > 1, scale)

    def _weigh_alone(self, asked: Asked, today_at: datetime | None) -> Weighed:
        """The slots by a policy of format 1, which knows only visits of the usual lengths."""
        policy, timeline = self.policy, self.policy.plan.timeline
        if (now := policy.slots_begun(today_at)) == len(policy.starts):
            return NO_SLOTS
        booked = []
        for booking, (_, text, start, minutes, _) in self.visits:
            kind = RequestClass(booking.channel, policy.complaint_class(text))
            usual = policy.minutes_of(kind.complaint)
            # A long visit counts as so many usual ones in a row.
            parts = range(max(round(policy.scale(kind.complaint, minutes)), 1))
            starts = (min(start + part * usual, MINUTES_PER_DAY - 1) for part in parts)
            booked += [(policy.slot_at[each], kind.name) for each in starts]
        step, channels = timeline.advance_steps, [asked.channel]
        if today_at:
            step = max(int(np.searchsorted(policy.policy.problem.step_now, now)), step)
            # That class has neither notice nor limit, which are counted in real minutes instead.
            channels.insert(0, "advance")
        elif asked.channel == "advance":
            made = sum(each.booking.channel == "advance" for each in self.visits)
            step = timeline.advance_step(self.lead(asked) if asked.at else None, made)
        gains: dict[int, float] = {}
        for channel in channels:
            name = RequestClass(channel, asked.complaint).name
            gains |= dict(policy.policy.rank(step, booked, name))
        slots = sorted(gains.keys() - self.shut)
        if asked.scale > 1:
            overruns = self.overruns(round(asked.scale * policy.minutes_of(asked.complaint)))
            slots = [slot for slot in slots if overruns[slot - 1] is None]
        waits = policy.policy.expected_waits(booked, name) if slots else {}
        return Weighed(
            np.array(slots, dtype=np.int64),
            np.array([gains[slot] for slot in slots]),
            np.array([waits[slot] for slot in slots]),
        )


@lru_cache(maxsize=1024)
def _diary_class(channel: Channel, complaint: str) -> str:
    """A diary tells a call-in from an advance request by its lead alone."""
    return RequestClass("walk_in" if channel == "walk_in" else "advance", complaint).name
