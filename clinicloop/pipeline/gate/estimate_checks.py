"""Have the estimates moved further since the last good night than a clinic does?"""

from collections.abc import Iterator

from clinicloop.common.messages import Message
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.policies.nights import Finding
from estimation import CalendarEstimate, ComplaintEstimate

CHECK = "jump"
MAX_NO_SHOW_CHANGE = 0.25
MAX_LENGTH_RATIO = 1.6
MAX_DEMAND_RATIO = 2
MAX_REVENUE_RATIO = 2
# Estimates on less data than this jump for no worse reason than that they are learning.
MIN_SAMPLE = 30
MIN_OPEN_DAYS = 10
MIN_REVENUE_SAMPLE = 5


def check_jumps(
    last_good: CalendarEstimate, tonight: CalendarEstimate, settings: Settings
) -> list[Finding]:
    """A jump holds publication until `lasting_change_days` have passed since the good night."""
    stated = {name for name, each in settings.complaints.items() if each.revenue is not None}
    remaining = settings.gate.lasting_change_days - (tonight.through - last_good.through).days
    code, remedy = ("jump", "correct_or_ignore") if remaining > 0 else ("lasting_jump", "")
    since = {"since": last_good.through, "days": remaining}
    return [
        Finding(CHECK, Message(code, remedy, **since, **jump), blocking=remaining > 0)
        for jump in _jumps(last_good, tonight, stated)
    ]


def _jumps(
    before: CalendarEstimate, after: CalendarEstimate, stated_revenue: set[str]
) -> Iterator[dict[str, object]]:
    """The facts of each estimate that jumped."""
    old, new = before.no_shows.overall, after.no_shows.overall
    if old.sample_size >= MIN_SAMPLE and abs(new.value - old.value) > MAX_NO_SHOW_CHANGE:
        yield {"change": "no_shows_jumped", "old": old.value, "new": new.value}
    for name, was in before.complaints.items():
        minutes = after.complaints.get(name, was).mean_minutes
        if was.length_sample_size >= MIN_SAMPLE and _apart(
            was.mean_minutes, minutes, MAX_LENGTH_RATIO
        ):
            yield {"change": "length_jumped", "name": name, "old": was.mean_minutes, "new": minutes}
        if name not in stated_revenue and (jump := _revenue_jump(was, after.complaints.get(name))):
            yield {"change": "revenue_jumped", "name": name, "old": jump[0], "new": jump[1]}
    yield from _demand_jump(before, after)


def _demand_jump(before: CalendarEstimate, after: CalendarEstimate) -> Iterator[dict[str, object]]:
    """The facts of a jump in demand, if any. In a group, only the whole group's demand counts."""
    if before.group and after.group and before.group.calendars == after.group.calendars:
        before, after = before.group.pooled, after.group.pooled
    elif before.group or after.group:
        return
    # Weekdays that were opened or closed in between are no jump.
    weekdays = before.demand.by_weekday.keys() & after.demand.by_weekday.keys()
    old_week, new_week = (
        sum(sum(estimate.daily_demand[weekday].values()) for weekday in weekdays)
        for estimate in (before, after)
    )
    if before.window.open_days >= MIN_OPEN_DAYS and _apart(old_week, new_week, MAX_DEMAND_RATIO):
        yield {"change": "demand_jumped", "old": old_week, "new": new_week}


def _revenue_jump(
    before: ComplaintEstimate, after: ComplaintEstimate | None
) -> tuple[float, float] | None:
    """A rare complaint's revenue is vague, so the jump counts from the old interval's end."""
    old, new = before.revenue, after.revenue if after else None
    if old is None or new is None or old.sample_size < MIN_REVENUE_SAMPLE:
        return None
    nearest = min(max(new.value, old.low), old.high)
    is_jump = _apart(nearest, new.value, MAX_REVENUE_RATIO)
    return (round(old.value, 2), round(new.value, 2)) if is_jump else None


def _apart(one: float, other: float, ratio: float) -> bool:
    return max(one, other) > ratio * min(one, other)
