"""The arrays of a simulated practice: its repeating days, and the dates that are being booked.

Arrays of days, and of pages, have a row for each calendar: that of `day` is at
`day * calendars + calendar`.
"""

from typing import Any, NamedTuple

from solver.backlog.chain import Chain
from solver.backlog.schedule import Schedule
from solver.compiled import Flags, Floats, Ints, routine
from solver.diary.classes import ClassParameters
from solver.diary.forecast import ComingWork
from solver.diary.limits import Limits, Room
from solver.diary.neighbours import Loads, Sums
from solver.diary.prices import Hours


class Days(NamedTuple):
    """The calendars' repeating days, padded to the longest."""

    calendars: int
    slots: Ints  # 0 where the calendar is closed
    afternoon: Ints  # the first slot of the second half-day
    starts: Ints  # (rows, slots) minutes
    sessions: Ints  # (rows, slots) the minute at which each slot's session begins
    slots_begun: Ints  # (rows, periods of the desk), see Practice.slots_begun
    chain: Ints
    chains: Any  # a Chain whose fields are stacked, one for each distinct day
    hours: Any  # Hours, stacked by row


class Rules(NamedTuple):
    """What a practice allows, and what else it charges a booking. Money is in the chain's unit."""

    by_calendar: Any  # ClassParameters, stacked by calendar
    tick_worth: Floats  # (calendars,)
    may_see: Flags  # (calendars, classes)
    minutes: Ints  # (calendars, classes) that the desk books
    other_provider_cost: Floats  # (classes,)
    walk_in_cost: Floats  # (calendars, classes) for each slot that the patient waits through
    limits: Limits
    room: Room  # stacked by day, before anything is booked
    is_shared: Flags  # (classes,) whether it needs or takes a limit that several calendars have
    has_no_overlap_rule: Flags  # (calendars,)


class DiaryRequests(NamedTuple):
    """A run's requests, in order of arrival. Days are counted from the start of the run."""

    day: Ints
    now: Ints  # the desk's slots that have begun
    visit_class: Ints
    first: Ints
    last: Ints
    sure_half: Ints  # 2 * day + afternoon: a half-day that the patient can make in any case
    cancellation_draw: Floats  # uniform; the higher it is, the sooner the booking is cancelled
    usual: Ints  # a calendar, or NO_USUAL_PROVIDER
    scale: Floats  # its length, against its class's usual one


class Assignments(NamedTuple):
    """The day, slot and calendar that each simulated request was given."""

    day: Ints  # or DECLINED
    slot: Ints
    cancelled_on: Ints  # or NEVER
    calendar: Ints


class Pages(NamedTuple):
    """The dates that can be booked now, round and round. Fields are stacked by page."""

    schedules: Schedule
    request: Ints  # (pages, slots, depth) whose each booking is
    next_cancelled: Ints
    has_changed: Ints
    loads: Loads
    best_slot: Ints  # (pages, classes, 2) in each half-day, if it is known
    best_worth: Floats
    room: Room  # stacked by date, for all calendars


class Scratch(NamedTuple):
    """Room to work in, for one request."""

    worth: Floats  # (slots,)
    waits: Floats
    window: Ints  # (dates, calendars) pages
    prices: Floats
    sums: Sums


@routine
def schedule_on(pages: Pages, page: int, slots: int) -> Schedule:
    of = pages.schedules
    return Schedule(
        of.closed[page, :slots], of.booked[page, :slots], of.held[page, :slots], of.queue[page],
        of.show_probability[page], of.ahead[page], of.behind[page], of.carried[page],
        of.loaded[page], of.idle[page, :slots], of.typical_gain[page, :slots], of.spare[page],
    )  # fmt: skip


@routine
def chain_of(days: Days, row: int) -> Chain:
    of, at = days.chains, days.chain[row]
    return Chain(
        of.states[at], of.arrive[at], of.arrive_back[at], of.elapse[at], of.elapse_back[at],
        of.reward[at], of.closing[at], of.in_break[at], of.seen[at], of.wait[at], of.backlog[at],
        of.idle[at], of.zero[at],
    )  # fmt: skip


@routine
def hours_on(days: Days, row: int) -> Hours:
    of = days.hours
    return Hours(
        of.places[row, : days.slots[row]], of.until_break[row], of.providers[row],
        of.ticks_per_slot[row], of.visit_ticks[row],
        ComingWork(of.coming_work.by_lead[row], of.coming_work.by_now[row]),
    )  # fmt: skip


@routine
def classes_of(rules: Rules, calendar: int) -> ClassParameters:
    of, at = rules.by_calendar, calendar
    return ClassParameters(
        of.show_probability[at], of.not_cancelled[at], of.ticks[at], of.revenue[at],
        of.least_ticks[at], of.earliest[at], of.latest[at], of.can_make[at], of.must_accept[at],
        of.decline_cost[at], of.delay_cost[at], of.target_days[at],
    )  # fmt: skip
