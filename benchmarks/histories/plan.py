"""What happens to the simulated clinic, and when. The sizes were fixed before any result."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache
from typing import NamedTuple

from clinicloop.simulation.scenario import Complaint, Diagnosis, History, Scenario, WindowShare

DAY = timedelta(days=1)
WEEK = timedelta(weeks=1)
START = date(2026, 7, 6)
"""The Monday from which profit counts, and on which each shift comes."""

BEFORE = Scenario()
_DRIFT_WEEKS = 24
_PROCEDURE = Complaint(
    "minor procedure",
    0.08,
    0.10,
    0,
    (WindowShare(1.0, 2, 14),),
    (Diagnosis("excision", 1, 30, 220),),
)


class Past(NamedTuple):
    """The weeks before `START`. Histories with the same past live it once."""

    recorded: int  # booked by first available, up to the first night
    advised: int  # booked by the first night's policies

    @property
    def first_day(self) -> date:
        return START - (self.recorded + self.advised) * WEEK

    @property
    def nights(self) -> list[date]:
        return sorted({START - self.advised * WEEK - DAY, START - DAY})


_SETTLED = Past(recorded=12, advised=4)


@dataclass(frozen=True)
class Plan:
    name: str
    title: str
    history: History
    is_shift: bool = False
    past: Past = _SETTLED
    night_days: tuple[int, ...] = (4, 9, 11, 18, 25, 39)  # after `START`
    periods: tuple[tuple[int, int], ...] = ((1, 2), (3, 4), (5, 8))  # first and last weeks
    with_close_guesses: bool = False

    @property
    def weeks(self) -> int:
        return self.periods[-1][1]

    @property
    def end(self) -> date:
        return START + self.weeks * WEEK - DAY

    @property
    def nights(self) -> list[date]:
        return [START + days * DAY for days in self.night_days]


def shift(name: str, title: str, after: Scenario) -> Plan:
    return Plan(name, title, lambda day: BEFORE if day < START else after, is_shift=True)


def longer(scenario: Scenario, factor: float) -> Scenario:
    for complaint in scenario.complaints:
        scenario = scenario.with_lengths_scaled(complaint.name, factor)
    return scenario


def _busier(scenario: Scenario, factor: float) -> Scenario:
    return replace(scenario, daily_requests=factor * scenario.daily_requests)


def _with_share(complaint: Complaint) -> Scenario:
    """The other complaints make room for it, so that as many requests come as before."""
    others = [each for each in BEFORE.complaints if each.name != complaint.name]
    room = (1 - complaint.share) / sum(each.share for each in others)
    scaled = (each._replace(share=room * each.share) for each in others)
    return replace(BEFORE, complaints=(*scaled, complaint))


@cache
def _drifted(weeks: int) -> Scenario:
    way = min(max(weeks, 0) / _DRIFT_WEEKS, 1)
    return _busier(longer(BEFORE, 1 + 0.1 * way), 1 + 0.1 * way).with_no_shows_scaled(1 + way / 4)


_COUGH = next(each for each in BEFORE.complaints if each.name == "cough")
_PLANS = (
    Plan("steady", "No change", BEFORE.on, with_close_guesses=True),
    replace(shift("lengths", "Visits 20% longer", longer(BEFORE, 1.2)), with_close_guesses=True),
    shift("no-shows", "No-shows up by half", BEFORE.with_no_shows_scaled(1.5)),
    shift("demand", "20% more requests", _busier(BEFORE, 1.2)),
    shift("case-mix", "Coughs from 25% to 40%", _with_share(_COUGH._replace(share=0.4))),
    shift("new-complaint", "A new, long visit type", _with_share(_PROCEDURE)),
    Plan(
        "drift",
        "A slow drift",
        lambda day: _drifted((day - START).days // 7 + 1),
        night_days=tuple(range(18, 7 * (_DRIFT_WEEKS - 1), 21)),
        periods=((1, 8), (9, 16), (17, _DRIFT_WEEKS)),
    ),
    Plan(
        "cold-start",
        "A start from four weeks",
        BEFORE.on,
        past=Past(recorded=4, advised=0),
        night_days=(4, 11, 18, 25, 39),
    ),
)
PLANS = {plan.name: plan for plan in _PLANS}
