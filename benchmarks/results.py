"""Whether the intervals of `clinicloop results` hold, in simulated pilots whose truth is known.

See docs/guides/results.md.
"""

import argparse
import copy
import math
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from fastapi.testclient import TestClient

from benchmarks.reporting import Row, Table, asides, start
from clinicloop.api.app import create_app
from clinicloop.clinic import Clinic, sqlite_url
from clinicloop.common.chance import Gap
from clinicloop.results.pilot import MEASURES, Pilot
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
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.records.store import store_records

INTERVALS = Table(
    "results",
    (
        "Pilots",
        "Number",
        "False alarms",
        "Of a plain comparison",
        "Truth covered",
        "By a plain one",
    ),
)
WEEKS = Table("results.weeks", ("Providers", "Weeks before", "Weeks to show a gain of 8%"))
PAGE = Table("results.page", ("Calendars", "Appointments", "Seconds for the page"), timed=True)

LIVE = date(2025, 9, 1)  # a Monday
README_GAIN = 0.08
MOST_FALSE_ALARMS, LEAST_COVERED = 0.15, 0.8
_WEEK = timedelta(weeks=1)
_NAMES = ("aster", "birch", "cedar", "dahlia", "elm")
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
    partners = [Partner(n, working(w), 1) for n, w in zip(_NAMES, weeks[kind.layout], strict=False)]
    whole, live = Scenario.of_group(partners), {"aster": LIVE}
    practices = [Scenario(calendar_name=each.name, calendar=each.calendar) for each in partners]
    if kind.layout == "group":  # It books up to eight weeks ahead, so its pilot is longer.
        whole = replace(whole, complaints=GROUP_PRACTICE)
        practices, weeks_since = [whole], weeks_since + 4
        live["birch"] = LIVE + 3 * _WEEK + timedelta(days=2)
    load, moves = rng.uniform(0.85, 1.2), rng.integers(2**32)
    (old_held, old_doubled), (held, doubled) = rng.permutation([(0.05, 0.05), (0.3, 0.3)]).tolist()
    last, sides = LIVE + weeks_since * _WEEK - timedelta(days=1), ([], [])
    for number, scenario in enumerate(each.at_load(load) for each in practices):
        history = changing(scenario, kind.change, np.random.default_rng(moves))
        old = FirstAvailable(scenario, old_held, old_doubled, 7)
        practice = Practice(history, LIVE - weeks_before * _WEEK, int(rng.integers(2**31)))
        past, fork = practice.live(LIVE - timedelta(days=1), old), _fork(practice)
        since = practice.live(last, old)
        sides[0].extend(past + since)
        new = _changing_desk(old, FirstAvailable(scenario, held, doubled), live)
        sides[1].extend(past + (since if number else fork.live(last, new)))
    settings = parse_settings(settings_for(whole, live))
    unchanged, changed = (counts_of(settings, days, kind.is_bare) for days in sides)
    return World(settings, unchanged, changed, whole.reach)


def _fork(practice: Practice) -> Practice:
    """A practice's state is dictionaries of containers of things that never change."""
    fork = copy.copy(practice)
    for name, held in vars(practice).items():
        if isinstance(held, defaultdict):
            own = {key: each.copy() for key, each in held.items()}
            setattr(fork, name, defaultdict(held.default_factory, own))
    return fork


def pilot_of(settings: Settings, days: pd.DataFrame) -> Pilot:
    live = [name for name in settings.calendars if settings.went_live_on(name)]
    return Pilot(settings, days, {}, live, days["day"].max())


def _live_days(pilot: Pilot, settings: Settings, after: timedelta | None) -> pd.DataFrame:
    """The days from so long `after` going live, or with None, those before going live."""
    days = pilot.days[pilot.days["calendar"].isin(pilot.judged)]
    if after is None:
        return days[days["is_before"]]
    return days[days["day"] >= days["calendar"].map(settings.went_live_on) + after]


def _mean(name: str, days: pd.DataFrame) -> Gap:
    """With the error that it would have if days were independent, as `margin`."""
    total, size = MEASURES[name].parts(days)
    mean = total.sum() / size.sum()
    return Gap(mean, math.sqrt(((total - mean * size) ** 2).sum()) / size.sum())


def judge(lived: World) -> Iterator[tuple[str, bool, bool, bool, bool]]:
    """For each measure, whether each interval missed zero when unchanged, and held the truth."""
    settings = lived.settings
    same, other = pilot_of(settings, lived.unchanged), pilot_of(settings, lived.changed)
    for name in MEASURES:
        new, old = (_mean(name, _live_days(p, settings, lived.reach)).value for p in (other, same))
        misses = []
        for pilot, truth in ((same, 0.0), (other, new - old)):
            before, since = (
                _mean(name, _live_days(pilot, settings, a)) for a in (None, timedelta())
            )
            plain = Gap.of(since.value - before.value, math.hypot(before.margin, since.margin))
            effect = pilot.change(name).effect
            assert effect is not None, f"{name} has no interval"
            misses += [abs(each.value - truth) > each.margin for each in (effect, plain)]
        yield name, misses[0], misses[1], not misses[2], not misses[3]


def interval_rows(worlds: Sequence[tuple[Kind, World]]) -> list[Row]:
    judged = pd.DataFrame([(kind.title, *each) for kind, lived in worlds for each in judge(lived)])

    def row(title: str, own: pd.DataFrame, measures: int = len(MEASURES)) -> Row:
        return [
            title,
            str(2 * len(own) // measures),
            *(f"{own[n].mean():.0%}" for n in range(2, 6)),
        ]

    return [
        *(row(str(title), own) for title, own in judged.groupby(0, sort=False)),
        *(asides(*row(str(name), own, 1)) for name, own in judged.groupby(1, sort=False)),
        row("All", judged),
    ]


def weeks_needed(settings: Settings, days: pd.DataFrame, first: date, weeks: int) -> float:
    """What the product says on the eve of going live, after some weeks of records."""
    live = first + weeks * _WEEK
    own = days[(first <= days["day"]) & (days["day"] < live)]
    settings = settings.model_copy(update={"went_live": live})
    pilot = Pilot(settings, own, {}, list(settings.calendars), live - timedelta(days=1))
    return pilot.weeks_to_show(README_GAIN * (pilot.change("score").before or 0)) or math.inf


def week_rows(clinics: Mapping[int, tuple[Settings, pd.DataFrame]]) -> Iterator[Row]:
    """Each row is over stretches of one year's records that begin a month apart."""
    for providers, (settings, days) in clinics.items():
        first, span = days["day"].min(), (days["day"].max() - days["day"].min()).days // 7 + 1
        for weeks in (each for each in (13, 26, 52) if each <= span):
            begins = range(0, span - weeks + 1, 4)
            found = [weeks_needed(settings, days, first + n * _WEEK, weeks) for n in begins]
            figures = statistics.median_high(found), min(found), max(found)
            median, least, most = (f"{n:.0f}".replace("inf", "over 104") for n in figures)
            yield [str(providers), str(weeks), median + f" ({least} to {most})" * (least != most)]


def steady_clinic(providers: int, weeks: int) -> tuple[Scenario, list[ClinicDay]]:
    scenario = Scenario.of_group(
        [Partner(name, working("DDDDD"), 1) for name in _NAMES[:providers]]
    )
    scenario, first = scenario.at_load(1.05), LIVE - weeks // 2 * _WEEK
    desk = FirstAvailable(scenario, usual_days=3)
    last = first + weeks * _WEEK - timedelta(days=1)
    return scenario, Practice(scenario.on, first, providers).live(last, desk)


def page_row(scenario: Scenario, days: list[ClinicDay]) -> Row:
    """All calendars but one go live, each on its own day."""
    live = {name: LIVE + n * _WEEK for n, name in enumerate(list(scenario.calendars)[:-1])}
    last = {each.appointment_id: each for each in appointment_records(days)}
    with TemporaryDirectory() as folder:
        home = Path(folder)
        (home / "clinic.toml").write_text(settings_for(scenario, live))
        with Clinic.open(home, sqlite_url(home)) as clinic:
            store_records(clinic.warehouse, [*last.values(), *stage_events(days)])
            refresh_visits(clinic)
            client = TestClient(create_app(clinic), base_url="http://127.0.0.1")
            started = time.perf_counter()
            client.get("/dashboard/results").raise_for_status()
            seconds = time.perf_counter() - started
    return [str(len(scenario.calendars)), f"{len(last):,}", f"{seconds:.1f}"]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.results", description=__doc__)
    parser.add_argument("--worlds", type=int, default=56, help="each gives two pilots")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--weeks", type=int, default=12, help="since going live")
    parser.add_argument("--year", type=int, default=52, help="weeks of the two steady clinics")
    parser.add_argument("--providers", type=int, default=5, help="of the larger one")
    run = start(parser, worlds=1, weeks=5, year=3, providers=2)
    options = run.options
    kinds = [KINDS[number % len(KINDS)] for number in range(options.worlds)]
    worlds = [
        (kind, world(kind, 1000 * options.seed + number, options.weeks + 4, options.weeks))
        for number, kind in enumerate(kinds)
    ]
    run.write(INTERVALS, rows := interval_rows(worlds))
    clinics = {count: steady_clinic(count, options.year) for count in (1, options.providers)}
    counted = {}
    for count, (scenario, days) in clinics.items():
        settings = parse_settings(settings_for(scenario, {}))
        counted[count] = settings, counts_of(settings, days)
    run.write(WEEKS, week_rows(counted))
    run.write(PAGE, [page_row(*clinics[options.providers])])
    alarms, _, covered, _ = (int(cell.rstrip("%")) / 100 for cell in rows[-1][2:])
    return int(not run.short and (alarms > MOST_FALSE_ALARMS or covered < LEAST_COVERED))


if __name__ == "__main__":
    sys.exit(main())
