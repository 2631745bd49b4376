"""The simulated weeks: first the front desk books alone, then it follows published policies."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.demo.playback import Play
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import live_versions, load_policy
from clinicloop.simulation.booking import BookingRule, first_free_slot
from clinicloop.simulation.day import simulate
from clinicloop.simulation.faults import Faults
from clinicloop.simulation.readers import reader_feed
from clinicloop.simulation.records import appointment_records
from clinicloop.simulation.rules import AsPublished, PolicyRule
from clinicloop.simulation.scenario import Scenario
from clinicloop.warehouse.store import stored_counts

WEEKS_WITHOUT_POLICIES = 6
WEEKS_WITH_POLICIES = 2
WEEKS_SINCE_CHANGE = 4
CHANGE = "follow-up visits grew 50% longer"
EARLIER = Scenario()
CURRENT = EARLIER.with_lengths_scaled("follow-up", 1.5)

_DAY = timedelta(days=1)
_FAULTS = Faults(drop_box=0.08, absurd_clocks=0.02, short_outages=0.02, overflows=0.08)
_READ_SECONDS = 10
_HEARTBEAT_SECONDS = 300


@dataclass(frozen=True)
class Story:
    clinic: Clinic
    through: date
    play: Play
    progress: Callable[[str], None]

    def tell(self) -> None:
        """Leaves the warehouse as it would be on the morning after `through`."""
        first_night = self.through - timedelta(weeks=WEEKS_WITH_POLICIES)
        first = first_night - timedelta(weeks=WEEKS_WITHOUT_POLICIES) + _DAY
        desk = first_free_slot(CURRENT)
        self.progress(f"{WEEKS_WITHOUT_POLICIES} weeks in which the desk gives the first free slot")
        self._play(first, first_night, lambda day: desk, with_earlier_requests=True)
        self._night(first_night)
        policies = published_rules(self.clinic, first_night)
        self.progress(f"{WEEKS_WITH_POLICIES} weeks in which it follows the published policies")
        self._play(
            first_night + _DAY,
            self.through,
            lambda day: AsPublished({first_night: policies[day.weekday()]}, before=desk),
            with_earlier_requests=False,
        )
        self._night(self.through)

    def _play(
        self,
        first: date,
        last: date,
        rule_for: Callable[[date], BookingRule],
        *,
        with_earlier_requests: bool,
    ) -> None:
        changed = day_of_change(self.through)
        # Days still to come are simulated too, for the bookings that they already have.
        days = [
            simulate(EARLIER if day < changed else CURRENT, day, day, rule_for(day))[0]
            for day in CURRENT.open_days(first, last + CURRENT.most_days_ahead * _DAY)
        ]
        feed = reader_feed(
            [day for day in days if day.day <= last],
            _FAULTS,
            read_seconds=_READ_SECONDS,
            heartbeat_seconds=_HEARTBEAT_SECONDS,
        )
        records = appointment_records(
            days,
            feed.tags,
            since=None if with_earlier_requests else CURRENT.moment(first, 0),
            until=CURRENT.moment(last + _DAY, 0),
        )
        self.play(records, [*feed.tag_reads(), *feed.signals])
        stored = stored_counts(self.clinic.warehouse)
        self.progress(
            f"  stored: {stored['reads']:,} badge reads, "
            f"{stored['appointments']:,} appointments, {stored['rejected']:,} rejected"
        )

    def _night(self, through: date) -> None:
        self.progress(f"The night after {through:%a %Y-%m-%d}: reads to visits")
        (night,) = run_night(self.clinic, through, lambda step: self.progress(f"  {step}"))
        if night.error:
            raise ClinicError(night.error)
        for reason in night.held:
            self.progress(f"  held: {reason}")


def day_of_change(through: date) -> date:
    return through + _DAY - timedelta(weeks=WEEKS_SINCE_CHANGE)


def published_rules(clinic: Clinic, through: date) -> dict[int, PolicyRule]:
    """The live policies of the week after `through`, by weekday."""
    versions = live_versions(clinic, CURRENT.calendar_name, through + _DAY, through + 7 * _DAY)
    return {live.day.weekday(): PolicyRule.of(load_policy(clinic, live)) for live in versions}
