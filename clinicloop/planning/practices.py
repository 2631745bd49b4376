"""A group as the solver's practice: over its usual weeks, or over a run of real dates."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from functools import lru_cache

from clinicloop.booking.layout import DayLayout
from clinicloop.booking.requests import RequestClass
from clinicloop.booking.rules import Blocked, Rules
from clinicloop.common.dates import days_between
from clinicloop.planning import problems
from clinicloop.planning.diary_specs import Diaries, DiaryDay
from clinicloop.planning.groups import Group
from clinicloop.planning.usual_weeks import blocked_minutes, usual_weeks
from clinicloop.settings.calendars import Opening
from clinicloop.settings.clinic import Settings
from clinicloop.settings.hours import WEEKDAYS, weekday_of
from estimation import OTHER
from solver.diary import Diary
from solver.diary.practice import Calendar, Practice

# After long leave, patients have gone elsewhere: no more than this many days' requests wait.
_MOST_WAITING_DAYS = 3
# Weights are flat this far ahead, so they can be learned on shorter runs. Real dates keep the real
# windows, or work that is already booked would also count as still to come.
_LATEST_SIMULATED_DAY = 28


def usual_practice(settings: Settings, group: Group) -> Practice:
    """The usual weeks, from a Monday, on which prices are learned and policies compared."""
    usual, blocked = usual_weeks(settings, group)
    diaries = Diaries(usual, group.pooled, as_booked=True, latest_first_day=_LATEST_SIMULATED_DAY)
    return _practice(diaries, group, dict.fromkeys(blocked, 1.0), blocked)


def dated_practice(
    settings: Settings, group: Group, first: date, last: date, margin_days: int | None = None
) -> tuple[list[date], Practice]:
    """A run of real dates and its practice, with every day whose requests reach `first` to `last`.

    `margin_days` sets how many days are added at either end. Lengths are those of the usual
    booking, and a calendar that is closed throughout is left out.
    """
    diaries = Diaries(settings, group.pooled, as_booked=False)
    margin = timedelta(max(diaries.reach, 7) if margin_days is None else margin_days)
    dates = list(days_between(first - margin, last + margin))
    volumes, waiting = {}, 0.0
    for day in dates:
        if any(settings.sessions(name, day) for name in group.estimates):
            volumes[day], waiting = 1 + group.pooled.demand.rush_share * waiting, 0.0
        else:
            weekday = weekday_of(day)
            is_holiday = any(settings.calendars[name].sessions(weekday) for name in group.estimates)
            volumes[day] = float(not is_holiday)
            waiting = min(waiting + is_holiday, _MOST_WAITING_DAYS)
    return dates, _practice(diaries, group, volumes, group.blocked)


def _practice(
    diaries: Diaries, group: Group, volumes: Mapping[date, float], blocked: Mapping[date, Blocked]
) -> Practice:
    settings, dates, kinds = diaries.settings, list(volumes), diaries.kinds
    openings = {name: [settings.opening(name, day) for day in dates] for name in group.estimates}
    names = [name for name, own in openings.items() if any(each.sessions for each in own)]
    desk = _desk(diaries, list(openings), volumes, zip(*openings.values(), strict=True))
    rules = Rules(settings, names, measured=group.room_minutes)
    seen_by = {kind.name: _seen_by(settings, group, kind.complaint) for kind in kinds}
    mix, calendars = desk.diary.any_problem.periods[0].demand, {}
    for name in names:
        estimate, slot_minutes = group.estimates[name], settings.calendars[name].slot_minutes
        layouts, diary = [_layout(each, slot_minutes) for each in openings[name]], desk.diary
        if group.shared:
            own_mix = {each: share for each, share in mix.items() if name in seen_by[each]}
            diary = diaries.of_partner(name, estimate, layouts, own_mix)
        booked = {k.name: estimate.complaint(k.complaint).booked_minutes for k in kinds}
        calendars[name] = Calendar(
            diary,
            slot_minutes,
            starts=[each.slot_starts for each in layouts],
            sessions=[rules.sessions(name, day) for day in dates],
            blocked=[
                blocked_slots(layout, blocked.get(day, {}).get(name, ()))
                for day, layout in zip(dates, layouts, strict=True)
            ],
            booked_minutes={each: minutes for each, minutes in booked.items() if minutes},
        )
    usual = group.shared.usual if group.shared else {}
    return Practice(
        desk,
        calendars,
        seen_by=seen_by,
        usual={k.name: usual.get(k.complaint, usual[OTHER]) for k in kinds} if usual else {},
        other_provider_cost={k.name: _other_provider_cost(settings, group, k) for k in kinds},
        walk_ins=[kind.name for kind in kinds if kind.channel == "walk_in"],
        rules=(
            rules.limits(names, [kind.complaint for kind in kinds]),
            [rules.room_on(day, blocked.get(day, {})) for day in dates],
        ),
    )


def _desk(
    diaries: Diaries,
    names: Sequence[str],
    volumes: Mapping[date, float],
    openings: Iterable[Sequence[Opening]],
) -> Calendar:
    """The desk takes requests whenever any calendar is open, whether or not its time is blocked."""
    settings = diaries.settings
    finest = min(names, key=lambda name: settings.calendars[name].slot_minutes)
    slot_minutes = settings.calendars[finest].slot_minutes
    days = [
        DiaryDay(weekday_of(day), _layout(_together(own), slot_minutes), volume)
        for (day, volume), own in zip(volumes.items(), openings, strict=True)
    ]
    places, open_weekdays = 0, set()
    for name, own in ((name, settings.calendars[name]) for name in names):
        for weekday in filter(own.sessions, WEEKDAYS):
            layout = _layout(own.usual_opening(weekday), own.slot_minutes)
            places += problems.places_in(problems.hours_fields(settings, name, layout))
            open_weekdays.add(weekday)
    diary: Diary = diaries.of_desk(finest, days, places, len(open_weekdays))
    return Calendar(diary, slot_minutes, [day.layout.slot_starts for day in days])


def _together(openings: Sequence[Opening]) -> Opening:
    if len(openings) == 1:
        return openings[0]
    sessions: list[tuple[int, int]] = []
    for opens, closes in sorted(span for each in openings for span in each.sessions):
        if sessions and opens <= sessions[-1][1]:
            sessions[-1] = sessions[-1][0], max(closes, sessions[-1][1])
        else:
            sessions.append((opens, closes))
    return Opening(tuple(sessions), max(each.providers for each in openings))


@lru_cache(maxsize=256)
def _layout(opening: Opening, slot_minutes: int) -> DayLayout:
    return DayLayout.of_sessions(opening.sessions, slot_minutes, opening.providers)


def blocked_slots(layout: DayLayout, blocks: Sequence[tuple[int, int]]) -> list[int]:
    """The slots that are mostly blocked. The rules keep a visit out of the rest of a block."""
    return [
        slot
        for slot, start in enumerate(layout.slot_starts if blocks else (), 1)
        if 2 * blocked_minutes(((start, start + layout.slot_minutes),), blocks)
        > layout.slot_minutes
    ]


def _seen_by(settings: Settings, group: Group, complaint: str) -> list[str]:
    allowed = [name for name in settings.calendars_for(complaint) if name in group.estimates]
    if settings.complaint(complaint).calendars:
        return allowed
    return [n for n in allowed if complaint not in group.estimates[n].never_sees] or allowed


def _other_provider_cost(settings: Settings, group: Group, kind: RequestClass) -> float:
    """Between calendars that share only a resource, it is all that the visit is worth."""
    if group.shared and not group.shared.shares_patients:
        revenue = problems.visit_revenue(settings, group.pooled, kind.complaint)
        return 2 * (revenue + settings.complaint_cost(kind.complaint, "decline_cost"))
    return settings.complaint_cost(kind.complaint, "other_provider_cost")
