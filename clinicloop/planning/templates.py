"""A group's weekly templates: designed on its usual weeks, and laid over real dates."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np

from clinicloop.booking.layout import DayLayout
from clinicloop.booking.requests import RequestClass
from clinicloop.booking.weekly import CHANNELS, Sheet, WeeklyTemplate, sheet_for
from clinicloop.common.complaints import OTHER
from clinicloop.planning.groups import Group
from clinicloop.planning.problems import day_layout
from clinicloop.planning.usual_weeks import usual_weeks
from clinicloop.settings.clinic import Settings
from solver.diary.booking import FirstFit
from solver.diary.practice import Practice
from solver.diary.problem import MAX_WINDOW_DAYS
from solver.diary.simulation import Simulator
from solver.diary.templates.design import Designer
from solver.diary.templates.drafts import plain_draft
from solver.diary.templates.grid import Grid, Template
from solver.diary.templates.worst_case import AHEAD, Places
from solver.simulation.chance import stream
from solver.template import TemplateSlot

Templates = Mapping[str, WeeklyTemplate]
"""By calendar."""

# In slots. A mean length that hovers around a half would otherwise change its blocks each night.
_CLEARLY_ANOTHER_LENGTH = 0.7
_FORCED = "The hours, blocked time, rules or visit types have changed."


def design_templates(
    settings: Settings, group: Group, week: Practice, in_use: Templates
) -> dict[str, WeeklyTemplate]:
    """Tonight's templates. Those `in_use` stay where they fit, unless a change clearly pays."""
    usual, dates = usual_weeks(settings, group)
    through, solver, days = group.pooled.through, settings.solver, list(dates)
    grid = _grid(week, {name: _kept_minutes(week, name, own) for name, own in in_use.items()})
    rows = [
        (name, day.weekday(), usual.opening(name, day)) for day in days for name in week.calendars
    ]
    seed = stream(solver.seed, through) if in_use else solver.seed
    designer = Designer(Simulator(week), grid, rows, seed, solver.effort)
    if in_use:
        laid = _laid_over(grid, days, in_use)
        found, gain = designer.revise(laid._replace(places=designer.lawful(laid.places)))
    else:
        found, gain = designer.design(), 0.0
    why = f"The change is expected to raise the score by {gain:.1%}." if gain else _FORCED
    templates = {}
    for number, name in enumerate(week.calendars):
        own = found.places[number :: grid.calendars]
        minutes = (grid.spans[number] * grid.slot_minutes[number]).tolist()
        tonight = WeeklyTemplate(
            minutes=dict(zip(grid.types, minutes, strict=True)),
            sheets=tuple(_sheets(usual, name, grid.types, days, own)),
            usual_provider_days=found.usual_provider_days if group.shares_patients else None,
            since=through,
        )
        templates[name] = _after(in_use[name], tonight, why) if name in in_use else tonight
    return templates


def template_desk(practice: Practice, dates: Sequence[date], templates: Templates) -> FirstFit:
    """The simulated desk that follows the templates on a practice with these dates."""
    grid = _grid(practice, {name: each.minutes for name, each in templates.items()})
    return grid.desk(_laid_over(grid, dates, templates))


def slots_by_date(
    practice: Practice, dates: Sequence[date], wanted: Sequence[date], templates: Templates
) -> dict[str, dict[date, tuple[TemplateSlot, ...]]]:
    """Each calendar's template on the `wanted` dates, within their own hours, blocks and rules."""
    calendars, room = practice.calendars.values(), practice.limits[1]
    alike: dict[object, list[date]] = {}
    for day, number in zip(wanted, map(dates.index, wanted), strict=True):
        hours = [(each.starts[number], each.diary.days[number].hours) for each in calendars]
        alike.setdefault((day.weekday(), repr(hours), room[number].tobytes()), []).append(day)
    firsts = [days[0] for days in alike.values()]
    minutes = {name: each.minutes for name, each in templates.items()}
    grid = _grid(practice, minutes, list(map(dates.index, firsts)))
    places = _laid_over(grid, firsts, templates).places
    found: dict[str, dict[date, tuple[TemplateSlot, ...]]] = {}
    for number, (name, calendar) in enumerate(practice.calendars.items()):
        found[name] = {}
        for days, own in zip(alike.values(), places[number :: grid.calendars], strict=True):
            count = len(calendar.starts[dates.index(days[0])])
            slots = tuple(_slot(grid.types, slot, own[..., slot]) for slot in range(count))
            found[name] |= dict.fromkeys(days, slots)
    return found


def _slot(types: Sequence[str], slot: int, places: Places) -> TemplateSlot:
    listed = {
        RequestClass(channel, name).name: most
        for channel, own in zip(CHANNELS, places.T.tolist(), strict=True)
        for name, most in zip(types, own, strict=True)
        if most
    }
    return TemplateSlot.listing(slot + 1, listed)


def _grid(
    practice: Practice, minutes: Mapping[str, Mapping[str, int]], days: Sequence[int] | None = None
) -> Grid:
    types = {name: RequestClass.named(name).complaint for name in practice.class_names}
    return Grid(practice, types, minutes, days)


def _kept_minutes(week: Practice, name: str, in_use: WeeklyTemplate) -> dict[str, int]:
    """The block lengths that still suit the mean of a visit type with no booked length."""
    calendar, kept = week.calendars[name], {}
    for visit, ticks in zip(week.class_names, calendar.demand.length, strict=True):
        complaint = RequestClass.named(visit).complaint
        if visit not in calendar.booked_minutes and complaint in in_use.minutes:
            off = abs(ticks * calendar.tick_minutes - in_use.minutes[complaint])
            if off < _CLEARLY_ANOTHER_LENGTH * calendar.slot_minutes:
                kept[complaint] = in_use.minutes[complaint]
    return kept


def _laid_over(grid: Grid, dates: Sequence[date], templates: Templates) -> Template:
    """The templates on a grid of these dates. Hours that they lack get plain blocks."""
    places, is_new, names = grid.empty(), grid.limit > 0, list(grid.practice.calendars)
    for row in np.flatnonzero(grid.providers).tolist():
        day, number = divmod(row, grid.calendars)
        template, starts = templates.get(names[number]), grid.starts[row]
        open_starts, providers = starts[grid.limit[row] > 0].tolist(), int(grid.providers[row])
        sheet = template and sheet_for(
            template.sheets, dates[day].weekday(), open_starts, providers
        )
        if template and sheet:
            _, here, there = np.intersect1d(starts, sheet.starts, return_indices=True)
            minutes = grid.spans[number] * grid.slot_minutes[number]
            listed = _in_order(sheet, template.minutes, dict(zip(grid.types, minutes, strict=True)))
            places[row][..., here] = np.ceil(listed[..., there] * providers / sheet.providers)
            is_new[row, here] = False
    if is_new.any():
        mix = places[:, :, AHEAD].sum(axis=(0, 2))[:, None] + np.ones(grid.calendars)
        places = np.where(is_new[:, None, None], plain_draft(grid, mix), places)
    grid.keep_rules(places, ~is_new)
    stated = [each.usual_provider_days for each in templates.values()]
    return Template(places, max((n for n in stated if n is not None), default=MAX_WINDOW_DAYS))


def _in_order(sheet: Sheet, known: Mapping[str, int], types: Mapping[str, int]) -> Places:
    """A sheet's places for these types. A new one shares the blocks of one that is as long."""
    found = np.zeros((len(types), len(CHANNELS), len(sheet.starts)), dtype=np.int16)
    for own, (name, minutes) in zip(found, types.items(), strict=True):
        alike = (each for each in (OTHER, *known) if known.get(each) == minutes)
        own[:] = sheet.places.get(name if name in known else next(alike, ""), 0)
    return found


def _sheets(
    usual: Settings, calendar: str, types: Sequence[str], days: Sequence[date], places: Places
) -> Iterator[Sheet]:
    seen = set()
    for day, own in sorted(zip(days, places, strict=True), key=lambda each: each[0].weekday()):
        opening = usual.opening(calendar, day)
        if opening.sessions and (day.weekday(), opening) not in seen:
            seen.add((day.weekday(), opening))
            layout = day_layout(usual, calendar, opening)
            slots = _open_slots(layout)
            listed = zip(types, own[..., slots].tolist(), strict=True)
            yield Sheet(
                day=day,
                hours=opening.sessions,
                providers=opening.providers,
                starts=tuple(layout.slot_starts[slot] for slot in slots),
                places={name: ways for name, ways in listed if any(ways[-1])},
            )


def _open_slots(layout: DayLayout) -> list[int]:
    return [slot for slot in range(len(layout.slot_starts)) if slot + 1 not in layout.closed_slots]


def _after(in_use: WeeklyTemplate, tonight: WeeklyTemplate, why: str) -> WeeklyTemplate:
    """Tonight's template with what changed. A visit type that has gone needs no retyping."""

    def of_tonights_types(sheet: Sheet) -> Sheet:
        kept = {name: own for name, own in sheet.places.items() if name in tonight.minutes}
        return sheet.model_copy(update={"places": kept})

    tonight = tonight.model_copy(update={"before": tuple(map(of_tonights_types, in_use.sheets))})
    changes = tonight.what_to_retype()
    changes += [
        f"A visit of type {name} now takes {minutes} minutes."
        for name, minutes in tonight.minutes.items()
        if in_use.minutes.get(name, minutes) != minutes
    ]
    if tonight.usual_provider_days not in (None, in_use.usual_provider_days):
        changes.append(f"Wait up to {tonight.usual_provider_days} days for the usual provider.")
    if changes:
        return tonight.model_copy(update={"changes": (why, *changes)})
    before = tuple(map(of_tonights_types, in_use.before))
    return tonight.model_copy(
        update={"since": in_use.since, "changes": in_use.changes, "before": before}
    )
