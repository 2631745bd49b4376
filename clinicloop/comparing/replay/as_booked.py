"""The real bookings of a group's calendars in the simulator: each alone, and all together."""

from dataclasses import dataclass, replace
from datetime import date

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, WarehouseUnavailableError
from clinicloop.comparing.replay.checks import checks_of, obstacle_of, seems_short_of_providers
from clinicloop.comparing.replay.past import MOSTLY, KnownShares, PastRequests, past_requests
from clinicloop.comparing.replay.period import (
    Period,
    choose_period,
    staffed_as_booked,
    with_blocked_time,
)
from clinicloop.comparing.replay.practices import Surroundings
from clinicloop.comparing.replay.report import DAYS, STILL_WORKING, Check
from clinicloop.comparing.replay.simulated_period import SimulatedPeriod
from clinicloop.comparing.totals import Totals
from clinicloop.pipeline.estimates import calendar_history
from clinicloop.planning.groups import Group


@dataclass(frozen=True)
class AsBooked:
    """One calendar's real bookings in the simulator, and how near that comes to the records."""

    period: Period
    past: PastRequests
    known: KnownShares
    simulated: SimulatedPeriod
    totals: Totals
    checks: list[Check]

    @property
    def booked_share(self) -> float:
        period, past = self.period, self.past
        return float(past.span[past.due].sum()) / sum(map(period.places, period.days))

    @property
    def has_windows(self) -> bool:
        return self.known.window >= MOSTLY

    @property
    def title_of_days(self) -> str:
        return DAYS if self.known.day_of_asking >= MOSTLY else "Days later than booked"

    @property
    def obstacle(self) -> str | None:
        return obstacle_of(self.period, self.checks, self.booked_share)


def group_periods(clinic: Clinic, group: Group) -> tuple[list[Period], dict[str, str]]:
    """The calendars' periods, all in the weeks of the busiest, and why any other has none."""
    left_out: dict[str, str] = {}
    histories = {}

    def periods_on(names: list[str], dates: list[date] | None) -> list[Period]:
        found = []
        for name in names:
            try:
                if name not in histories:
                    histories[name] = calendar_history(clinic, name, group.estimates[name].through)
                found.append(choose_period(clinic.settings, name, *histories[name], dates))
            except WarehouseUnavailableError:
                raise
            except ClinicError as error:
                left_out[name] = str(error)
        return found

    periods = periods_on(list(group.estimates), None)
    if periods[1:]:
        latest = max(each.last for each in periods)
        working = (each for each in periods if each.last >= latest - STILL_WORKING)
        busiest = max(working, key=lambda each: len(each.visits))
        periods = periods_on([each.calendar for each in periods], busiest.dates)
    days = sorted({day for each in periods for day in each.days})
    return [replace(each, group_days=days) for each in periods], left_out


def as_booked(period: Period, surroundings: Surroundings) -> AsBooked:
    found = _simulated(with_blocked_time(period, surroundings.blocked), surroundings)
    if seems_short_of_providers(found.period, found.checks):
        return _simulated(staffed_as_booked(found.period), surroundings)
    return found


def _simulated(period: Period, surroundings: Surroundings) -> AsBooked:
    past, known = past_requests(period, surroundings.group.estimates[period.calendar])
    simulated = SimulatedPeriod(period, past, surroundings.true_practice([period]))
    totals = simulated.totals([simulated.past.given])
    return AsBooked(period, past, known, simulated, totals, checks_of(period, known, totals))


def together(calendars: list[AsBooked], surroundings: Surroundings) -> SimulatedPeriod:
    """The requests of all these calendars in one practice."""
    if len(calendars) == 1:
        return calendars[0].simulated
    first, *others = (
        replace(each.past, calendar=each.past.calendar + number)
        for number, each in enumerate(calendars)
    )
    practice = surroundings.true_practice([each.period for each in calendars])
    return SimulatedPeriod(calendars[0].period, first.joined(*others), practice)
