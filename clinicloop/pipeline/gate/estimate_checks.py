"""Have the estimates moved further since the last good night than a clinic does?"""

from collections.abc import Iterator

from clinicloop.settings.policy import GateSettings
from clinicloop.warehouse.nights import Finding
from estimation import CalendarEstimate

CHECK = "jump"
MAX_NO_SHOW_CHANGE = 0.25
MAX_LENGTH_RATIO = 1.6
MAX_DEMAND_RATIO = 2
# Estimates on less data than this jump for no worse reason than that they are learning.
MIN_SAMPLE = 30
MIN_OPEN_DAYS = 10


def check_jumps(
    last_good: CalendarEstimate, tonight: CalendarEstimate, limits: GateSettings
) -> list[Finding]:
    """A jump holds publication until `lasting_change_days` have passed since the good night."""
    remaining = limits.lasting_change_days - (tonight.through - last_good.through).days
    advice = (
        f"If that is real it is accepted in {remaining} days; if not, list the bad days "
        "under `ignore_days`."
        if remaining > 0
        else "It is accepted as a lasting change."
    )
    return [
        Finding(CHECK, f"{jump} since {last_good.through}. {advice}", blocking=remaining > 0)
        for jump in _jumps(last_good, tonight)
    ]


def _jumps(before: CalendarEstimate, after: CalendarEstimate) -> Iterator[str]:
    old, new = before.no_shows.overall, after.no_shows.overall
    if old.sample_size >= MIN_SAMPLE and abs(new.value - old.value) > MAX_NO_SHOW_CHANGE:
        yield f"No-shows jumped from {old.value:.0%} to {new.value:.0%}"
    for name, was in before.complaints.items():
        minutes = after.complaints.get(name, was).mean_minutes
        if was.length_sample_size >= MIN_SAMPLE and _apart(
            was.mean_minutes, minutes, MAX_LENGTH_RATIO
        ):
            yield f"Visits for {name} jumped from {was.mean_minutes:.0f} to {minutes:.0f} min"
    # Weekdays that were opened or closed in between are no jump.
    weekdays = before.demand.by_weekday.keys() & after.demand.by_weekday.keys()
    old_week, new_week = (
        sum(sum(estimate.daily_demand[weekday].values()) for weekday in weekdays)
        for estimate in (before, after)
    )
    if before.window.open_days >= MIN_OPEN_DAYS and _apart(old_week, new_week, MAX_DEMAND_RATIO):
        yield f"Requests jumped from {old_week:.0f} to {new_week:.0f} a week"


def _apart(one: float, other: float, ratio: float) -> bool:
    return max(one, other) > ratio * min(one, other)
