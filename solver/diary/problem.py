"""A diary as a booking problem: days with hours of their own, and requests with windows."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from solver.problem import (
    MAX_CLASSES,
    NO_UNKNOWN_FIELDS,
    ROUNDING_TOLERANCE,
    Cost,
    Count,
    Number,
    Probability,
    Problem,
    first_fault,
)

MAX_DAYS = 400
MAX_WINDOW_DAYS = 120
MAX_REQUESTS_A_DAY = 5000

_Days = Annotated[int, Field(strict=True, ge=0, le=MAX_WINDOW_DAYS)]
_ByDays = Annotated[tuple[Probability, ...], Field(min_length=1, max_length=MAX_DAYS)]
_Expected = Annotated[Number, Field(ge=0, le=MAX_REQUESTS_A_DAY)]


@dataclass(frozen=True, kw_only=True)
class WantedDays:
    """So many of a class's requests want a day from `first` to `last` days after asking."""

    __pydantic_config__ = NO_UNKNOWN_FIELDS

    first: _Days
    last: _Days
    share: Probability = 1.0


@dataclass(frozen=True, kw_only=True)
class Patients:
    """How the patients of one class behave across days. A list's last entry holds beyond."""

    __pydantic_config__ = NO_UNKNOWN_FIELDS

    windows: Annotated[tuple[WantedDays, ...], Field(min_length=1, max_length=200)]
    no_show: _ByDays = (0.0,)  # by days from asking to the visit
    cancel: _ByDays = (0.0,)  # chance on a day, by days to go
    can_make: Annotated[Probability, Field(gt=0)] = 1.0  # share of half-days
    delay_cost: Cost = 0.0
    target_days: Count = 0


@dataclass(frozen=True, kw_only=True)
class DiaryDay:
    """A day of a diary. `hours` overrides fields of the diary's `day`, or is None if closed.

    `requests[name][now]` is how many are expected to be made while `now` slots have begun.
    """

    __pydantic_config__ = NO_UNKNOWN_FIELDS

    hours: dict[str, Any] | None = field(default_factory=dict)
    requests: dict[str, tuple[_Expected, ...]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Diary:
    """A validated diary; make one with `from_dict`. Its days repeat for ever.

    `day` is a day's problem without periods. Its lengths are those of a patient who comes.
    """

    __pydantic_config__ = NO_UNKNOWN_FIELDS

    day: dict[str, Any]
    patients: Annotated[dict[str, Patients], Field(max_length=MAX_CLASSES)]
    days: Annotated[tuple[DiaryDay, ...], Field(min_length=1, max_length=MAX_DAYS)]
    demand_variation: Annotated[Number, Field(ge=0, le=2)] = 0.0  # of a day's level
    early_ticks: Annotated[Number, Field(ge=0, le=240)] = 0.0

    @classmethod
    def from_dict(cls, spec: Mapping[str, Any]) -> "Diary":
        """Build a diary. A ValueError names the field that is wrong."""
        try:
            diary = _READER.validate_python(spec)
        except ValidationError as error:
            raise ValueError(first_fault(error)) from None
        _check_days(diary)
        check_patients(diary.any_problem, diary.patients)
        return diary

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @cached_property
    def problems(self) -> tuple[Problem | None, ...]:
        """Each day's rules; days with the same hours share one. Its one step has the case mix."""
        totals = {
            name: sum(sum(day.requests.get(name, ())) for day in self.days)
            for name in self.patients
        }
        everyone = max(sum(totals.values()), 1e-9)
        mix = {name: round(total / everyone, 5) for name, total in totals.items()}
        shared = self.day | {"periods": [{"now": 0, "demand": mix}]}
        made: dict[str, Problem | None] = {"None": None}
        for position, day in enumerate(self.days):
            if (key := repr(day.hours)) not in made:
                try:
                    made[key] = Problem.from_dict(shared | (day.hours or {}))
                except ValueError as error:
                    raise ValueError(f"day or days[{position}].hours: {error}") from None
        return tuple(made[repr(day.hours)] for day in self.days)

    @property
    def any_problem(self) -> Problem:
        """One day's problem, for the classes and costs that all days share."""
        return next(problem for problem in self.problems if problem)


_READER = TypeAdapter(Diary)
_HOURS = {"slots", "closed_slots", "providers", "booking_limit"}


def _check_days(diary: Diary) -> None:
    for position, day in enumerate(diary.days):
        if unknown := (day.hours or {}).keys() - _HOURS:
            raise ValueError(f"days[{position}].hours.{min(unknown)}: must be the same on all days")
        if unknown := day.requests.keys() - diary.patients.keys():
            raise ValueError(f"days[{position}].requests: unknown class {min(unknown)!r}")
    if not any(each and len(set(each.closed_slots)) < each.slots for each in diary.problems):
        raise ValueError("days: none is open")
    for position, (day, problem) in enumerate(zip(diary.days, diary.problems, strict=True)):
        periods = problem.slots + 1 if problem else 1
        if any(len(expected) > periods for expected in day.requests.values()):
            raise ValueError(f"days[{position}].requests: a list has more than {periods} entries")
        if sum(map(sum, day.requests.values())) > MAX_REQUESTS_A_DAY:
            raise ValueError(f"days[{position}].requests: over the limit of {MAX_REQUESTS_A_DAY}")


def check_patients(problem: Problem, patients: Mapping[str, Patients]) -> None:
    for visit in problem.classes:
        path = f"patients[{visit.name!r}]"
        if visit.name not in patients:
            raise ValueError(f"{path}: is required")
        if visit.blocks != 1:
            raise ValueError(f"day.classes: blocks must be 1 in a diary, not {visit.blocks}")
        windows = patients[visit.name].windows
        if any(window.last < window.first for window in windows):
            raise ValueError(f"{path}.windows: last is before first")
        total = math.fsum(window.share for window in windows)
        if abs(total - 1) > ROUNDING_TOLERANCE:
            raise ValueError(f"{path}.windows: shares must sum to 1, not {total:.6g}")
