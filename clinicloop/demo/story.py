"""The simulated weeks: first the front desk books alone, then it follows published policies."""

from collections.abc import Callable
from datetime import date, timedelta

from clinicloop.booking.window import CurrentRules
from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.demo.playback import Play
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import horizon_versions, load_policy
from clinicloop.simulation.desks import Desk, FirstAvailable
from clinicloop.simulation.faults import Faults
from clinicloop.simulation.groups import GROUP_PRACTICE, working
from clinicloop.simulation.policy_desk import PolicyDesk
from clinicloop.simulation.practice import Practice
from clinicloop.simulation.readers import reader_feed
from clinicloop.simulation.records import appointment_records, leave_records
from clinicloop.simulation.results import Results
from clinicloop.simulation.scenario import Partner, Scenario
from clinicloop.visits.bookings import blocked_time
from clinicloop.warehouse.records.store import stored_counts

WEEKS_WITHOUT_POLICIES = 6
WEEKS_WITH_POLICIES = 2
WEEKS_SINCE_CHANGE = 4
CHANGE = "follow-up visits grew 50% longer"

_DAY = timedelta(days=1)
_FAULTS = Faults(drop_box=0.08, absurd_clocks=0.02, short_outages=0.02, overflows=0.08)
_READ_SECONDS = 30
_HEARTBEAT_SECONDS = 300
_LEAVE_AHEAD = timedelta(days=730)


def demo_group(today: date) -> Scenario:
    """The demo's practice as it is now. One provider has been away, and the others will be."""

    def away(weeks: int) -> tuple[tuple[date, date], ...]:
        monday = today + timedelta(days=-today.weekday(), weeks=weeks)
        return ((monday, monday + 4 * _DAY),)

    seen_by = {"new patient": ("birch", "cedar"), "procedure": ("aster", "birch")}
    return Scenario.of_group(
        [
            Partner("aster", working("DM-D-"), 0.5, away(2)),
            Partner("birch", working("M-D-M"), 0.3, away(-5)),
            Partner("cedar", working("-A-MA"), 0.2, away(11)),
        ],
        complaints=tuple(each._replace(seen_by=seen_by.get(each.name)) for each in GROUP_PRACTICE),
        daily_cancel_chance=0.002,
        turnaround_minutes=2,
    ).at_load(1.05)


class Story:
    """The demo's simulated weeks, which leave the warehouse as on the morning after `through`."""

    def __init__(
        self,
        clinic: Clinic,
        group: Scenario,
        through: date,
        play: Play,
        progress: Callable[[str], None],
    ) -> None:
        self.clinic, self.through, self.play, self.progress = clinic, through, play, progress
        self._first_night = through - timedelta(weeks=WEEKS_WITH_POLICIES)
        first = self._first_night - timedelta(weeks=WEEKS_WITHOUT_POLICIES) + _DAY
        changed = day_of_change(through)
        self._group, self._earlier = group, group.with_lengths_scaled("follow-up", 1 / 1.5)
        self._practice = Practice(lambda day: self._earlier if day < changed else group, first)
        self._leave = leave_records(group, reported=group.moment(first - group.reach, 0))

    def book_alone(self) -> None:
        self.progress(f"{WEEKS_WITHOUT_POLICIES} weeks in which the desk gives the first free slot")
        self._play(self._first_night, FirstAvailable(self._earlier, usual_days=7), since=None)

    def follow_policies(self) -> None:
        self._night(self._first_night)
        self.progress(f"{WEEKS_WITH_POLICIES} weeks in which the desk follows published policies")
        self._play(
            self.through, published_desk(self.clinic, self._group), since=self._first_night + _DAY
        )
        self._night(self.through)

    def _play(self, last: date, desk: Desk, since: date | None) -> None:
        days = self._practice.live(last, desk)
        self.progress(f"  sending the records and badge reads of {Results(days).dates} days")
        feed = reader_feed(
            days, _FAULTS, read_seconds=_READ_SECONDS, heartbeat_seconds=_HEARTBEAT_SECONDS
        )
        records = appointment_records(
            [*days, *self._practice.coming()],
            feed.tags,
            since=self._group.moment(since, 0) if since else None,
            until=self._group.moment(last + _DAY, 0),
        )
        self.play(
            records if since else [*self._leave, *records], [*feed.tag_reads(), *feed.signals]
        )
        stored = stored_counts(self.clinic.warehouse)
        self.progress(
            f"  stored: {stored['reads']:,} badge reads, "
            f"{stored['appointments']:,} appointments, {stored['rejected']:,} rejected"
        )

    def _night(self, through: date) -> None:
        self.progress(f"The night after {through:%a %Y-%m-%d}: reads to visits")
        for night in run_night(self.clinic, through, lambda step: self.progress(f"  {step}")):
            if night.error:
                raise ClinicError(night.error)
            for reason in night.held:
                self.progress(f"  {night.calendar} is held: {reason}")


def day_of_change(through: date) -> date:
    return through + _DAY - timedelta(weeks=WEEKS_SINCE_CHANGE)


def published_desk(clinic: Clinic, scenario: Scenario) -> PolicyDesk:
    """A desk that follows the clinic's newest policies, its settings and its stored leave."""
    versions = [live for name in scenario.calendars for live in horizon_versions(clinic, name)]
    first = min((live.day for live in versions), default=clinic.settings.today())
    rules = CurrentRules(clinic.settings, blocked_time(clinic, first, first + _LEAVE_AHEAD))
    return PolicyDesk(scenario, [load_policy(clinic, live) for live in versions], rules=rules)
