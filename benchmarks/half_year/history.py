"""The half year as the clinic lives it: each day's records, then the real night's steps."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.half_year.plan import (
    BEFORE,
    CALENDAR,
    DAY,
    DAYS,
    HISTORY_START,
    OUTAGE,
    START,
    scenario_on,
)
from clinicloop.clinic import Clinic, sqlite_url
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import live_versions, load_policy
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.day import ClinicDay, simulate
from clinicloop.simulation.faults import Faults, Outage
from clinicloop.simulation.readers import reader_feed
from clinicloop.simulation.records import appointment_records
from clinicloop.simulation.rules import AsPublished, PolicyRule
from clinicloop.warehouse.day_results import DayResult, recent_day_results
from clinicloop.warehouse.store import store_records
from estimation import CalendarEstimate

# Long enough for a night's policies to reach the furthest day asked for a week later.
_HORIZON_DAYS = BEFORE.most_days_ahead + 7
_READERS_DOWN = Outage(BEFORE.moment(OUTAGE[0], 0), BEFORE.moment(OUTAGE[-1] + DAY, 0))
_FAULTS = Faults(drop_box=0.05, outages=(_READERS_DOWN,))


@dataclass(frozen=True)
class NightOutcome:
    through: date
    estimate: CalendarEstimate
    held: list[str]
    live: dict[date, PolicyRule]

    def by_weekday(self) -> dict[int, PolicyRule]:
        """What is live in the coming week."""
        return {d.weekday(): rule for d, rule in self.live.items() if d <= self.through + 7 * DAY}


@dataclass
class History:
    clinic: Clinic
    seed: int
    nights: list[NightOutcome] = field(default_factory=list)
    days: list[ClinicDay] = field(default_factory=list)
    _rules: dict[str, PolicyRule] = field(default_factory=dict)

    def begin(self) -> NightOutcome:
        """The weeks in which the desk booked alone, and the first night."""
        self._report(simulate(BEFORE, HISTORY_START, START - DAY, seed=self.seed))
        return self.run_night(START - DAY)

    def rule_for(self, day: date) -> AsPublished:
        """Requests from before the first night get its policies too."""
        published = {night.through: night.live[day] for night in self.nights if day in night.live}
        return AsPublished(published, before=next(iter(published.values())))

    def live_day(self, day: date) -> None:
        self.days += simulate(scenario_on(day), day, day, self.rule_for(day), self.seed)
        self._report(self.days[-1:])

    def run_night(self, through: date) -> NightOutcome:
        clinic = self.clinic
        (night,) = run_night(clinic, through)
        latest = latest_estimate(clinic, CALENDAR)
        if night.error or latest is None:
            raise RuntimeError(f"the night after {through} failed: {night.error}")
        live = {}
        for each in live_versions(clinic, CALENDAR, through + DAY, through + _HORIZON_DAYS * DAY):
            if each.solution not in self._rules:
                self._rules[each.solution] = PolicyRule.of(load_policy(clinic, each))
            live[each.day] = self._rules[each.solution]
        self.nights.append(NightOutcome(through, latest, night.held, live))
        return self.nights[-1]

    def tracked(self) -> list[DayResult]:
        """Predicted and realised profit, as the nights recorded them."""
        with self.clinic.warehouse.read() as connection:
            return recent_day_results(connection, CALENDAR, len(DAYS))

    def _report(self, days: Sequence[ClinicDay]) -> None:
        """While the readers are down nobody marks who came, so those days bring no outcomes."""
        feed = reader_feed(days, _FAULTS, read_seconds=15, heartbeat_seconds=300, seed=self.seed)
        records = appointment_records(days, feed.tags, outcomes=days[0].day not in OUTAGE)
        store_records(
            self.clinic.warehouse,
            [*records, *feed.signals, *feed.tag_reads()],
            received_at=BEFORE.moment(days[-1].day + DAY, 0),
        )


@contextmanager
def new_history(seed: int, effort: float) -> Iterator[History]:
    with TemporaryDirectory(prefix="clinicloop-loop-") as folder:
        home = Path(folder)
        (home / "clinic.toml").write_text(
            f"horizon_days = {_HORIZON_DAYS}\n{settings_text(BEFORE)}\n"
            f"[solver]\neffort = {effort}\n"
        )
        with Clinic.open(home, sqlite_url(home)) as clinic:
            yield History(clinic, seed)
