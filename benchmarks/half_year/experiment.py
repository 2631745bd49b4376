"""Living the half year through real nights, then replaying it at each desk with new patients."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.half_year.plan import DAY, END, START, WEEK, Plan
from benchmarks.half_year.truth import true_estimate
from benchmarks.simulated_policies import solved_desk
from clinicloop.clinic import Clinic, sqlite_url
from clinicloop.common.dates import days_between
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import live_versions, load_policy
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.day import ClinicDay
from clinicloop.simulation.desks import Desk
from clinicloop.simulation.faults import Faults, Outage
from clinicloop.simulation.policy_desk import PolicyDesk
from clinicloop.simulation.practice import Practice
from clinicloop.simulation.readers import reader_feed
from clinicloop.simulation.records import appointment_records
from clinicloop.simulation.results import tuned_first_available
from clinicloop.warehouse.store import store_records
from estimation import CalendarEstimate

TRUE, REFITTED, FROZEN, ORDINARY = "True parameters", "Refitted", "Frozen", "First available"

_FIRST_REPLAY_SEED = 10_000  # clear of the seeds that histories are lived with

Desks = Mapping[date, Desk]
"""Each desk takes over on its date."""


@dataclass
class Outcome:
    estimates: dict[date, CalendarEstimate] = field(default_factory=dict)
    held: dict[date, list[str]] = field(default_factory=dict)
    published: dict[date, Desk] = field(default_factory=dict)  # by the morning after each night
    replays: dict[str, list[list[ClinicDay]]] = field(default_factory=dict)


def run_experiment(
    plan: Plan, seed: int, effort: float, replays: int, note: Callable[[str], None]
) -> Outcome:
    ordinary = tuned_first_available(plan.history(START), START)
    outcome = _live(plan, ordinary, seed, effort, note)
    note("Solving on the true parameters")
    arms: dict[str, Desks] = {
        TRUE: _true_desks(plan, outcome.estimates[START - DAY]),
        REFITTED: outcome.published,
        FROZEN: {START: outcome.published[START]},
        ORDINARY: {},
    }
    for number in range(replays):
        note(f"Replay {number + 1} of {replays}")
        for name, desks in arms.items():
            days = _replay(plan, ordinary, desks, _FIRST_REPLAY_SEED * (1 + seed) + number)
            outcome.replays.setdefault(name, []).append(days)
    return outcome


def _live(plan: Plan, desk: Desk, seed: int, effort: float, note: Callable[[str], None]) -> Outcome:
    scenario, outcome = plan.history(START), Outcome()
    practice = Practice(plan.history, START - plan.weeks_before * WEEK, seed)
    with TemporaryDirectory(prefix="clinicloop-loop-") as folder:
        home, since = Path(folder), None
        (home / "clinic.toml").write_text(f"{settings_text(scenario)}[solver]\neffort = {effort}\n")
        with Clinic.open(home, sqlite_url(home)) as clinic:
            for through in sorted({START - DAY, *plan.nights()}):
                days = practice.live(through, desk)
                _report(clinic, plan, days, practice.coming(), since, through, seed)
                (night,) = run_night(clinic, through)
                estimate = latest_estimate(clinic, scenario.calendar_name)
                if night.error or estimate is None:
                    raise RuntimeError(f"the night after {through} failed: {night.error}")
                note(f"{through:%a %Y-%m-%d} {'held' if night.held else 'published'}")
                since = through + DAY
                live = live_versions(clinic, scenario.calendar_name, since, date.max)
                desk = PolicyDesk(scenario, [load_policy(clinic, each) for each in live])
                outcome.estimates[through], outcome.published[since] = estimate, desk
                if night.held:
                    outcome.held[through] = night.held
    return outcome


def _report(
    clinic: Clinic,
    plan: Plan,
    days: Sequence[ClinicDay],
    coming: Sequence[ClinicDay],
    since: date | None,
    through: date,
    seed: int,
) -> None:
    moment = days[0].scenario.moment
    outages = tuple(Outage(moment(day, 0), moment(day + DAY, 0)) for day in plan.outage)
    faults = Faults(drop_box=0.05, outages=outages)
    feed = reader_feed(days, faults, read_seconds=15, heartbeat_seconds=300, seed=seed)
    records = appointment_records(
        [*days, *coming],
        feed.tags,
        since=moment(since, 0) if since else None,
        until=moment(through + DAY, 0),
        outcomes=through not in plan.outage,
    )
    store_records(
        clinic.warehouse,
        [*records, *feed.signals, *feed.tag_reads()],
        received_at=moment(through + DAY, 0),
    )


def _true_desks(plan: Plan, like: CalendarEstimate) -> Desks:
    """Solved at full effort, and again on each Monday on which the truth has changed."""
    mondays = list(days_between(START, END))[::7]
    return {
        day: solved_desk(plan.history(day), true_estimate(plan.history(day), like), effort=1)
        for day in mondays
        if day == START or plan.history(day) != plan.history(day - WEEK)
    }


def _replay(plan: Plan, desk: Desk, desks: Desks, seed: int) -> list[ClinicDay]:
    """`desk` books until the first of `desks` takes over."""
    practice, days = Practice(plan.history, START, seed), []
    for morning, following in desks.items():
        days += practice.live(morning - DAY, desk)
        desk = following
    return days + practice.live(END, desk)
