"""The kernel that lives a diary: day by day it drops cancelled bookings and books requests."""

from typing import Any, NamedTuple

from solver.backlog.chain import Chain
from solver.backlog.schedule import Schedule
from solver.compiled import Floats, Ints, kernel, routine
from solver.diary.classes import ClassParameters, net_gain
from solver.diary.forecast import ComingWork
from solver.diary.prices import UNAVAILABLE, Asking, Hours, Prices, day_price, weigh_slots
from solver.simulation.chance import uniform
from solver.simulation.requests import DECLINED, has_room

NEVER = 2**40
_UNKNOWN = -2


class Days(NamedTuple):
    """The diary's repeating days, padded to the longest."""

    slots: Ints
    afternoon: Ints  # the first slot of the second half-day
    chain: Ints
    chains: Any  # a Chain whose fields are stacked, one for each distinct day
    hours: Any  # Hours, stacked by day


class DiaryRequests(NamedTuple):
    """A run's requests, in order of arrival. Days are counted from the start of the run."""

    day: Ints
    now: Ints
    visit_class: Ints
    first: Ints
    last: Ints
    sure_half: Ints  # 2 * day + afternoon: a half-day that the patient can make in any case
    cancellation_draw: Floats  # uniform; the higher it is, the sooner the booking is cancelled


class Assignments(NamedTuple):
    """The day and slot that each simulated request was given."""

    day: Ints  # or DECLINED
    slot: Ints
    cancelled_on: Ints  # or NEVER


class Pages(NamedTuple):
    """The days that can be booked now; day d is on page d % pages. Fields are stacked by page."""

    schedules: Schedule
    request: Ints  # (pages, slots, depth) whose each booking is
    next_cancelled: Ints
    has_changed: Ints
    price: Floats  # the day's price
    best_slot: Ints  # (pages, classes, 2) in each half-day, or _UNKNOWN
    best_worth: Floats
    worth: Floats  # (slots,) room to work in
    waits: Floats


class FirstFit(NamedTuple):
    """A desk that gives the first slot which these counts allow; no desk if `span` is empty."""

    # (days, 2, slots) visits that may run at once, when booked today or ahead. With
    # 2 * classes in place of 2, each class has a pair of its own.
    room: Ints
    span: Ints  # (classes,) slots that a visit counts in


@routine
def _schedule(pages: Pages, page: int, slots: int) -> Schedule:
    of = pages.schedules
    return Schedule(
        of.closed[page, :slots], of.booked[page, :slots], of.held[page, :slots], of.queue[page],
        of.show_probability[page], of.ahead[page], of.behind[page], of.carried[page],
        of.loaded[page], of.idle[page, :slots], of.typical_gain[page, :slots], of.spare[page],
    )  # fmt: skip


@routine
def _chain(days: Days, day: int) -> Chain:
    of, at = days.chains, days.chain[day]
    return Chain(
        of.states[at], of.arrive[at], of.arrive_back[at], of.elapse[at], of.elapse_back[at],
        of.reward[at], of.closing[at], of.in_break[at], of.seen[at], of.wait[at], of.backlog[at],
        of.idle[at], of.zero[at],
    )  # fmt: skip


@routine
def _hours(days: Days, day: int) -> Hours:
    of, slots = days.hours, days.slots[day]
    claims = ComingWork(of.coming_work.by_lead[day], of.coming_work.by_now[day])
    return Hours(
        of.places[day, :slots], of.until_break[day], of.providers[day], of.ticks_per_slot[day],
        claims,
    )  # fmt: skip


@routine
def _forget(pages: Pages, page: int) -> None:
    pages.has_changed[page] = 1
    for visit_class in range(pages.best_slot.shape[1]):
        pages.best_slot[page, visit_class, 0] = _UNKNOWN


@routine
def _drop(pages: Pages, page: int, given: Assignments, today: int, everyone: bool) -> None:
    """Take the bookings that are cancelled by today, or all, off a page."""
    booked, queue, whose = pages.schedules.booked[page], pages.schedules.queue[page], pages.request
    pages.next_cancelled[page] = NEVER
    for slot in range(len(booked)):
        kept = 0
        for turn in range(0 if everyone else booked[slot]):
            request = whose[page, slot, turn]
            if given.cancelled_on[request] > today:
                whose[page, slot, kept], queue[slot, kept] = request, queue[slot, turn]
                soonest = min(pages.next_cancelled[page], given.cancelled_on[request])
                pages.next_cancelled[page] = soonest
                kept += 1
        booked[slot] = kept
    _forget(pages, page)


@routine
def _first_fits(
    rule: FirstFit, hours: Hours, schedule: Schedule, day: int, asking: Asking, worth: Floats
) -> None:
    slots, span = len(hours.places), rule.span[asking.visit_class]
    row = (2 * asking.visit_class + min(asking.lead, 1)) % rule.room.shape[1]
    for slot in range(slots):
        schedule.held[slot] = 0
    for slot in range(slots):
        for turn in range(schedule.booked[slot]):
            for held in range(slot, min(slot + rule.span[schedule.queue[slot, turn]], slots)):
                schedule.held[held] += 1
    for slot in range(slots):
        fits = asking.first_slot <= slot <= min(asking.last_slot, slots - span)
        fits = fits and has_room(schedule.held, rule.room[day, row], slot, span)
        worth[slot] = -slot / slots if fits else UNAVAILABLE


@routine
def _weigh_page(
    days: Days, by_class: ClassParameters, prices: Prices, rule: FirstFit, requests: DiaryRequests,
    pages: Pages, request: int, date: int,
) -> None:  # fmt: skip
    """Find the best slot of each half-day. For a later day it holds until the page changes."""
    day, page = date % len(days.slots), date % len(pages.price)
    slots, visit_class = days.slots[day], requests.visit_class[request]
    hours, schedule = _hours(days, day), _schedule(pages, page, slots)
    lead, now, first, last = date - requests.day[request], 0, 0, slots - 1
    if lead == 0:
        now = requests.now[request]
        first, last = (
            now + by_class.earliest[visit_class] - 1,
            now + by_class.latest[visit_class] - 1,
        )
    asking = Asking(visit_class, by_class.ticks[visit_class], lead, now, first, last)
    has_changed = pages.has_changed[page] > 0
    if len(rule.span):
        _first_fits(rule, hours, schedule, day, asking, pages.worth)
    else:
        for slot in range(slots if has_changed else 0):
            for turn in range(schedule.booked[slot]):
                other, asked = (
                    schedule.queue[slot, turn],
                    requests.day[pages.request[page, slot, turn]],
                )
                schedule.show_probability[slot, turn] = (
                    by_class.show_probability[other, date - asked]
                    * by_class.not_cancelled[other, lead]
                )
        pages.price[page] = weigh_slots(
            _chain(days, day),
            prices,
            hours,
            schedule,
            asking,
            has_changed,
            pages.worth,
            pages.waits,
        )
    pages.has_changed[page] = 0
    best_slot, best_worth = pages.best_slot[page, visit_class], pages.best_worth[page, visit_class]
    for half in range(2):
        best_slot[half], best_worth[half] = DECLINED, UNAVAILABLE
    for slot in range(slots):
        half = int(slot >= days.afternoon[day])
        if pages.worth[slot] > best_worth[half]:
            best_slot[half], best_worth[half] = slot, pages.worth[slot]


@routine
def _open_day(days: Days, prices: Prices, pages: Pages, given: Assignments, today: int) -> None:
    reach = len(pages.price)
    for lead in range(reach):
        day, page = (today + lead) % len(days.slots), (today + lead) % reach
        if lead == reach - 1 or today == 0:
            _drop(pages, page, given, today, True)
            for slot in range(days.slots[day]):
                pages.schedules.closed[page, slot] = days.hours.places[day, slot] == 0
        elif lead == 0 or pages.next_cancelled[page] <= today:
            _drop(pages, page, given, today, False)
        elif not pages.has_changed[page]:
            schedule = _schedule(pages, page, days.slots[day])
            pages.price[page] = day_price(prices, _hours(days, day), schedule, lead, 0)


@routine
def _book(
    by_class: ClassParameters,
    requests: DiaryRequests,
    pages: Pages,
    given: Assignments,
    request: int,
) -> None:
    date, slot, visit_class = given.day[request], given.slot[request], requests.visit_class[request]
    page, lead = date % len(pages.price), date - requests.day[request]
    not_cancelled = by_class.not_cancelled[visit_class]
    for to_go in range(lead):
        if not_cancelled[lead] < requests.cancellation_draw[request] * not_cancelled[to_go]:
            given.cancelled_on[request] = date - to_go
    pages.next_cancelled[page] = min(pages.next_cancelled[page], given.cancelled_on[request])
    turn = pages.schedules.booked[page, slot]
    pages.schedules.queue[page, slot, turn], pages.request[page, slot, turn] = visit_class, request
    pages.schedules.booked[page, slot] += 1
    _forget(pages, page)


@kernel
def book_diary(
    days: Days, by_class: ClassParameters, prices: Prices, rule: FirstFit, requests: DiaryRequests,
    key: int, pages: Pages, given: Assignments,
) -> None:  # fmt: skip
    """Each patient takes the best slot that gains anything, in a half-day that they can make."""
    today = -1
    for request in range(len(requests.day)):
        while today < requests.day[request]:
            today += 1
            _open_day(days, prices, pages, given, today)
        visit_class, first = requests.visit_class[request], requests.first[request]
        best = UNAVAILABLE if by_class.must_accept[visit_class] or len(rule.span) else 0.0
        for date in range(first, requests.last[request] + 1):
            page = date % len(pages.price)
            if days.slots[date % len(days.slots)] == 0:
                continue
            if date == today or pages.best_slot[page, visit_class, 0] == _UNKNOWN:
                _weigh_page(days, by_class, prices, rule, requests, pages, request, date)
            for half in range(2):
                worth, price = pages.best_worth[page, visit_class, half], pages.price[page]
                gain = worth - date
                if not len(rule.span):
                    gain = net_gain(by_class, visit_class, date - today, date - first, worth, price)
                if (
                    worth > UNAVAILABLE
                    and gain > best
                    and (
                        requests.sure_half[request] == 2 * date + half
                        or uniform(key, request, 2 * date + half) < by_class.can_make[visit_class]
                    )
                ):
                    best, given.day[request] = gain, date
                    given.slot[request] = pages.best_slot[page, visit_class, half]
        if given.day[request] != DECLINED:
            _book(by_class, requests, pages, given, request)
