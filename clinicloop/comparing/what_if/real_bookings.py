"""The clinic's last weeks as they were booked, and as the same desk would book them after a change.

Each patient keeps their real slot unless the change takes it, or frees a sooner one that was full
when they asked. So no change gives back the real bookings, exactly as What would change has them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clinicloop.booking.layout import span_text
from clinicloop.clinic import Clinic
from clinicloop.common.background import Progress
from clinicloop.common.errors import ClinicError
from clinicloop.comparing.replay.as_booked import AsBooked, as_booked, group_periods, together
from clinicloop.comparing.replay.changes import room_added
from clinicloop.comparing.replay.desk import NO_LIMIT, DeskRules, book_by_rules, slots_as_used
from clinicloop.comparing.replay.past import PastRequests
from clinicloop.comparing.replay.period import Period, with_dates
from clinicloop.comparing.replay.practices import Surroundings
from clinicloop.comparing.replay.simulated_period import SimulatedPeriod
from clinicloop.comparing.totals import Totals
from clinicloop.comparing.what_if.change import Change
from clinicloop.planning.groups import Group
from clinicloop.planning.practices import blocked_slots
from solver.compiled import Ints
from solver.simulation.requests import DECLINED

_NO_SLOT = -1


class CannotReplayError(ClinicError):
    """The records are too few, or the simulator does not reproduce them."""


class ChangedWeeks(NamedTuple):
    before: Totals
    after: Totals
    calendars: list[AsBooked]
    """Those of the group that could be replayed. The totals are theirs together."""


def change_real_bookings(
    clinic: Clinic, calendar: str, group: Group, change: Change, progress: Progress
) -> ChangedWeeks:
    progress(0.05, "Simulating the last weeks as they were booked")
    periods, left_out = group_periods(clinic, group)
    if calendar in left_out:
        raise CannotReplayError(left_out[calendar])
    surroundings = Surroundings.read(clinic, group, periods[0].dates[0], periods[0].dates[-1])
    calendars = [as_booked(each, surroundings) for each in periods]
    if obstacle := next(each for each in calendars if each.period.calendar == calendar).obstacle:
        raise CannotReplayError(obstacle)
    calendars = [each for each in calendars if not each.obstacle]
    whole = together(calendars, surroundings)
    before = after = whole.totals([whole.past.given])
    taken = np.zeros_like(whole.room)
    for number, own in enumerate(calendars):
        progress(0.4 + 0.6 * number / len(calendars), "Booking the same weeks with the change")
        its_change = change if own.period.calendar == calendar else change.for_partner()
        if not its_change.in_words():
            continue
        simulated, rules = _changed(own, its_change, surroundings)
        simulated.room = simulated.room - taken
        bookings = [book_by_rules(simulated, rules, key) for key in simulated.booking_keys]
        taken += room_added(simulated, [(given, 0) for given in bookings])
        after += simulated.totals(bookings) - own.totals
    return ChangedWeeks(before, after, calendars)


def _changed(
    own: AsBooked, change: Change, surroundings: Surroundings
) -> tuple[SimulatedPeriod, DeskRules]:
    period = _restaffed(own.period, change, surroundings) if change.restaffs else own.period
    old_slots = _same_slots(own.period, period)
    past = _on_new_slots(own.past, own.period, period, old_slots) if change.restaffs else own.past
    past = _with_demand(past, change.demand, period.settings.solver.seed)
    practice = surroundings.true_practice([period]).changed(change.with_no_shows)
    simulated = SimulatedPeriod(period, past, practice)
    rules = DeskRules.none(simulated)
    staff = rules.room
    if change.restaffs or change.demand != 1:
        _keep_habits(rules, own.simulated, old_slots)
    if not change.double_booking:
        rules.room, rules.limit[:] = staff, np.where(staff > 0, staff, NO_LIMIT)
    return simulated, rules


def _restaffed(period: Period, change: Change, surroundings: Surroundings) -> Period:
    """The period with the changed hours and providers. Its leave and blocked time stay."""
    name, dates = period.calendar, {}
    for day in period.dates:
        usual, new = change.before.opening(day), change.after.opening(day)
        worked = period.settings.opening(name, day)
        sessions = new.sessions
        if worked.sessions != usual.sessions:
            both = ((max(a, c), min(b, d)) for a, b in sessions for c, d in worked.sessions)
            sessions = tuple((a, b) for a, b in both if b - a >= change.after.slot_minutes)
        dates[day] = {
            "hours": tuple(map(span_text, sessions)),
            "providers": max(worked.providers + new.providers - usual.providers, 1),
        }
    calendars = period.settings.calendars | {name: change.after}
    settings = with_dates(period.settings.model_copy(update={"calendars": calendars}), name, dates)
    changed, blocked = replace(period, settings=settings), {}
    for day in period.dates:
        layout, spans = changed.layout(day), surroundings.blocked.get(day, {}).get(name, ())
        were_open = {period.layout(day).slot_starts[slot] for slot in period.open_slots(day)}
        slots = blocked_slots(layout, spans)
        blocked[day] = [each for each in slots if layout.slot_starts[each - 1] not in were_open]
    return replace(changed, blocked=blocked)


def _same_slots(old: Period, new: Period) -> list[dict[int, int]]:
    """For each date, the open slot of `old` that each open slot of `new` stands for, if any."""
    found = []
    for day in old.dates:
        was, layout = old.layout(day).slot_starts, new.layout(day)
        half = layout.slot_minutes / 2
        old_slots = old.open_slots(day)
        found.append({
            slot: other for slot in new.open_slots(day) for other in old_slots
            if -half < layout.slot_starts[slot] - was[other] <= half
        })  # fmt: skip
    return found


def _on_new_slots(
    past: PastRequests, old: Period, new: Period, old_slots: list[dict[int, int]]
) -> PastRequests:
    """Number the requests' slots by the new hours. One who loses any of their time has no slot."""
    slot, near, now = past.slot.copy(), past.near.copy(), past.now.copy()
    for number, day in enumerate(old.dates):
        was, starts = old.layout(day).slot_starts, np.array(new.layout(day).slot_starts)
        kept = {other: own for own, other in old_slots[number].items()}
        lost = {*old.open_slots(day)} - kept.keys()
        own = past.day % len(old.dates) == number
        now[own] = starts.searchsorted(past.now_minute[own]) * (past.asked == past.day)[own]
        for request in np.flatnonzero(own & past.booked).tolist():
            real = int(past.slot[request])
            is_kept = lost.isdisjoint(range(real, real + past.span[request]))
            slot[request] = kept[real] if is_kept else DECLINED
            near[request] = min(int(starts.searchsorted(was[real])), max(len(starts) - 1, 0))
    is_kept = slot != DECLINED
    near = np.where(is_kept, slot, near)
    return replace(past, slot=slot, near=near, now=now, is_fixed=past.is_fixed & is_kept)


def _with_demand(past: PastRequests, factor: float, seed: int) -> PastRequests:
    """Each day loses some requests, or gains twins of some. A twin has no slot yet."""
    if factor == 1:
        return past
    random, count = np.random.default_rng(seed), len(past.day)
    order = np.lexsort([random.random(count), past.day])
    copies = np.diff(np.floor(factor * np.arange(count + 1) + random.random())).astype(np.int64)
    rows = order.repeat(copies)
    is_twin, more = np.diff(rows, prepend=-1) == 0, past.only(rows)
    return replace(
        more,
        slot=np.where(is_twin, DECLINED, more.slot),
        turn=more.turn + is_twin * random.random(len(rows)),
        is_fixed=more.is_fixed & ~is_twin,
    ).joined()


def _keep_habits(rules: DeskRules, real: SimulatedPeriod, old_slots: list[dict[int, int]]) -> None:
    """The desk double books only where it really did, and passes over what it really left free."""
    staff, (due, most, full_since) = rules.room, slots_as_used(real)
    columns = np.full((len(old_slots), staff.shape[1]), _NO_SLOT)
    for row, pairs in zip(columns, old_slots, strict=True):
        row[list(pairs)] = list(pairs.values())
    columns = columns[np.arange(len(staff)) % len(columns)]

    def on_new_slots(values: np.ndarray) -> np.ndarray:
        return np.where(columns == _NO_SLOT, 0, np.take_along_axis(values, columns, axis=1))

    share = np.minimum(staff / np.maximum(on_new_slots(DeskRules.none(real).room), 1), 1)

    def places(visits: Ints) -> Ints:
        return np.asarray(np.maximum(staff, np.ceil(share * on_new_slots(visits))), dtype=np.int64)

    rules.room, rules.limit[:] = places(due), np.where(staff > 0, places(most), NO_LIMIT)
    rules.offered_since = np.where(staff > 0, on_new_slots(full_since), np.inf)
