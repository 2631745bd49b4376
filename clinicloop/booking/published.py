"""A published date's document, with its slots and the lengths of its visits."""

import copy
import json
import threading
from collections.abc import Mapping
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import cached_property, lru_cache
from math import ceil
from typing import Any, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from cachetools import LRUCache
from pydantic import ValidationError

from clinicloop.booking.format import check_format
from clinicloop.booking.layout import DayLayout
from clinicloop.booking.plan import Plan
from clinicloop.booking.requests import RequestClass
from clinicloop.common.complaints import OTHER, complaint_name
from clinicloop.common.dates import MINUTES_PER_DAY
from clinicloop.common.time_spans import DAY, MINUTE, wall_time
from ingest.records import Channel
from solver import Policy
from solver.compiled import Ints
from solver.diary.date_file import decode_date
from solver.diary.forecast import SHARED
from solver.diary.prices import cost_of_haste

_STAND_INS_KEPT = 128
# The solver plays unusual lengths as rungs that are up to a fifth apart, so less tells it nothing.
_NEAR_USUAL = 1.2
# Threads share policies. A lock inside each would keep it from being copied or pickled.
_CACHE_LOCK = threading.Lock()


class Asked(NamedTuple):
    """A request, as one date sees it."""

    complaint: str  # one that the policy knows
    channel: Channel
    at: datetime | None  # in the clinic's zone; None where the date has passed and is replayed
    delay: int  # days from the first one wanted
    scale: float = 1.0  # its length, against the usual one


class Window(NamedTuple):
    """So many of a complaint's requests want a day from `first` to `last` days after asking."""

    first: int
    last: int
    share: float

    def from_day(self, first: int) -> "Window":
        """The same window, put off if it opens before `first`."""
        later = max(first - self.first, 0)
        return Window(self.first + later, self.last + later, self.share)


_ANY_FORTNIGHT: tuple[Window, ...] = (Window(0, 14, 1.0),)


class Visit(NamedTuple):
    """What a policy believes of a complaint."""

    minutes: float
    always_accept: bool
    target_days: int
    usual_lead: int
    delay_cost: float  # for each day past the target
    show_probability: float
    latest_first_day: int  # on which a usual window opens, in days from asking
    windows: tuple[Window, ...]  # the usual ones
    walk_in_share: float
    haste: float

    def cost_of_haste(self, days: int) -> float:
        return cost_of_haste(self.haste, max(days, 0), self.target_days, self.delay_cost)

    def cost_of_delay(self, days: int) -> float:
        return self.delay_cost * max(days - self.target_days, 0)


class PublishedDay:
    """One date's policy. Format 1 takes the date alone; from format 2, dates can be compared."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self.document = document
        self.plan = plan = Plan.model_validate(document)
        self.calendar: str = plan.calendar
        self.version: int = plan.version
        self.through = plan.through
        self.zone = plan.zone
        self.layout = plan.layout
        self.planned_for = plan.day
        self.slot_at = _slot_by_minute(self.layout)
        """The slot that a booking falls in, by its minute of the day."""
        self.start_minutes = np.array(self.layout.slot_starts)
        self._place_on(self.planned_for)
        self.diary = decode_date(plan.diary.policy) if plan.diary else None
        self.visits = self._visits()
        self._stand_ins: LRUCache[date, Self] = LRUCache(_STAND_INS_KEPT)

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Self:
        """Reads what `GET /v1/policies/{calendar}/{date}` gives; a ValueError names the fault."""
        check_format(document)
        try:
            return cls(document)
        except ValidationError as error:
            place = repr(".".join(map(str, error.errors()[0]["loc"])))
        except (KeyError, TypeError, AttributeError) as error:
            place = str(error)
        raise ValueError(f"the published policy is damaged at {place}; pull it again")

    @cached_property
    def policy(self) -> Policy:
        """The single-day policy, which takes the date alone and has the static template."""
        return Policy.from_dict(self.plan.day_policy)

    @cached_property
    def work_to_come(self) -> float:
        """All the work that the date expects to be asked for, in ticks; 0 in format 1."""
        return float(self.diary.coming_work.by_lead[-1, SHARED]) if self.diary else 0.0

    @cached_property
    def settings_json(self) -> str:
        """The settings that the policy records."""
        return json.dumps(self.plan.provenance.settings)

    def standing_in_on(self, day: date) -> Self:
        """The same policy, for a date that has none of its own."""
        with _CACHE_LOCK:
            if (moved := self._stand_ins.get(day)) is None:
                moved = self._stand_ins[day] = copy.copy(self)
                moved._place_on(day)
        return moved

    def _place_on(self, day: date) -> None:
        self.day = day
        self.last_load: Any = None  # kept for `Diaries.load`
        self._midnight = datetime.combine(day, time(), self.zone)
        self._elapsed = _elapsed_by_minute(day, self.zone)
        self.starts = [self.moment(start) for start in self.layout.slot_starts]
        # The hour that spring skips is on no clock.
        self.exists = np.array(
            [s.astimezone(UTC).astimezone(self.zone).time() == s.time() for s in self.starts]
        )

    def _visits(self) -> dict[str, Visit]:
        problem = self.diary.model.problem if self.diary else self.policy.problem
        visits = {}
        for each, lengths in zip(problem.classes, problem.length_table, strict=True):
            channel, complaint = RequestClass.named(each.name)
            if channel == "advance":
                ticks = lengths @ np.arange(len(lengths)) / max(1 - lengths[0], 1e-9)
                minutes = round(float(ticks) * self.layout.tick_minutes, 1)
                target, lead, cost, latest = 0, 1, 0.0, 0
                windows, walk_in_share = _ANY_FORTNIGHT, 0.0
                if self.diary:
                    patients = self.diary.model.patients[each.name]
                    target, cost = patients.target_days, patients.delay_cost
                    lead += round(sum(window.share * window.first for window in patients.windows))
                    latest = max(window.first for window in patients.windows)
                    windows = tuple(Window(w.first, w.last, w.share) for w in patients.windows)
                    mix = problem.periods[0].demand
                    walk_ins = mix.get(RequestClass("walk_in", complaint).name, 0.0)
                    walk_in_share = walk_ins and walk_ins / (walk_ins + mix.get(each.name, 0.0))
                shows = float(1 - lengths[0])
                visits[complaint] = Visit(
                    minutes,
                    each.always_accept,
                    target,
                    lead,
                    cost,
                    shows,
                    latest,
                    windows,
                    walk_in_share,
                    self.diary.haste if self.diary else 0.0,
                )
        return visits

    def complaint_class(self, complaint: str | None) -> str:
        """The complaint's own name if the policy knows it, else the one for all the rest."""
        name = complaint_name(complaint, self.plan.complaint_spellings)
        return name if name in self.visits else OTHER

    def is_new(self, complaint: str | None) -> bool:
        return self.complaint_class(complaint) != complaint_name(
            complaint, self.plan.complaint_spellings
        )

    def local(self, moment: datetime) -> datetime:
        return moment.astimezone(self.zone) if moment.tzinfo else moment.replace(tzinfo=self.zone)

    def minute_of_day(self, moment: datetime) -> int:
        moment = moment.astimezone(self.zone) if moment.tzinfo else moment
        return 60 * moment.hour + moment.minute

    def moment(self, minute: int) -> datetime:
        """The time so many local minutes after the date's midnight."""
        return self._midnight + timedelta(minutes=minute)

    def elapsed(self, minutes: Ints) -> Ints:
        """The real minutes from the date's midnight to these minutes of the clock."""
        return minutes if self._elapsed is None else self._elapsed[minutes]

    def elapsed_at(self, moment: datetime) -> float:
        return (moment.timestamp() - self._midnight.timestamp()) / 60

    def clock_minute(self, moment: datetime, notice: int = 0) -> float:
        """The minute of the clock that a moment of this date counts as, in the diary.

        Slots in the hour that autumn repeats lie in its first pass, so the second counts as its
        end. With `notice`, the clock is taken to be set already as it will be that much later.
        """
        if self._elapsed is None:
            return minute_of(moment)
        due = self.elapsed_at(moment.replace(microsecond=0)) + notice
        return int(self._elapsed.searchsorted(due)) - notice

    def end_of(self, start: datetime, minutes: int) -> datetime:
        if self._elapsed is None:
            return start + timedelta(minutes=minutes)
        # With a fixed offset, since Python subtracts two times of one zone by their clocks.
        end = (start.astimezone(UTC) + timedelta(minutes=minutes)).astimezone(self.zone)
        return end.astimezone(timezone(end.utcoffset() or timedelta()))

    def slot_of(self, start: datetime) -> int:
        return self.slot_at[self.minute_of_day(start)]

    def slots_begun(self, asked: datetime | None) -> int:
        if asked is None or asked.date() < self.day:
            return 0
        if asked.date() > self.day:
            return len(self.starts)
        return self.layout.slots_begun(self.clock_minute(asked))

    def is_running(self, at: datetime) -> bool:
        return 0 < self.slots_begun(at) < len(self.starts)

    @cached_property
    def _usual_minutes(self) -> dict[str, int]:
        """Each visit type's booked length in the records, or else its mean in whole slots."""
        layout = self.layout
        in_slots = {name: layout.slots_taken(each.minutes) for name, each in self.visits.items()}
        return {
            n: count * layout.slot_minutes for n, count in in_slots.items()
        } | self.plan.booked_minutes

    def minutes_of(self, complaint: str | None, booked_minutes: float | None = None) -> int:
        """The minutes that a booking takes in the diary: its own, else its visit type's usual."""
        if booked_minutes:
            return ceil(booked_minutes)
        name = complaint_name(complaint, self.plan.complaint_spellings)
        return self._usual_minutes.get(name) or self._usual_minutes[OTHER]

    def scale(self, complaint_class: str, minutes: int) -> float:
        """The expected length of a visit booked for `minutes`, against its class's usual one."""
        scale = minutes / self._usual_minutes[complaint_class]
        return 1.0 if 1 / _NEAR_USUAL < scale < _NEAR_USUAL else scale

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"last_load": None}


@lru_cache(maxsize=256)
def _slot_by_minute(layout: DayLayout) -> list[int]:
    return [layout.slot_of(minute) for minute in range(MINUTES_PER_DAY)]


@lru_cache(maxsize=1024)
def _elapsed_by_minute(day: date, zone: ZoneInfo) -> Ints | None:
    """The real minutes from midnight to each minute of the clock. None unless the clocks change."""
    midnight = wall_time(day, 0, zone)
    if wall_time(day, MINUTES_PER_DAY, zone) - midnight == DAY:
        return None
    seconds = np.array([wall_time(day, each, zone) for each in range(MINUTES_PER_DAY + 1)])
    # The hour that spring skips takes no time.
    seconds = np.minimum.accumulate(seconds[::-1])[::-1]
    return np.asarray((seconds - midnight) / MINUTE, dtype=np.int64)


def minute_of(moment: datetime) -> float:
    return moment.hour * 60 + moment.minute + moment.second / 60
