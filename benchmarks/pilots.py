"""Simulated pilots: a clinic lived twice with the same patients, with its desk changed and not."""

import copy
import math
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clinicloop.clinic import Clinic, sqlite_url
from clinicloop.pipeline.night import run_night
from clinicloop.settings.clinic import Settings
from clinicloop.settings.file import parse_settings
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.day import ClinicDay
from clinicloop.simulation.desks import Desk, FirstAvailable, Standing
from clinicloop.simulation.groups import GROUP_PRACTICE, working
from clinicloop.simulation.practice import Practice
from clinicloop.simulation.records import appointment_records, stage_events
from clinicloop.simulation.requests import Offer, Request
from clinicloop.simulation.scenario import History, Partner, Scenario
from clinicloop.visits.measures import COLUMNS, COUNTS, count_visits
from clinicloop.warehouse.records.store import store_records

LIVE = date(2025, 9, 1)  # a Monday
WEEK = timedelta(weeks=1)
NAMES = ("aster", "birch", "cedar", "dahlia", "elm")
_OUTCOMES = {"seen": "fulfilled"}


class Kind(NamedTuple):
    title: str
    change: str = ""  # of the world: "season", "drift" or "jump"
    layout: str = "alone"  # or "control", which has its own patients, or "group"
    is_bare: bool = False  # The records lack declines and days wanted.


KINDS = (
    Kind("Steady"),
    Kind("A season", "season"),
    Kind("A drift", "drift"),
    Kind("Demand jumps at going live", "jump"),
    Kind("A season, from a bare export", "season", is_bare=True),
    Kind("A drift, with a control", "drift", "control"),
    Kind("A season, in a group that goes live in turn", "season", "group"),
)


class World(NamedTuple):
    """One clinic with the same patients twice: with its desk as it was, and changed."""

    settings: Settings
    unchanged: pd.DataFrame
    changed: pd.DataFrame
    reach: timedelta


def changing(scenario: Scenario, change: str, rng: np.random.Generator) -> History:
    """Demand, no-shows and lengths move by up to 15%, 25% and 5%, each in its own way."""
    phases, signs = rng.uniform(0, 2 * math.pi, 3), rng.choice([-1, 1], 3)

    @cache
    def in_week(week: int) -> Scenario:
        demand, no_shows, lengths = 1 + np.array([0.15, 0.25, 0.05]) * {
            "season": np.sin(phases + 2 * math.pi * week / 52),
            "drift": signs * week / 26,
            "jump": signs * [week >= 0, 0, 0],
        }.get(change, 0)
        moved = replace(scenario, daily_requests=scenario.daily_requests * demand)
        for each in scenario.complaints:
            moved = moved.with_lengths_scaled(each.name, lengths)
        return moved.with_no_shows_scaled(no_shows)

    return lambda day: in_week((day - LIVE).days // 7)


@dataclass(frozen=True)
class _PartlyChanged(FirstAvailable):
    """A desk that books some calendars as other desks would."""

    others: Mapping[str, FirstAvailable] = field(default_factory=dict)

    def _slots_of(self, name: str, day: date) -> Any:
        return FirstAvailable._slots_of(self.others.get(name, self), name, day)


def _changing_desk(old: FirstAvailable, new: FirstAvailable, live: Mapping[str, date]) -> Desk:
    @cache
    def desk_with(names: tuple[str, ...]) -> Desk:
        shares = old.held, old.doubled, old.usual_days
        return _PartlyChanged(old.scenario, *shares, others=dict.fromkeys(names, new))

    def desk(request: Request, standing: Standing) -> Iterator[Offer]:
        names = tuple(name for name, day in live.items() if day <= request.asked_on)
        return desk_with(names)(request, standing)

    return desk


def settings_for(scenario: Scenario, live: Mapping[str, date]) -> str:
    text = settings_text(scenario, readers=False)
    for name, day in live.items():
        text = text.replace(f"[calendars.{name}]\n", f"[calendars.{name}]\nwent_live = {day}\n")
    return text


def counts_of(settings: Settings, days: Sequence[ClinicDay], is_bare: bool = False) -> pd.DataFrame:
    """The days as the product counts them, without the detour through a warehouse."""
    rows = []
    for day in days:
        for visit in (each for each in day.visits if not is_bare or each.outcome != "declined"):
            request, is_seen = visit.patient.request, visit.outcome == "seen"
            row = request._asdict() | {
                "calendar": day.scenario.calendar_name,
                "outcome": _OUTCOMES.get(visit.outcome, visit.outcome),
                "channel": request.channel(day.day),
                "day": day.day,
                "requested_on": request.asked_on,
                "booked_minutes": visit.booked_minutes,
                "wait_minutes": visit.wait_minutes if is_seen else None,
                "begin_minute": visit.waited_until if is_seen else None,
                "end_minute": visit.ended if is_seen else None,
                "revenue": visit.patient.revenue if is_seen else None,
            }
            rows.append([row[name] for name in COLUMNS])
    counted = count_visits(settings, rows, ["wanted_from"] if is_bare else [])
    return pd.DataFrame(counted, columns=["calendar", "day", *COUNTS])


def world(kind: Kind, seed: int, weeks_before: int, weeks_since: int) -> World:
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    weeks = {
        "alone": ["DDDDD"],
        "control": ["DDDDD", "D-D-D"],
        "group": ["DD--D", "-DD-M", "M-DD-"],
    }
    partners = [Partner(n, working(w), 1) for n, w in zip(NAMES, weeks[kind.layout], strict=False)]
    whole, live = Scenario.of_group(partners), {"aster": LIVE}
    practices = [Scenario(calendar_name=each.name, calendar=each.calendar) for each in partners]
    if kind.layout == "group":  # It books up to eight weeks ahead, so its pilot is longer.
        whole = replace(whole, complaints=GROUP_PRACTICE)
        practices, weeks_since = [whole], weeks_since + 4
        live["birch"] = LIVE + 3 * WEEK + timedelta(days=2)
    load, moves = rng.uniform(0.85, 1.2), rng.integers(2**32)
    (old_held, old_doubled), (held, doubled) = rng.permutation([(0.05, 0.05), (0.3, 0.3)]).tolist()
    last, sides = LIVE + weeks_since * WEEK - timedelta(days=1), ([], [])
    for number, scenario in enumerate(each.at_load(load) for each in practices):
        history = changing(scenario, kind.change, np.random.default_rng(moves))
        old = FirstAvailable(scenario, old_held, old_doubled, 7)
        practice = Practice(history, LIVE - weeks_before * WEEK, int(rng.integers(2**31)))
        past, fork = practice.live(LIVE - timedelta(days=1), old), fork_of(practice)
        since = practice.live(last, old)
        sides[0].extend(past + since)
        new = _changing_desk(old, FirstAvailable(scenario, held, doubled), live)
        sides[1].extend(past + (since if number else fork.live(last, new)))
    settings = parse_settings(settings_for(whole, live))
    unchanged, changed = (counts_of(settings, days, kind.is_bare) for days in sides)
    return World(settings, unchanged, changed, whole.reach)


def fork_of(practice: Practice) -> Practice:
    """A practice's state is dictionaries of containers of things that never change."""
    fork = copy.copy(practice)
    for name, held in vars(practice).items():
        if isinstance(held, defaultdict):
            own = {key: each.copy() for key, each in held.items()}
            setattr(fork, name, defaultdict(held.default_factory, own))
    return fork


def through_the_product(
    scenario: Scenario,
    folder: Path,
    desks: Mapping[str, Callable[[Clinic], Desk]],
    weeks: tuple[int, int],
    seed: int = 0,
) -> dict[str, list[ClinicDay]]:
    """Runs a night on the eve of going live, and then lives on with each desk in a home of its own.

    `weeks` are those before and since. It returns each desk's days since going live.
    """
    eve, last = LIVE - timedelta(days=1), LIVE + weeks[1] * WEEK - timedelta(days=1)
    practice = Practice(scenario.on, LIVE - weeks[0] * WEEK, seed)

    def store(clinic: Clinic, own: Practice, days: list[ClinicDay], through: date) -> None:
        now = scenario.moment(through + timedelta(days=1), 0)
        records = appointment_records([*days, *own.coming()], until=now)
        newest = {each.appointment_id: each for each in records}
        store_records(clinic.warehouse, [*newest.values(), *stage_events(days)], received_at=now)

    (first := folder / "eve").mkdir()
    text = settings_text(scenario, readers=False) + "[solver]\neffort = 0.05\n"
    (first / "clinic.toml").write_text(f"went_live = {LIVE}\nhorizon_days = 7\n{text}")
    with Clinic.open(first, sqlite_url(first)) as clinic:
        store(clinic, practice, practice.live(eve, FirstAvailable(scenario)), eve)
        for night in run_night(clinic, eve):
            if cause := night.error or " ".join(night.held):
                raise RuntimeError(f"The night published nothing: {cause}")
    lived = {}
    for name, desk_of in desks.items():
        home, own = shutil.copytree(first, folder / name), fork_of(practice)
        with Clinic.open(home, sqlite_url(home)) as clinic:
            lived[name] = own.live(last, desk_of(clinic))
            store(clinic, own, lived[name], last)
    return lived
