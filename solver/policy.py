"""A solved problem: it ranks slots for a request, and is saved as plain data."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from solver.approximate.fallback import Fallback
from solver.approximate.lookahead import DayModel, Lookahead
from solver.exact import Decider, solve_exact
from solver.policy_file import PolicyRecord, decode, encode, read_json, write_json
from solver.problem import Bookings, Problem
from solver.simulation.one_by_one import OneByOne
from solver.simulation.requests import Booker
from solver.template import Template, design_template
from solver.thesis import solve_thesis

_Solved = Decider | Lookahead | Fallback


class RankedSlot(NamedTuple):
    slot: int
    gain: float  # in expected profit of the whole day, over declining the request


class Policy:
    """A solved problem, from `solve`, `load` or `from_dict`. It is immutable and thread-safe."""

    def __init__(self, record: PolicyRecord, solved: _Solved | None = None) -> None:
        self.record = record
        self._solved = solved

    def __repr__(self) -> str:
        return f"<Policy method={self.method} value={self.value:.6g} slots={self.problem.slots}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the record alone; another process rebuilds the tables that follow from it."""
        return Policy, (self.record,)

    @property
    def problem(self) -> Problem:
        return self.record.problem

    @property
    def method(self) -> str:
        """The method that made it; never "auto"."""
        return self.record.method

    @property
    def value(self) -> float:
        """Expected profit from the empty day: exact, or simulated on days not trained on."""
        return self.record.value

    @property
    def standard_error(self) -> float:
        """The standard error of `value`; 0 where that is exact."""
        return self.record.standard_error

    def rank(self, step: int, bookings: Bookings, name: str) -> list[RankedSlot]:
        """Every feasible slot for a request of class `name`, best first; the earlier on a tie."""
        gains = self._decider.gains(step, bookings, name)
        return [RankedSlot(*pair) for pair in sorted(gains.items(), key=lambda pair: -pair[1])]

    def decide(self, step: int, bookings: Bookings, name: str) -> int | None:
        """The best slot; None if there is none, or if it gains nothing and may be declined."""
        ranked = self.rank(step, bookings, name)
        must_accept = self.problem.classes[self.problem.class_index(name)].always_accept
        return ranked[0].slot if ranked and (must_accept or ranked[0].gain > 0) else None

    def expected_waits(self, bookings: Bookings, name: str) -> dict[int, float]:
        """For every slot, the ticks that a patient added there would wait behind these bookings."""
        return self._myopic.waits(bookings, name)

    @cached_property
    def template(self) -> Template:
        """The static template. It is designed when first asked for, and then stored."""
        record = self.record
        return record.template or design_template(
            self._myopic.model.demand, self.booker, record.seed, record.effort
        )

    @cached_property
    def booker(self) -> Booker:
        """The policy as the simulator drives it."""
        decider = self._decider
        if isinstance(decider, Lookahead | Fallback):
            return decider
        return OneByOne(self.problem, decider.gains)

    @cached_property
    def _myopic(self) -> Lookahead:
        if isinstance(self._solved, Lookahead | Fallback):
            return Lookahead(self._solved.model)
        return Lookahead(DayModel(self.problem))

    @cached_property
    def _decider(self) -> _Solved:
        if self._solved is not None:
            return self._solved
        if self.method == "approximate":
            learned, rule = Lookahead(self._myopic.model, self.record.weights), self.record.rule
            return learned if rule is None else Fallback(learned, rule)
        return tabulate(self.problem, self.method)

    def to_dict(self) -> dict[str, Any]:
        return encode(self.record, self.template)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Policy":
        """Read `to_dict`'s data, or a published day that holds it under "policy"."""
        return cls(decode(data))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON, replacing any file there only once all is written."""
        write_json(Path(path), self.to_dict())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Policy":
        return cls.from_dict(read_json(Path(path)))


def tabulate(problem: Problem, method: str) -> Decider:
    """The decider of a method whose result follows from the problem alone."""
    return solve_exact(problem) if method == "exact" else solve_thesis(problem, method)
