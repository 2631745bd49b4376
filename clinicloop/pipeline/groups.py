"""Gathering a group from the warehouse: its calendars' estimates, and their blocked time."""

from dataclasses import replace
from datetime import date, timedelta

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, WarehouseUnavailableError
from clinicloop.pipeline.estimates import (
    estimate_calendar,
    estimate_group,
    latest_estimate,
    night_estimate,
    stored_estimate,
)
from clinicloop.pipeline.gate.sense_checks import OF_POLICY
from clinicloop.planning.groups import Group, Members
from clinicloop.planning.usual_weeks import WEEKS_OF_BLOCKS
from clinicloop.settings.clinic import MAX_HORIZON_DAYS
from clinicloop.visits.bookings import blocked_time
from clinicloop.warehouse.policies.nights import Night, find_night, last_accepted_night
from estimation import CalendarEstimate

# A dated diary runs on past the horizon for as long as a window, and begins as long before it.
_MARGIN = timedelta(days=70)


def latest_group(clinic: Clinic, calendar: str) -> Group | None:
    estimate = latest_estimate(clinic, calendar)
    return group_of(clinic, calendar, estimate) if estimate else None


def group_of(clinic: Clinic, calendar: str, estimate: CalendarEstimate) -> Group:
    """The group of a calendar with this estimate, with its partners' of the same night.

    Where a partner's data is held and the calendar's is not, the partner's last accepted estimates
    stand in, and with them the group's demand as it was then.
    """
    through, shared = estimate.through, estimate.group
    names = [n for n in clinic.settings.calendars if shared and n in shared.calendars] or [calendar]
    with clinic.warehouse.read() as connection:
        nights = {name: find_night(connection, name, through) for name in names}
        accepted = {name: last_accepted_night(connection, name, through) for name in names}
    estimates = {}
    for name in names:
        good = accepted[name]
        if name == calendar:
            estimates[name] = estimate
        elif _is_held(nights[name]) and not _is_held(nights[calendar]):
            assert estimate.group is not None
            stand_in = estimate.group.pooled
            if good and good.accepted_estimate:
                stand_in = stored_estimate(clinic.warehouse, good.accepted_estimate)
            if (then := stand_in.group) and then.calendars == estimate.group.calendars:
                pooled = then.pooled.model_copy(update={"through": through})
                shared = then.model_copy(update={"pooled": pooled})
            estimates[name] = stand_in.model_copy(update={"through": through})
        else:
            tonight = night_estimate(clinic, nights[name])
            estimates[name] = tonight or _estimated_now(clinic, name, estimate)
    return _with_blocks(clinic, Group(estimates, shared))


def fitted_group(
    clinic: Clinic, calendar: str, through: date, members: Members | None = None
) -> Group:
    """A calendar's group, estimated afresh from the records through a day. Nothing is stored.

    It has these `members`, or else those that the records and settings show.
    """
    estimates = estimate_group(clinic, calendar, through, members)
    return _with_blocks(clinic, Group(estimates, estimates[calendar].group))


def _with_blocks(clinic: Clinic, group: Group) -> Group:
    through, names = group.pooled.through, group.estimates
    recorded = group.pooled.window.last_day or through
    first = min(recorded - timedelta(weeks=WEEKS_OF_BLOCKS), through - _MARGIN)
    blocked = blocked_time(clinic, first, through + timedelta(MAX_HORIZON_DAYS) + _MARGIN)
    own = {day: {n: each[n] for n in names if n in each} for day, each in sorted(blocked.items())}
    return replace(group, blocked={day: each for day, each in own.items() if each})


def _is_held(night: Night | None) -> bool:
    """Whether a night failed before it had estimates, or its records speak against them."""
    if night is None:
        return False
    if night.estimate is None:
        return night.state == "failed"
    # What the gate finds in the policy comes later, and must not change what was solved.
    return any(each.blocking and not each.check.startswith(OF_POLICY) for each in night.findings)


def _estimated_now(clinic: Clinic, partner: str, estimate: CalendarEstimate) -> CalendarEstimate:
    """Estimate a partner whose night has not been run. If that fails, the group's figures serve."""
    assert estimate.group is not None
    try:
        return estimate_calendar(clinic, partner, estimate.through, for_night=True)
    except WarehouseUnavailableError:
        raise
    except ClinicError:
        return estimate.group.pooled
