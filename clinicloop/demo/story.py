"""The simulated weeks: first the front desk books alone, then it follows published policies."""

from collections.abc import Callable
from datetime import date, timedelta

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.demo.playback import Play
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import horizon_versions, load_policy
from clinicloop.simulation.desks import Desk, FirstAvailable
from clinicloop.simulation.faults import Faults
from clinicloop.simulation.policy_desk import PolicyDesk
from clinicloop.simulation.practice import Practice
from clinicloop.simulation.readers import reader_feed
from clinicloop.simulation.records import appointment_records
from clinicloop.simulation.scenario import Scenario
from clinicloop.warehouse.records.store import stored_counts

WEEKS_WITHOUT_POLICIES = 6
WEEKS_WITH_POLICIES = 2
WEEKS_SINCE_CHANGE = 4
CHANGE = "follow-up visits grew 50% longer"
CURRENT = Scenario(turnaround_minutes=2).with_lengths_scaled("follow-up", 1.5).at_load(1.0)
EARLIER = CURRENT.with_lengths_scaled("follow-up", 1 / 1.5)

_DAY = timedelta(days=1)
_FAULTS = Faults(drop_box=0.08, absurd_clocks=0.02, short_outages=0.02, overflows=0.08)
_READ_SECONDS = 15
_HEARTBEAT_SECONDS = 300


class Story:
    """The demo's simulated weeks, which leave the warehouse as on the morning after `through`."""

    def __init__(
        self, clinic: Clinic, through: date, play: Play, progress: Callable[[str], None]
    ) -> None:
        self.clinic, self.through, self.play, self.progress = clinic, through, play, progress
        self._first_night = through - timedelta(weeks=WEEKS_WITH_POLICIES)
        first = self._first_night - timedelta(weeks=WEEKS_WITHOUT_POLICIES) + _DAY
        changed = day_of_change(through)
        self._practice = Practice(lambda day: EARLIER if day < changed else CURRENT, first)

    def book_alone(self) -> None:
        self.progress(f"{WEEKS_WITHOUT_POLICIES} weeks in which the desk gives the first free slot")
        self._play(self._first_night, FirstAvailable(EARLIER), since=None)

    def follow_policies(self) -> None:
        self._night(self._first_night)
        self.progress(f"{WEEKS_WITH_POLICIES} weeks in which the desk follows published policies")
        self._play(self.through, published_desk(self.clinic), since=self._first_night + _DAY)
        self._night(self.through)

    def _play(self, last: date, desk: Desk, since: date | None) -> None:
        days = self._practice.live(last, desk)
        self.progress(f"  sending the records and badge reads of {len(days)} days")
        feed = reader_feed(
            days, _FAULTS, read_seconds=_READ_SECONDS, heartbeat_seconds=_HEARTBEAT_SECONDS
        )
        records = appointment_records(
            [*days, *self._practice.coming()],
            feed.tags,
            since=CURRENT.moment(since, 0) if since else None,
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


def published_desk(clinic: Clinic) -> PolicyDesk:
    versions = horizon_versions(clinic, CURRENT.calendar_name)
    return PolicyDesk(CURRENT, [load_policy(clinic, live) for live in versions])
