"""The kernel that lives a practice: day by day it drops cancelled bookings and books requests."""

from typing import NamedTuple

from solver.compiled import Ints, kernel, routine
from solver.diary.classes import asking_for, gain_before_price, priced_ticks
from solver.diary.limits import MINUTES_A_DAY, WITHIN_LIMITS, Placed, broken_limit, take_room
from solver.diary.neighbours import ABSENT, day_prices
from solver.diary.pages import (
    Assignments,
    Days,
    DiaryRequests,
    Pages,
    Rules,
    Scratch,
    chain_of,
    classes_of,
    hours_on,
    schedule_on,
)
from solver.diary.practice import NO_USUAL_PROVIDER
from solver.diary.prices import (
    UNAVAILABLE,
    Asking,
    Prices,
    cost_of_haste,
    less_ordering_costs,
    note_load,
    split_price,
    weigh_slots,
)
from solver.simulation.chance import uniform
from solver.simulation.requests import DECLINED, has_room

NEVER = 2**40
_UNKNOWN = -2
_cost_of_haste, _less_ordering_costs = routine(cost_of_haste), routine(less_ordering_costs)


class FirstFit(NamedTuple):
    """A desk that gives the first slot which these counts allow; no desk if `span` is empty."""

    # (rows of Days, 2, slots) visits that may run at once, when booked today or ahead. With
    # 2 * classes in place of 2, each class has a pair of its own.
    room: Ints
    span: Ints  # (calendars, classes) slots that a visit counts in
    usual_provider_days: int = 0  # that a patient is made to wait for their usual provider


class Living(NamedTuple):
    """All that a simulated run of the diary reads and writes."""

    days: Days
    rules: Rules
    prices: Prices
    first_fit: FirstFit
    requests: DiaryRequests
    played_as: Ints  # (calendars, requests) each request's class in that calendar's chain
    key: int
    pages: Pages
    scratch: Scratch
    given: Assignments


@routine
def _row(run: Living, date: int, calendar: int) -> int:
    return date % len(run.rules.room) * run.days.calendars + calendar


@routine
def _page(run: Living, date: int, calendar: int) -> int:
    return date % len(run.pages.room) * run.days.calendars + calendar


@routine
def _prices_on(run: Living, calendar: int) -> Prices:
    of = run.prices
    tick_worth = of.tick_worth * run.rules.tick_worth[calendar]
    return Prices(of.by_lead, of.coming_work, of.slot, of.neighbours, of.haste, tick_worth)


@routine
def _placed(run: Living, request: int, row: int, slot: int) -> Placed:
    calendar, visit_class = row % run.days.calendars, run.requests.visit_class[request]
    minutes = int(run.rules.minutes[calendar, visit_class] * run.requests.scale[request] + 0.5)
    start, session = run.days.starts[row, slot], run.days.sessions[row, slot]
    return Placed(calendar, visit_class, start, minutes, session)


@routine
def _forget(pages: Pages, page: int) -> None:
    pages.has_changed[page] = 1
    for visit_class in range(pages.best_slot.shape[1]):
        pages.best_slot[page, visit_class, 0] = _UNKNOWN


@routine
def _take_room(run: Living, request: int, count: int) -> None:
    """Take a booking's room under the limits, or give it back with a `count` of -1."""
    pages, given, is_shared = run.pages, run.given, run.rules.is_shared
    date = given.day[request]
    visit = _placed(run, request, _row(run, date, given.calendar[request]), given.slot[request])
    take_room(run.rules.limits, pages.room[date % len(pages.room)], visit, count)
    for calendar in range(run.days.calendars if is_shared[visit.visit_class] else 0):
        for visit_class in range(len(is_shared)):
            if is_shared[visit_class]:
                pages.best_slot[_page(run, date, calendar), visit_class, 0] = _UNKNOWN


@routine
def _drop_cancelled(run: Living, page: int, today: int) -> None:
    pages, cancelled_on = run.pages, run.given.cancelled_on
    booked, queue, whose = pages.schedules.booked[page], pages.schedules.queue[page], pages.request
    pages.next_cancelled[page] = NEVER
    for slot in range(len(booked)):
        kept = 0
        for turn in range(booked[slot]):
            request = whose[page, slot, turn]
            if cancelled_on[request] <= today:
                _take_room(run, request, -1)
                continue
            whose[page, slot, kept], queue[slot, kept] = request, queue[slot, turn]
            pages.next_cancelled[page] = min(pages.next_cancelled[page], cancelled_on[request])
            kept += 1
        booked[slot] = kept
    _forget(pages, page)


@routine
def _open_date(run: Living, date: int) -> None:
    """Turn the oldest date's pages into those of a new one, with nothing booked."""
    days, pages = run.days, run.pages
    room, unbooked = pages.room[date % len(pages.room)], run.rules.room[date % len(run.rules.room)]
    for limit in range(len(room)):
        for minute in range(MINUTES_A_DAY):
            room[limit, minute] = unbooked[limit, minute]
    for calendar in range(days.calendars):
        row, page = _row(run, date, calendar), _page(run, date, calendar)
        for slot in range(days.starts.shape[1]):
            pages.schedules.booked[page, slot] = 0
            pages.schedules.closed[page, slot] = days.hours.places[row, slot] == 0
        pages.next_cancelled[page] = NEVER
        _forget(pages, page)


@routine
def _begin_day(run: Living, today: int) -> None:
    days, pages, reach = run.days, run.pages, len(run.pages.room)
    for date in range(today + reach - 1 if today else 0, today + reach):
        _open_date(run, date)
    for lead in range(reach):
        is_released = False
        for release_days in run.rules.limits.release_days:
            is_released |= release_days == lead
        for calendar in range(days.calendars):
            row, page = _row(run, today + lead, calendar), _page(run, today + lead, calendar)
            if lead == 0 or is_released or pages.next_cancelled[page] <= today:
                _drop_cancelled(run, page, today)
            elif not pages.has_changed[page] and not len(run.first_fit.span):
                prices, schedule = (
                    _prices_on(run, calendar),
                    schedule_on(pages, page, days.slots[row]),
                )
                note_load(prices, hours_on(days, row), schedule, lead, 0, pages.loads, page)


@routine
def _first_fits(run: Living, request: int, row: int, page: int, asking: Asking) -> None:
    """Give each slot that the counts allow a worth, which is higher the earlier it is."""
    slots, requests, rule = run.days.slots[row], run.requests, run.first_fit
    schedule, spans = schedule_on(run.pages, page, slots), rule.span[row % run.days.calendars]
    for slot in range(slots):
        schedule.held[slot] = 0
    for slot in range(slots):
        for turn in range(schedule.booked[slot]):
            other = run.pages.request[page, slot, turn]
            span = max(int(spans[requests.visit_class[other]] * requests.scale[other] + 0.5), 1)
            for held in range(slot, min(slot + span, slots)):
                schedule.held[held] += 1
    visit_class = requests.visit_class[request]
    span = max(int(spans[visit_class] * requests.scale[request] + 0.5), 1)
    room = rule.room[row, (2 * visit_class + min(asking.lead, 1)) % rule.room.shape[1]]
    for slot in range(slots):
        fits = asking.first_slot <= slot <= min(asking.last_slot, slots - span)
        fits = fits and has_room(schedule.held, room, slot, span)
        earliness = -run.days.starts[row, slot] / MINUTES_A_DAY
        run.scratch.worth[slot] = earliness if fits else UNAVAILABLE


@routine
def _priced_worths(run: Living, date: int, row: int, page: int, asking: Asking) -> None:
    days, pages, requests, scratch = run.days, run.pages, run.requests, run.scratch
    calendar, has_changed = row % days.calendars, pages.has_changed[page] > 0
    by_class, prices = classes_of(run.rules, calendar), _prices_on(run, calendar)
    hours, schedule = hours_on(days, row), schedule_on(pages, page, days.slots[row])
    for slot in range(days.slots[row] if has_changed else 0):
        for turn in range(schedule.booked[slot]):
            other = pages.request[page, slot, turn]
            visit_class, lead = requests.visit_class[other], date - requests.day[other]
            shows = by_class.show_probability[visit_class, lead]
            shows *= by_class.not_cancelled[visit_class, asking.lead]
            schedule.show_probability[slot, turn] = shows
    chain = chain_of(days, row)
    weigh_slots(chain, prices, hours, schedule, asking, has_changed, scratch.worth, scratch.waits)
    if has_changed or asking.lead == 0:
        note_load(prices, hours, schedule, asking.lead, asking.now, pages.loads, page)


@routine
def _may_start(run: Living, request: int, date: int, row: int, slot: int) -> bool:
    if not 0 <= slot < run.days.slots[row] or run.scratch.worth[slot] <= UNAVAILABLE:
        return False
    room, lead = run.pages.room[date % len(run.pages.room)], date - run.requests.day[request]
    return (
        broken_limit(run.rules.limits, room, _placed(run, request, row, slot), lead)
        == WITHIN_LIMITS
    )


@routine
def _weigh_page(run: Living, request: int, date: int, calendar: int) -> None:
    """Find the best slot of each half-day. For a later day it holds until the page changes."""
    days, pages, requests, worth = run.days, run.pages, run.requests, run.scratch.worth
    row, page = _row(run, date, calendar), _page(run, date, calendar)
    visit_class, lead = requests.visit_class[request], date - requests.day[request]
    now = days.slots_begun[row, requests.now[request]] if lead == 0 else 0
    asking = asking_for(
        classes_of(run.rules, calendar), chain_of(days, row), visit_class,
        run.played_as[calendar, request], requests.scale[request], lead, now, days.slots[row],
    )  # fmt: skip
    walk_in_cost = split_cost = 0.0
    if len(run.first_fit.span):
        _first_fits(run, request, row, page, asking)
    else:
        _priced_worths(run, date, row, page, asking)
        walk_in_cost = run.rules.walk_in_cost[calendar, visit_class] * (lead == 0)
        if run.rules.has_no_overlap_rule[calendar]:
            split_cost = split_price(pages.loads, page, days.hours.ticks_per_slot[row])
    pages.has_changed[page] = 0
    best_slot, best_worth = pages.best_slot[page, visit_class], pages.best_worth[page, visit_class]
    for half in range(2):
        best_slot[half], best_worth[half] = DECLINED, UNAVAILABLE
    for slot in range(days.slots[row]):
        half, own = int(slot >= days.afternoon[row]), worth[slot] - walk_in_cost * (slot - now)
        if own > best_worth[half] and _may_start(run, request, date, row, slot):
            is_split = split_cost > 0
            for beside in range(slot - 1, slot + 2, 2):
                is_split = is_split and _may_start(run, request, date, row, beside)
            if (own := own - split_cost * is_split) > best_worth[half]:
                best_slot[half], best_worth[half] = slot, own


@routine
def _weigh_window(run: Living, request: int) -> None:
    """Bring the request's pages up to date, list them in `scratch.window`, and price them."""
    requests, scratch = run.requests, run.scratch
    visit_class, first = requests.visit_class[request], requests.first[request]
    window = scratch.window[: requests.last[request] + 1 - first]
    for date in range(first, first + len(window)):
        is_kept = date > requests.day[request] and requests.scale[request] == 1
        for calendar in range(run.days.calendars):
            page = _page(run, date, calendar)
            if not (
                run.days.slots[_row(run, date, calendar)]
                and run.rules.may_see[calendar, visit_class]
            ):
                page = ABSENT
            elif not is_kept or run.pages.best_slot[page, visit_class, 0] == _UNKNOWN:
                _weigh_page(run, request, date, calendar)
            window[date - first, calendar] = page
    if not len(run.first_fit.span):
        day_prices(run.pages.loads, window, scratch.sums, scratch.prices)


@routine
def _gain(run: Living, request: int, delay: int, calendar: int, worth: float) -> float:
    requests = run.requests
    usual, visit_class = requests.usual[request], requests.visit_class[request]
    is_other = usual != NO_USUAL_PROVIDER and usual != calendar
    if len(run.first_fit.span):
        return float(worth - delay - is_other * (run.first_fit.usual_provider_days + 1))
    by_class, lead = (
        classes_of(run.rules, calendar),
        requests.first[request] + delay - requests.day[request],
    )
    worth -= is_other * run.rules.other_provider_cost[visit_class]
    ticks = priced_ticks(by_class, visit_class, lead, requests.scale[request])
    gain = gain_before_price(by_class, visit_class, lead, delay, worth)
    target, delay_cost = by_class.target_days[visit_class], by_class.delay_cost[visit_class]
    haste = _cost_of_haste(run.prices.haste, delay, target, delay_cost)
    return _less_ordering_costs(float(gain - ticks * run.scratch.prices[delay, calendar]), haste)


@routine
def _choose(run: Living, request: int) -> None:
    """The patient takes the best slot that gains anything, in a half-day that they can make."""
    requests, pages, given = run.requests, run.pages, run.given
    visit_class, first = requests.visit_class[request], requests.first[request]
    by_class = classes_of(run.rules, 0)
    best = UNAVAILABLE if by_class.must_accept[visit_class] or len(run.first_fit.span) else 0.0
    for date in range(first, requests.last[request] + 1):
        for calendar in range(run.days.calendars):
            page = run.scratch.window[date - first, calendar]
            for half in range(0 if page == ABSENT else 2):
                worth = pages.best_worth[page, visit_class, half]
                gain = _gain(run, request, date - first, calendar, worth)
                if (
                    worth > UNAVAILABLE
                    and gain > best
                    and (
                        requests.sure_half[request] == 2 * date + half
                        or uniform(run.key, request, 2 * date + half)
                        < by_class.can_make[visit_class]
                    )
                ):
                    best, given.day[request], given.calendar[request] = gain, date, calendar
                    given.slot[request] = pages.best_slot[page, visit_class, half]
            if page != ABSENT and requests.scale[request] != 1:  # No other has this length.
                pages.best_slot[page, visit_class, 0] = _UNKNOWN


@routine
def _book(run: Living, request: int) -> None:
    requests, pages, given = run.requests, run.pages, run.given
    date, slot, calendar = given.day[request], given.slot[request], given.calendar[request]
    page, lead = _page(run, date, calendar), date - requests.day[request]
    not_cancelled = classes_of(run.rules, calendar).not_cancelled[requests.visit_class[request]]
    for to_go in range(lead):
        if not_cancelled[lead] < requests.cancellation_draw[request] * not_cancelled[to_go]:
            given.cancelled_on[request] = date - to_go
    pages.next_cancelled[page] = min(pages.next_cancelled[page], given.cancelled_on[request])
    turn = pages.schedules.booked[page, slot]
    pages.schedules.queue[page, slot, turn] = run.played_as[calendar, request]
    pages.request[page, slot, turn] = request
    pages.schedules.booked[page, slot] += 1
    _take_room(run, request, 1)
    _forget(pages, page)


@kernel
def book_diary(run: Living) -> None:
    """Fill `run.given`."""
    today = -1
    for request in range(len(run.requests.day)):
        while today < run.requests.day[request]:
            today += 1
            _begin_day(run, today)
        _weigh_window(run, request)
        _choose(run, request)
        if run.given.day[request] != DECLINED:
            _book(run, request)
