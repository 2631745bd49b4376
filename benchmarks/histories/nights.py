"""A clinic that lives through real nights: records and reads in, live policies out."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.histories.desks import Offered, Published, in_turn, policy_desks
from benchmarks.histories.plan import BEFORE, DAY, START, Plan
from clinicloop.clinic import WAREHOUSE_FILE, Clinic, sqlite_url
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import live_versions, load_document
from clinicloop.settings.clinic import Settings
from clinicloop.settings.file import parse_settings
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.day import ClinicDay
from clinicloop.simulation.desks import Desk
from clinicloop.simulation.faults import Faults
from clinicloop.simulation.practice import Practice
from clinicloop.simulation.readers import reader_feed
from clinicloop.simulation.records import appointment_records
from clinicloop.warehouse.records.store import store_records
from estimation import CalendarEstimate

_CALENDAR = BEFORE.calendar_name


class Setup(NamedTuple):
    seed: int
    first_effort: float
    effort: float
    has_readers: bool = True
    booked_step: int = BEFORE.calendar.slot_minutes  # to which the clerks round a usual length

    def text(self, *, is_first: bool) -> str:
        """Every week has the same hours, so a week's policies can stand in for all later dates."""
        effort = self.first_effort if is_first else self.effort
        return (
            f"horizon_days = 7\n{settings_text(BEFORE, readers=self.has_readers)}"
            f"[rfid]\nkeep_reads_days = 1000\n[solver]\neffort = {effort}\nseed = {self.seed}\n"
        )

    def settings(self, *, is_first: bool) -> Settings:
        return parse_settings(self.text(is_first=is_first))


@dataclass
class Life:
    published: Published = field(default_factory=dict)
    estimates: dict[date, CalendarEstimate] = field(default_factory=dict)
    held: dict[date, list[str]] = field(default_factory=dict)


class Beginning(NamedTuple):
    """A clinic on the eve of `START`."""

    life: Life
    warehouse: bytes
    offered: Offered


def live_past(plan: Plan, setup: Setup, ordinary: Desk) -> Beginning:
    life, offered = Life(), Offered()
    practice = Practice(BEFORE.on, plan.past.first_day, setup.seed)
    with TemporaryDirectory(prefix="clinicloop-loop-") as folder:
        with _clinic(Path(folder), setup) as clinic:
            for through in plan.past.nights:
                desk = in_turn({date.min: ordinary, **policy_desks(life.published)}, offered)
                _report(clinic, plan, setup, practice, practice.live(through, desk), life, through)
                _night(clinic, setup, life, through)
        return Beginning(life, (Path(folder) / WAREHOUSE_FILE).read_bytes(), offered)


def live_on(plan: Plan, setup: Setup, beginning: Beginning) -> Life:
    past = beginning.life
    life = Life(dict(past.published), dict(past.estimates), dict(past.held))
    practice = Practice(plan.history, plan.past.first_day, setup.seed)
    practice.live(START - DAY, in_turn({}, beginning.offered))
    with TemporaryDirectory(prefix="clinicloop-loop-") as folder:
        (Path(folder) / WAREHOUSE_FILE).write_bytes(beginning.warehouse)
        with _clinic(Path(folder), setup) as clinic:
            for through in plan.nights:
                (desk,) = policy_desks(dict([max(life.published.items())])).values()
                _report(clinic, plan, setup, practice, practice.live(through, desk), life, through)
                _night(clinic, setup, life, through)
    return life


@contextmanager
def _clinic(home: Path, setup: Setup) -> Iterator[Clinic]:
    (home / "clinic.toml").write_text(setup.text(is_first=True))
    with Clinic.open(home, sqlite_url(home)) as clinic:
        yield clinic


def _report(
    clinic: Clinic,
    plan: Plan,
    setup: Setup,
    practice: Practice,
    days: Sequence[ClinicDay],
    life: Life,
    through: date,
) -> None:
    """Stores what the readers and the practice system have sent since the last night."""
    tags: Mapping[str, str] = {}
    now = BEFORE.moment(through + DAY, 0)
    if setup.has_readers:
        faults = Faults(drop_box=0.05)
        feed = reader_feed(days, faults, read_seconds=15, heartbeat_seconds=300, seed=setup.seed)
        store_records(clinic.warehouse, [*feed.signals, *feed.tag_reads()], received_at=now)
        tags = feed.tags
    since = BEFORE.moment(max(life.published), 0) if life.published else None
    booked: dict[str | None, int] = {
        each.name: setup.booked_step * round(each.mean_minutes / setup.booked_step)
        for each in (*plan.history(plan.end).complaints, *BEFORE.complaints)
    }
    records = [
        record._replace(booked_minutes=record.booked_minutes and booked[record.complaint])
        for record in appointment_records([*days, *practice.coming()], tags, since=since, until=now)
    ]
    store_records(clinic.warehouse, records, received_at=now)


def _night(clinic: Clinic, setup: Setup, life: Life, through: date) -> None:
    clinic.settings = setup.settings(is_first=not life.published)
    (night,) = run_night(clinic, through)
    estimate = latest_estimate(clinic, _CALENDAR)
    if night.error or estimate is None:
        raise RuntimeError(f"the night after {through} failed: {night.error}")
    live = live_versions(clinic, _CALENDAR, through + DAY, date.max)
    life.published[through + DAY] = [dict(load_document(clinic, each)) for each in live]
    life.estimates[through] = estimate
    if night.held:
        life.held[through] = night.held
