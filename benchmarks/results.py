"""Whether the intervals of `clinicloop results` hold, in simulated pilots whose truth is known.

See docs/guides/results.md.
"""

import argparse
import json
import math
import statistics
import sys
import time
from collections.abc import Iterator, Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from fastapi.testclient import TestClient
from typer.testing import CliRunner

from benchmarks.pilots import (
    KINDS,
    LIVE,
    NAMES,
    WEEK,
    Kind,
    World,
    counts_of,
    settings_for,
    through_the_product,
    world,
)
from benchmarks.reporting import Row, Table, asides, show, start
from clinicloop.api.app import create_app
from clinicloop.cli.main import app
from clinicloop.clinic import Clinic, sqlite_url
from clinicloop.common.chance import Gap
from clinicloop.demo.story import published_desk
from clinicloop.results.pilot import MEASURES, Pilot
from clinicloop.settings.clinic import Settings
from clinicloop.settings.file import parse_settings
from clinicloop.simulation.day import ClinicDay
from clinicloop.simulation.desks import FirstAvailable
from clinicloop.simulation.groups import working
from clinicloop.simulation.practice import Practice
from clinicloop.simulation.records import appointment_records, stage_events
from clinicloop.simulation.scenario import Partner, Scenario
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
ADVISED = Table(
    "results.advised",
    (
        "Load",
        "Followed, old desk",
        "Followed, advice",
        "Truth covered, old desk",
        "Truth covered, advice",
    ),
)
WEEKS = Table(
    "results.weeks", ("Providers", "Weeks before", "Weeks to show a gain of 8%", "Shown by then")
)
PAGE = ("Calendars", "Appointments", "Seconds for the page")

DAY = timedelta(days=1)
README_GAIN = 0.08
MOST_FALSE_ALARMS, LEAST_COVERED = 0.15, 0.8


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


def advised_rows(pilots: int, weeks: int, seed: int) -> Iterator[Row]:
    """Pilots of the real advice, through the warehouse and the command."""
    if not pilots:
        yield ["Not run", *[""] * 4]
    for number in range(pilots):
        scenario = Scenario(calendar=working("DD-D-")).at_load(load := 0.95 + 0.1 * number)
        desks = {
            "unchanged": lambda _, scenario=scenario: FirstAvailable(scenario),
            "advised": partial(published_desk, scenario=scenario),
        }
        with TemporaryDirectory() as folder:
            lived = through_the_product(
                scenario, Path(folder), desks, (weeks + 4, weeks), seed + number
            )
            said = {name: _command(Path(folder) / name) for name in desks}
        settings = parse_settings(settings_for(scenario, {}))
        old, new = (
            counts_of(settings, [day for day in days if day.day >= LIVE + scenario.reach])
            for days in lived.values()
        )
        old, new = (days.assign(days=1, timed_days=1) for days in (old, new))
        cash = [name for name in MEASURES if name != "score"]
        truths = {
            "unchanged": dict.fromkeys(cash, 0.0),
            "advised": {name: _mean(name, new).value - _mean(name, old).value for name in cash},
        }
        held = [
            sum(own["low"] <= truth <= own["high"] for name, truth in truths[desk].items()
                for own in [said[desk]["measures"][name]])
            for desk in desks
        ]  # fmt: skip
        shares = [f"{said[desk]['followed_share']:.0%}" for desk in desks]
        yield [f"{load:.0%}", *shares, *(f"{count} of {len(cash)}" for count in held)]


def _command(home: Path) -> Any:
    done = CliRunner().invoke(
        app, ["--home", str(home), "results", "--json"], catch_exceptions=False
    )
    return json.loads(done.stdout)


def weeks_needed(
    settings: Settings, days: list[ClinicDay], before: pd.DataFrame
) -> tuple[float, bool | None]:
    """What the product says on the eve of going live, and whether the gain had shown by then.

    The gain is added to what it finds in the unchanged weeks. That is None where they run out.
    """
    eve = before["day"].max() + timedelta(days=2)  # a Sunday
    settings, names = settings.model_copy(update={"went_live": eve + DAY}), list(settings.calendars)
    pilot = Pilot(settings, before, {}, names, eve)
    gain = README_GAIN * (pilot.change("score").before or 0)
    weeks = pilot.weeks_to_show(gain)
    if not weeks or (last := eve + weeks * WEEK) > days[-1].day + 2 * DAY:
        return weeks or math.inf, None
    since = counts_of(settings, [each for each in days if eve < each.day <= last])
    both = pd.concat([before, since], ignore_index=True)
    effect = Pilot(settings, both, {}, names, last).change("score").effect
    return weeks, effect is not None and effect.value + gain > effect.margin


def week_rows(scenario: Scenario, days: list[ClinicDay]) -> Iterator[Row]:
    """Each row is over stretches of the days that begin three weeks apart."""
    settings = parse_settings(settings_for(scenario, {}))
    counts = counts_of(settings, days)
    week = np.array([(day - days[0].day).days // 7 for day in counts["day"]])
    for weeks in (each for each in (13, 26, 39) if each <= week.max()):
        stretches = (
            counts[(n <= week) & (week < n + weeks)] for n in range(0, week.max() - weeks, 3)
        )
        found, shown = zip(*(weeks_needed(settings, days, each) for each in stretches), strict=True)
        figures = statistics.median_high(found), min(found), max(found)
        median, least, most = (f"{n:.0f}".replace("inf", "over 104") for n in figures)
        tried = [each for each in shown if each is not None]
        said = median + f" ({least} to {most})" * (least != most)
        yield [str(len(settings.calendars)), str(weeks), said, f"{sum(tried)} of {len(tried)}"]


def steady_clinic(providers: int, weeks: int) -> tuple[Scenario, list[ClinicDay]]:
    scenario = Scenario.of_group([Partner(name, working("DDDDD"), 1) for name in NAMES[:providers]])
    scenario, first = scenario.at_load(1.05), LIVE - weeks // 2 * WEEK
    desk = FirstAvailable(scenario, usual_days=3)
    last = first + weeks * WEEK - timedelta(days=1)
    return scenario, Practice(scenario.on, first, providers).live(last, desk)


def page_row(scenario: Scenario, days: list[ClinicDay]) -> Row:
    """All calendars but one go live, each on its own day."""
    live = {name: LIVE + n * WEEK for n, name in enumerate(list(scenario.calendars)[:-1])}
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
    parser.add_argument("--advised", type=int, default=3, help="pilots of the real advice")
    run = start(parser, advised=0, worlds=1, weeks=5, year=3, providers=2)
    options = run.options
    kinds = [KINDS[number % len(KINDS)] for number in range(options.worlds)]
    worlds = [
        (kind, world(kind, 1000 * options.seed + number, options.weeks + 4, options.weeks))
        for number, kind in enumerate(kinds)
    ]
    run.write(INTERVALS, rows := interval_rows(worlds))
    run.write(ADVISED, advised_rows(options.advised, options.weeks, options.seed))
    clinics = {count: steady_clinic(count, options.year) for count in (1, options.providers)}
    run.write(WEEKS, (row for each in clinics.values() for row in week_rows(*each)))
    show(PAGE, [page_row(*clinics[options.providers])])
    alarms, _, covered, _ = (int(cell.rstrip("%")) / 100 for cell in rows[-1][2:])
    return int(not run.short and (alarms > MOST_FALSE_ALARMS or covered < LEAST_COVERED))


if __name__ == "__main__":
    sys.exit(main())
