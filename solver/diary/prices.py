"""A booking's price: the opportunity cost of the later requests that it displaces.

The price has two parts. The day's part is a share, between 0 and 1, of what the booking's time
would earn if another request took it: it depends on the lead, how full the day is, the work
still to be asked of it, and the room around it (see `neighbours`). The slot's part tells the slots
of one day apart.

Stored weights belong to these definitions, and a file names them by FEATURE_SET. A change here
needs a new name, and the old definitions kept for the files that carry the old one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from solver.backlog.chain import Chain
from solver.backlog.schedule import Schedule, myopic_gain, sweep
from solver.backlog.vectors import dot
from solver.compiled import Floats, Ints, Singles, kernel, routine
from solver.diary.forecast import DUE, EARLIEST, SHARED, URGENT, ComingWork, place_ticks
from solver.diary.neighbours import Loads, NeighbourFeatures
from solver.simulation.requests import Demand, run_lengths

FEATURE_SET = "diary-1"
LEADS = (0, 1, 2, 4, 7, 14, 21, 30)  # weights between these are interpolated
UNAVAILABLE = -1e30
# Gains closer than this share of a visit's worth tie within their error; the free slot wins.
_DOUBLE_BOOKING_MARGIN = 0.01
_LOST_TO_A_SPLIT = 0.75  # slots; from 0.5 to 1 earns about the same on generated groups
_HASTE_SCALE = 0.01  # of a visit's worth, for a day with a weight of 1
_KEPT_SHARE = 0.05  # of a gain, whatever the costs that only order slots
# Each feature is centred and scaled to run from about -1 to 1 on ordinary days, so that a nudge
# moves every weight's effect about as far. That is all that the numbers in their formulas do.
_SLOT_SCALE = 0.15  # of the worth of a visit's time, for a slot feature of 1 with a weight of 1
_USUAL_FILL = 0.6  # the share of a day that is booked
_USUAL_WORK, _MOST_WORK = 0.5, 2.0  # still to be asked of a day, as shares of its hours
_USUAL_URGENT_WORK, _MOST_URGENT_WORK = 0.25, 1.0  # the part that has few other days

_Gains = TypeVar("_Gains", float, Floats)


class SlotFeatures(NamedTuple):
    """What tells one slot from another of the same day, for a new booking."""

    congestion: float
    wait: float
    shared: float
    idle_here: float
    idle_previous: float
    idle_at_end: float
    idle_after: float
    idle_around: float
    typical_gain_here: float
    typical_gain_during: float
    typical_gain_at_end: float
    typical_gain_previous: float
    opens_session: float
    near_break: float
    near_closing: float
    position: float
    near_now: float
    claimed_here: float
    long_and_shared: float
    long_and_late: float


class Prices(NamedTuple):
    """The weights, laid out for the kernels."""

    by_lead: Floats  # (LEADS[-1] + 1, 2) the day's logit at the usual fill, and its slope in fill
    coming_work: Floats  # (2, 2) today and ahead, for the SHARED and the URGENT work to come
    slot: Floats  # (2, features) today and ahead
    neighbours: Floats  # (2, features) today and ahead
    haste: float  # the cost of a day within a request's target, see `cost_of_haste`
    tick_worth: float  # in the chain's unit; 0 books myopically


SHAPES = {
    "by_lead": (len(LEADS), 2),
    "coming_work": (2, 2),
    "slot": (2, len(SlotFeatures._fields)),
    "neighbours": (2, len(NeighbourFeatures._fields)),
    "haste": (1,),
}
_, DAY_WEIGHTS, WEIGHTS_ALONE, LEARNED_WEIGHTS, WEIGHTS = _ENDS = np.cumsum(
    [*map(math.prod, SHAPES.values())]
).tolist()
"""Where the weights end that price the day, the date taken alone, and the date among others.

The last weight is not learned, since it serves the patient and not the profit.
"""


def all_weights(weights: Sequence[float] | Floats) -> Floats:
    """The full set of weights. A date taken alone gets zeros for those of its neighbours."""
    return np.pad(np.asarray(weights, dtype=np.float64), (0, WEIGHTS - len(weights)))


def prices_of(weights: Floats, tick_worth: float) -> Prices:
    parts = np.split(all_weights(weights), _ENDS[:-1])
    knots, coming_work, slot, neighbours, haste = map(np.reshape, parts, SHAPES.values())
    leads = np.arange(LEADS[-1] + 1)
    by_lead = np.column_stack([np.interp(leads, LEADS, column) for column in knots.T])
    day_cost = _HASTE_SCALE * max(haste.item(), 0.0)
    # Whatever was learned, more demand for a day never makes it cheaper.
    return Prices(by_lead, np.abs(coming_work), slot, neighbours, day_cost, float(tick_worth))


def cost_of_haste(haste: float, delay: int, target_days: int, delay_cost: float) -> float:
    """What days within the target cost, so that of two slots which earn alike the sooner wins.

    It only orders slots, and is never paid. Such a day costs no more than a late one.
    """
    return min(haste, delay_cost) * min(delay, target_days)


def less_ordering_costs(gains: _Gains, costs: Floats | float) -> _Gains:
    """Gains less costs that order slots, but must not make one that is worth offering lose."""
    return np.maximum(gains - costs, np.minimum(gains, _KEPT_SHARE * gains))  # type: ignore[return-value]


class Hours(NamedTuple):
    """What is fixed about one day."""

    places: Ints  # (slots,) 0 where closed
    until_break: Floats  # (slots,) open slots in a row from it on
    providers: int
    ticks_per_slot: int
    visit_ticks: float  # the work of a typical request
    coming_work: ComingWork


def hours_of(demand: Demand, places: Ints, coming_work: ComingWork) -> Hours:
    until_break = run_lengths((places[::-1] > 0).astype(float))[::-1].copy()
    problem = demand.problem
    visit_ticks = max(demand.mean(demand.work), place_ticks(problem))
    return Hours(
        places, until_break, problem.providers, problem.ticks_per_slot, visit_ticks, coming_work
    )


class Asking(NamedTuple):
    """One request, as one day sees it."""

    visit_class: int  # in the chain
    ticks: float  # its mean length
    extra_revenue: float  # beyond that of its class in the chain
    lead: int
    now: int  # slots that have begun; 0 on any later day
    first_slot: int
    last_slot: int


@routine
def _share(part: float, rest: float) -> float:
    return part / (part + rest + 1e-9)


@routine
def note_load(
    prices: Prices, hours: Hours, schedule: Schedule, lead: int, now: int, loads: Loads, at: int
) -> None:
    """Write what the day's part of the price needs to know of this date into `loads`."""
    idle = open_slots = taken = places = 0.0
    for slot in range(now, len(hours.places)):
        if hours.places[slot] > 0:
            idle += schedule.idle[slot]
            open_slots += 1
            taken += schedule.booked[slot]
            places += hours.places[slot]
    fill = max(1 - idle / max(open_slots, 1.0), taken / max(places, 1.0))
    by_lead = hours.coming_work.by_lead
    coming = by_lead[min(lead, len(by_lead) - 1)] if lead else hours.coming_work.by_now[now]
    room = max(open_slots, 1.0) * hours.ticks_per_slot * hours.providers
    level = prices.by_lead[min(lead, len(prices.by_lead) - 1)]
    weights = prices.coming_work[min(lead, 1)]
    logit = level[0] + 2 * level[1] * (fill - _USUAL_FILL)
    logit += 2 * weights[0] * (min(coming[SHARED] / room, _MOST_WORK) - _USUAL_WORK)
    logit += 4 * weights[1] * (min(coming[URGENT] / room, _MOST_URGENT_WORK) - _USUAL_URGENT_WORK)
    # With no requests to come, nothing is displaced.
    displaces = min(coming[SHARED] / hours.ticks_per_slot, 1.0)
    loads.logit[at], loads.ceiling[at], loads.fill[at] = logit, prices.tick_worth * displaces, fill
    loads.free[at] = (1 - fill) * room * min(open_slots, 1.0) / hours.visit_ticks
    loads.earliest[at] = coming[EARLIEST] / hours.visit_ticks
    loads.due[at] = coming[DUE] / hours.visit_ticks
    for feature in range(loads.weights.shape[1]):
        loads.weights[at, feature] = prices.neighbours[min(lead, 1), feature]


@routine
def split_price(loads: Loads, at: int, ticks_per_slot: int) -> float:
    """What a booking pays for cutting a free stretch in two, where visits may not overlap.

    The backlog chain knows only how long visits really take, and not that a gap between booked
    times may be too short for any. The time that is lost is priced as the date alone prices it.
    """
    return float(
        _LOST_TO_A_SPLIT * ticks_per_slot * loads.ceiling[at] / (1 + math.exp(-loads.logit[at]))
    )


@routine
def _usable(by_slot: Floats, hours: Hours, now: int, first: int, last: int) -> float:
    """The mean from slot `first` to `last`, counting 0 for slots that nobody can be given."""
    total = 0.0
    for slot in range(max(first, now), min(last + 1, len(by_slot))):
        total += max(by_slot[slot], 0.0) * (hours.places[slot] > 0)
    return total / (last - first + 1)


@routine
def _slot_features(
    hours: Hours, schedule: Schedule, asking: Asking, slot: int, lost: float, wait: float
) -> SlotFeatures:
    slots, now, idle, gain = len(hours.places), asking.now, schedule.idle, schedule.typical_gain
    length = asking.ticks / hours.ticks_per_slot
    end = slot + max(int(length + 0.5), 1)
    is_long = 4 * _share(length, 1.0) - 2
    opens_session = slot == 0 or hours.places[slot - 1] == 0
    urgent = (
        hours.coming_work.by_now[max(slot - 3, now), URGENT]
        - hours.coming_work.by_now[max(slot, now), URGENT]
    )
    return SlotFeatures(
        congestion=4 * _share(max(lost, 0.0), 1.0),
        wait=3 * _share(wait, asking.ticks),
        shared=schedule.booked[slot] / hours.providers,
        idle_here=idle[slot] - 1,
        idle_previous=_usable(idle, hours, now, slot - 1, slot - 1) - 0.5,
        idle_at_end=_usable(idle, hours, now, end, end) - 0.5,
        idle_after=_usable(idle, hours, now, end + 1, end + 2) - 0.5,
        idle_around=2 * _usable(idle, hours, now, slot - 3, slot + 3) - 1,
        typical_gain_here=max(gain[slot], 0.0) - 1,
        typical_gain_during=_usable(gain, hours, now, slot, end - 1) - 1,
        typical_gain_at_end=_usable(gain, hours, now, end, end) - 0.5,
        typical_gain_previous=_usable(gain, hours, now, slot - 1, slot - 1) - 0.5,
        opens_session=1.0 * opens_session,
        near_break=2 * _share(length, hours.until_break[slot] - 1),
        near_closing=_share(4.0, slots - slot - 1.0),
        position=2 * slot / slots - 1,
        near_now=2 * _share(2.0, max(slot - now, 0.0)),
        claimed_here=4 * _share(urgent, 3.0 * hours.ticks_per_slot * hours.providers),
        long_and_shared=is_long * (1 - idle[slot]),
        long_and_late=is_long * (2 * _share(6.0, hours.until_break[slot]) - 1),
    )


@kernel
def weigh_slots(
    chain: Chain,
    prices: Prices,
    hours: Hours,
    schedule: Schedule,
    asking: Asking,
    has_changed: bool,
    worth: Floats,
    waits: Floats,
) -> None:
    """Fill each slot's `worth` and wait for a patient who comes.

    Worth is the myopic gain less the slot's price. A new booking is last in its slot.
    """
    slots, visit_class = len(hours.places), asking.visit_class
    if has_changed:
        sweep(chain, schedule, 0, slots - 1, max(asking.now - 1, 0))
    reward, arrive_back = chain.reward[visit_class], chain.arrive_back[visit_class, : chain.states]
    weights, scale = prices.slot[min(asking.lead, 1)], prices.tick_worth * asking.ticks
    for slot in range(slots):
        worth[slot], count = UNAVAILABLE, schedule.booked[slot]
        if count >= hours.places[slot] or not asking.first_slot <= slot <= asking.last_slot:
            continue
        ahead, behind = schedule.ahead[slot, count], schedule.behind[slot, count]
        gain = myopic_gain(ahead, behind, reward, arrive_back, schedule.spare)
        waits[slot] = _wait_if_seen(chain, ahead)
        features = _slot_features(hours, schedule, asking, slot, reward[0] - gain, waits[slot])
        charge = 0.0
        for position, value in enumerate(features):
            charge += weights[position] * value
        if asking.extra_revenue:
            gain += asking.extra_revenue * dot(ahead, chain.seen)
        margin = _DOUBLE_BOOKING_MARGIN * (count >= hours.providers)
        worth[slot] = gain - _SLOT_SCALE * scale * charge - margin


@routine
def _wait_if_seen(chain: Chain, ahead: Singles) -> float:
    seen = dot(ahead, chain.seen)
    return dot(ahead, chain.wait) / seen if seen > 1e-6 else dot(ahead, chain.backlog)
