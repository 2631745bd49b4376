"""One day of one calendar as a booking problem: its fields, its limits and its feasible slots."""

import math
import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError

from solver.errors import TooLargeError

__all__ = ["Booking", "Bookings", "Period", "Problem", "TooLargeError", "VisitClass"]

MAX_SLOTS = 288
MAX_TICKS_PER_SLOT = 240
MAX_DAY_TICKS = 2880
MAX_VISIT_TICKS = 1440
MAX_PROVIDERS = 32
MAX_BOOKING_LIMIT = 128
MAX_CLASSES = 500
MAX_STEPS = 20_000
MAX_MONEY = 1e12
# Probabilities written to four decimals miss 1 by about this much; they are rescaled.
ROUNDING_TOLERANCE = 1e-3

Booking = tuple[int, str]
Bookings = Iterable[Booking]


def _plain_integer(value: object) -> object:
    """Let NumPy integers and 3.0 through the strict check, which still stops true and "3"."""
    is_whole_float = isinstance(value, float) and value.is_integer()
    return int(value) if is_whole_float or isinstance(value, np.integer) else value  # type: ignore[call-overload]


_Whole = BeforeValidator(_plain_integer)
Slot = Annotated[int, Field(strict=True, ge=1, le=MAX_SLOTS), _Whole]
Count = Annotated[int, Field(strict=True, ge=0, le=10**9), _Whole]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Probability = Annotated[Number, Field(ge=0, le=1 + 1e-9)]
Cost = Annotated[Number, Field(ge=0, le=MAX_MONEY)]
NO_UNKNOWN_FIELDS = ConfigDict(extra="forbid")


@dataclass(frozen=True, kw_only=True)
class VisitClass:
    """Requests that are alike. `lengths[0]` is the no-show probability, `lengths[i]` of i ticks."""

    __pydantic_config__ = NO_UNKNOWN_FIELDS

    name: Annotated[str, Field(strict=True, min_length=1, max_length=1000)]
    earliest: Count = 1
    latest: Count | None = None
    blocks: Slot = 1
    revenue: Annotated[Number, Field(ge=-MAX_MONEY, le=MAX_MONEY)]
    decline_cost: Cost = 0.0
    always_accept: Annotated[bool, Field(strict=True)] = False
    lengths: Annotated[tuple[Probability, ...], Field(min_length=1, max_length=MAX_VISIT_TICKS + 1)]


@dataclass(frozen=True, kw_only=True)
class Period:
    """A stretch of `repeat` steps at slot `now`, each bringing at most one request by `demand`."""

    __pydantic_config__ = NO_UNKNOWN_FIELDS

    now: Count
    repeat: Annotated[int, Field(strict=True, ge=0, le=MAX_STEPS), _Whole] = 1
    demand: dict[str, Probability] = field(hash=False)


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A validated booking problem; make one with `from_dict`. Its arrays are shared: read only."""

    __pydantic_config__ = NO_UNKNOWN_FIELDS

    slots: Slot
    ticks_per_slot: Annotated[int, Field(strict=True, ge=1, le=MAX_TICKS_PER_SLOT), _Whole] = 1
    providers: Annotated[int, Field(strict=True, ge=1, le=MAX_PROVIDERS), _Whole] = 1
    booking_limit: Annotated[int, Field(strict=True, ge=1, le=MAX_BOOKING_LIMIT), _Whole]
    closed_slots: Annotated[tuple[Slot, ...], Field(max_length=MAX_SLOTS)] = ()
    patience: Count | None = 0
    wait_cost: Cost = 0.0
    overtime_cost: Cost = 0.0
    break_cost: Cost = 0.0
    turn_away_cost: Cost = 0.0
    classes: Annotated[tuple[VisitClass, ...], Field(min_length=1, max_length=MAX_CLASSES)]
    periods: Annotated[tuple[Period, ...], Field(max_length=MAX_STEPS)]

    @classmethod
    def from_dict(cls, spec: Mapping[str, Any]) -> "Problem":
        """Read a problem file's content; a ValueError names the field that is wrong."""
        if not isinstance(spec, Mapping):
            raise ValueError("problem: must be an object with slots, classes and periods")
        fields = dict(spec)
        if fields.get("booking_limit") is None:
            fields["booking_limit"] = fields.get("providers", 1)
        if fields.get("closed_slots") is None:
            fields["closed_slots"] = ()
        try:
            problem = _READER.validate_python(fields)
        except ValidationError as error:
            raise ValueError(first_fault(error)) from None
        _check_day(problem)
        _check_classes(problem)
        _check_periods(problem)
        return problem

    def to_dict(self) -> dict[str, Any]:
        """The problem as JSON data that `from_dict` reads back to an equal problem."""
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        if not self.break_cost:  # so that readers from before this field take the data
            del fields["break_cost"]
        return fields | {
            "closed_slots": list(self.closed_slots),
            "classes": [vars(each) | {"lengths": list(each.lengths)} for each in self.classes],
            "periods": [vars(period) | {"demand": dict(period.demand)} for period in self.periods],
        }

    @property
    def day_ticks(self) -> int:
        """The tick at which overtime starts."""
        return self.slots * self.ticks_per_slot

    @property
    def steps(self) -> int:
        return len(self.step_now)

    @cached_property
    def step_now(self) -> NDArray[np.int64]:
        """The slot that is current at each step."""
        nows = np.array([period.now for period in self.periods], dtype=np.int64)
        return nows.repeat([period.repeat for period in self.periods])

    @cached_property
    def step_demand(self) -> NDArray[np.float64]:
        """Probability of a request, shape (steps, classes); a row sums to at most 1."""
        demand = np.zeros((len(self.periods), len(self.classes)))
        for row, period in zip(demand, self.periods, strict=True):
            for name, probability in period.demand.items():
                row[self.class_index(name)] = probability
        demand /= np.maximum(demand.sum(axis=1, keepdims=True), 1.0)
        return demand.repeat([period.repeat for period in self.periods], axis=0)

    @cached_property
    def length_table(self) -> NDArray[np.float64]:
        """Every class's `lengths`, shape (classes, longest visit + 1); a row sums to 1."""
        trimmed = [np.trim_zeros(np.array(each.lengths), "b") for each in self.classes]
        table = np.zeros((len(trimmed), max(2, *map(len, trimmed))))
        for row, lengths in zip(table, trimmed, strict=True):
            row[: len(lengths)] = lengths / lengths.sum()
        return table

    @cached_property
    def cumulative_lengths(self) -> NDArray[np.float64]:
        cumulative = self.length_table.cumsum(axis=1)
        return np.asarray(cumulative / cumulative[:, -1:])

    @cached_property
    def break_ticks_before(self) -> NDArray[np.int64]:
        """For each tick up to closing, how many earlier ticks fall in a closed slot."""
        is_closed = np.isin(np.arange(1, self.slots + 1), self.closed_slots)
        return np.append(0, is_closed.repeat(self.ticks_per_slot).cumsum())

    @cached_property
    def revenues(self) -> NDArray[np.float64]:
        return np.array([each.revenue for each in self.classes], dtype=np.float64)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {each.name: position for position, each in enumerate(self.classes)}

    def class_index(self, name: str) -> int:
        """A class's position in `classes`, which is also its place in a slot's queue."""
        if not isinstance(name, str) or name not in self._positions:
            raise ValueError(f"unknown class {name!r}: it is not among the problem's classes")
        return self._positions[name]

    def check_step(self, step: int) -> int:
        """`step` as a plain integer, or a ValueError if the day has no such step."""
        if self.steps == 0:
            raise ValueError("step: the problem's periods have no steps, so no request can come")
        if not isinstance(step, int | np.integer) or not 0 <= step < self.steps:
            raise ValueError(f"step: must be a whole number from 0 to {self.steps - 1}: {step!r}")
        return int(step)

    def index_bookings(self, bookings: Bookings) -> list[tuple[int, int]]:
        """(slot, class index) pairs in the order that patients are taken.

        Bookings over the limit or on closed slots pass, because staff override.
        """
        indexed = []
        for booking in bookings:
            try:
                slot, name = booking
                slot = operator.index(slot)
            except (TypeError, ValueError):
                raise ValueError(f"bookings: {booking!r} is not a (slot, class name)") from None
            if not 1 <= slot <= self.slots:
                raise ValueError(f"bookings: slot {slot} is outside 1 to {self.slots}")
            indexed.append((slot, self.class_index(name)))
        return sorted(indexed)

    def window(self, now: int, class_index: int) -> range:
        """The slots at which a request made at `now` may start, be they open and free or not."""
        visit = self.classes[class_index]
        last = self.slots - visit.blocks + 1
        if visit.latest is not None:
            last = min(last, now + visit.latest)
        return range(max(1, now + visit.earliest), last + 1)

    def feasible_slots(self, step: int, bookings: Bookings, name: str) -> list[int]:
        """The slots, ascending, that a request of class `name` may be given at `step`."""
        now = int(self.step_now[self.check_step(step)])
        return self.free_slots(now, self.index_bookings(bookings), self.class_index(name))

    def free_slots(self, now: int, booked: Iterable[tuple[int, int]], index: int) -> list[int]:
        """`feasible_slots` for bookings and a class that are already indexed."""
        room = self.room(booked)
        blocks = self.classes[index].blocks
        return [slot for slot in self.window(now, index) if min(room[slot : slot + blocks]) > 0]

    def holds(self, booked: Iterable[tuple[int, int]]) -> list[int]:
        """How many of the indexed bookings hold each slot; entry 0 is unused."""
        holds = [0] * (self.slots + 1)
        for slot, index in booked:
            for held in range(slot, min(slot + self.classes[index].blocks, self.slots + 1)):
                holds[held] += 1
        return holds

    def room(self, booked: Iterable[tuple[int, int]]) -> list[int]:
        """How many more bookings may hold each slot; entry 0 is unused."""
        room = [max(self.booking_limit - held, 0) for held in self.holds(booked)]
        for slot in (0, *self.closed_slots):
            room[slot] = 0
        return room

    def expected_profit(self, bookings: Bookings) -> float:
        """Exact expected revenue less waiting, overtime and turn-away costs of these bookings."""
        from solver.profit import expected_profit  # keeps Numba out of validation

        return expected_profit(self, self.index_bookings(bookings))


_READER = TypeAdapter(Problem)
_PLAIN_WORDS = {
    "missing": "is required",
    "unexpected_keyword_argument": "is not a known field; check its spelling",
    "dataclass_type": "must be an object",
    "dict_type": "must be an object",
    "tuple_type": "must be a list",
    "int_type": "must be a whole number",
    "float_type": "must be a number",
    "too_long": "has more than the limit of {max_length} entries",
    "too_short": "must not be empty",
    "less_than_equal": "must not exceed the limit of {le:,.0f}",
    "greater_than_equal": "must be at least {ge:,.0f}",
}


def first_fault(error: ValidationError) -> str:
    """One line for a fault; a misspelt field comes before the missing one that it explains."""
    faults = error.errors(include_url=False)
    fault = next((f for f in faults if f["type"] == "unexpected_keyword_argument"), faults[0])
    path = "".join(
        f".{part}" if isinstance(part, str) and part.isidentifier() else f"[{part!r}]"
        for part in fault["loc"]
    )
    words = _PLAIN_WORDS.get(fault["type"])
    reason = words.format(**fault.get("ctx", {})) if words else fault["msg"]
    reason = reason.replace("Input should", "must")
    shows_value = isinstance(fault["input"], int | float | str | None) and "field" not in reason
    return f"{path.lstrip('.')}: {reason}" + (
        f", not {fault['input']!r:.40}" if shows_value else ""
    )


def _check_day(problem: Problem) -> None:
    if problem.day_ticks > MAX_DAY_TICKS:
        raise ValueError(
            f"ticks_per_slot: the day has {problem.day_ticks} ticks, over the limit of "
            f"{MAX_DAY_TICKS}; use longer ticks"
        )
    for slot in problem.closed_slots:
        if slot > problem.slots:
            raise ValueError(f"closed_slots: slot {slot} is outside 1 to {problem.slots}")


def _check_classes(problem: Problem) -> None:
    names = set()
    for position, visit in enumerate(problem.classes):
        path = f"classes[{position}]"
        if visit.name in names:
            raise ValueError(f"{path}.name: {visit.name!r} is used twice")
        names.add(visit.name)
        if visit.latest is not None and visit.latest < visit.earliest:
            raise ValueError(f"{path}.latest: {visit.latest} is before earliest, {visit.earliest}")
        total = math.fsum(visit.lengths)
        if abs(total - 1) > ROUNDING_TOLERANCE:
            raise ValueError(f"{path}.lengths: probabilities must sum to 1, not {total:.6g}")


def _check_periods(problem: Problem) -> None:
    steps = sum(period.repeat for period in problem.periods)
    if steps > MAX_STEPS:
        raise ValueError(f"periods: repeat adds up to {steps} steps, over the limit of {MAX_STEPS}")
    names = {visit.name for visit in problem.classes}
    previous = 0
    for position, period in enumerate(problem.periods):
        path = f"periods[{position}]"
        if period.now > problem.slots:
            raise ValueError(f"{path}.now: {period.now} is after the last slot, {problem.slots}")
        if period.now < previous:
            raise ValueError(f"{path}.now: {period.now} follows {previous}; list periods in order")
        previous = period.now
        if unknown := period.demand.keys() - names:
            raise ValueError(f"{path}.demand: unknown class {min(unknown)!r}; add it to classes")
        total = math.fsum(period.demand.values())
        if total > 1 + ROUNDING_TOLERANCE:
            raise ValueError(
                f"{path}.demand: probabilities sum to {total:.6g}, over 1; a step brings at most "
                "one request, so lower them and raise repeat"
            )
