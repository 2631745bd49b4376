"""What the price network sees of a request and of each slot that it could be given.

Stored weights belong to these definitions, and a policy file names them by FEATURE_SET. A change
here needs a new name, and the old definitions kept for the files that carry the old one.
"""

import math
from typing import NamedTuple

from solver.approximate.coming_demand import ComingDemand, Setting
from solver.backlog.schedule import Schedule
from solver.compiled import Floats, Ints, Singles, routine


class RequestFeatures(NamedTuple):
    constant: float
    work: float
    length: float
    no_show: float
    spread: float
    worth: float
    blocks: float
    before_opening: float
    requests_left: float
    idle_left: float
    idle_share: float
    demand_to_idle: float
    denser_demand_to_idle: float
    forced_demand_to_idle: float
    requests_to_places: float
    urgent_share: float
    coming_work: float
    coming_worth: float
    tight_bid_price: float
    loose_bid_price: float
    typical_gain: float


class SlotFeatures(NamedTuple):
    congestion_cost: float
    wait: float
    turned_away: float
    carried: float
    loaded: float
    booked_here: float
    booked_next: float
    last_place: float
    taken_first: float
    idle_previous: float
    idle_here: float
    idle_next: float
    idle_visit_before: float
    idle_well_before: float
    idle_during: float
    idle_at_end: float
    idle_visit_after: float
    idle_well_after: float
    typical_gain_previous: float
    typical_gain_here: float
    typical_gain_next: float
    typical_gain_at_end: float
    typical_gain_during: float
    near_break_before: float
    near_break_after: float
    near_closing: float
    near_now: float
    claimed_during: float
    urgent_here: float
    urgent_during: float
    demand_to_idle_before: float
    demand_to_idle_after: float


class Openings(NamedTuple):
    """What later requests can still use; each entry i of a running total covers slots before i."""

    typical_gain: Floats  # (slots + 2,) of slot i - 1; 0 where it is full, closed or past
    typical_gain_before: Floats  # (slots + 1,)
    idle_before: Floats  # (slots + 1,)


FEATURE_SET = "day-1"
REQUEST_FEATURES = Setting._fields + RequestFeatures._fields
SLOT_FEATURES = SlotFeatures._fields
_SETTINGS = len(Setting._fields)


@routine
def _share(part: float, rest: float) -> float:
    return part / (part + rest + 1e-9)


@routine
def _total_before(running: Floats, position: float) -> float:
    """A running total read between slots."""
    position = min(max(position, 0.0), len(running) - 1.000001)
    slot = int(position)
    return float(running[slot] + (position - slot) * (running[slot + 1] - running[slot]))


@routine
def _mean(running: Floats, start: float, span: float) -> float:
    return (_total_before(running, start + span) - _total_before(running, start)) / span


@routine
def _bid_price(coming: ComingDemand, step: int, low: float, high: float) -> float:
    """Worth of a slot of work from `low` to `high`, were the densest demand served first."""
    filled = worth = 0.0
    for visit_class in coming.by_density:
        work = coming.requests_left[step, visit_class] * coming.work[visit_class]
        worth += coming.density[visit_class] * max(min(filled + work, high) - max(filled, low), 0)
        filled += work
    return worth / (high - low)


@routine
def describe_request(
    coming: ComingDemand,
    schedule: Schedule,
    places: Ints,
    step: int,
    now: int,
    visit_class: int,
    blocks: int,
    openings: Openings,
    row: Singles,
) -> float:
    """Fill `openings` and `row`, and return how many requests are still expected."""
    idle = gain = free_places = open_slots = 0.0
    for slot in range(len(places)):
        is_ahead = slot >= now and places[slot] > 0
        free = max(places[slot] - schedule.held[slot], 0) * is_ahead
        typical_gain = min(max(schedule.typical_gain[slot] + 0.3, 0.0), 2.0) * (free > 0)
        idle += schedule.idle[slot] * is_ahead
        gain += typical_gain
        free_places += free
        open_slots += is_ahead
        openings.typical_gain[slot + 1] = typical_gain
        openings.typical_gain_before[slot + 1] = gain
        openings.idle_before[slot + 1] = idle
    requests = work = denser = worth = 0.0
    for other in range(len(coming.work)):
        left = coming.requests_left[step, other]
        requests += left
        work += left * coming.work[other]
        worth += left * coming.work[other] * coming.density[other]
        lead = _share(coming.density[other] ** 4, coming.density[visit_class] ** 4)
        denser += left * coming.work[other] * lead
    visit = coming.visit_slots * coming.setting.per_provider
    own, room = coming.work[visit_class], idle + 0.5 * visit
    features = RequestFeatures(
        constant=1.0,
        work=min(own / visit, 4.0) - 1,
        length=2 * _share(coming.length[visit_class], 1.0) - 1,
        no_show=2 * (1 - coming.show[visit_class]),
        spread=coming.spread[visit_class],
        worth=min(max(coming.worth[visit_class], 0.0), 4.0) - 1,
        blocks=1 - 1 / blocks,
        before_opening=1.0 * (now == 0),
        requests_left=math.log1p(min(requests, 1000.0)) / 2 - 1,
        idle_left=math.log1p(min(idle / visit, 500.0)) / 2 - 1,
        idle_share=2 * idle / max(open_slots, 1.0) - 1,
        demand_to_idle=4 * _share(work, room) - 2,
        denser_demand_to_idle=4 * _share(denser, room) - 1,
        forced_demand_to_idle=2 * _share(coming.forced_work[step], room),
        requests_to_places=2 * _share(requests, free_places + 0.5) - 1,
        urgent_share=2 * coming.urgent_before[step, -1] / (work + 1e-9) - 1,
        coming_work=min((work + 1e-3 * visit) / (requests + 1e-3) / visit, 3.0) - 1,
        coming_worth=min((worth + 1e-3) / (requests + 1e-3), 3.0) - 1,
        tight_bid_price=min(own * _bid_price(coming, step, 0.3 * room, 0.8 * room), 4.0),
        loose_bid_price=min(own * _bid_price(coming, step, 0.7 * room, 1.5 * room), 4.0),
        typical_gain=2 * gain / max(open_slots, 1.0) - 1,
    )
    for position, value in enumerate(coming.setting):
        row[position] = value
    for position, value in enumerate(features):
        row[_SETTINGS + position] = value
    return requests


@routine
def describe_slot(
    coming: ComingDemand,
    schedule: Schedule,
    openings: Openings,
    step: int,
    now: int,
    visit_class: int,
    slot: int,
    free_places: int,
    turn: int,
    gain: float,
    wait: float,
    seen: float,
    row: Singles,
) -> None:
    slots = len(schedule.booked)
    visit, length = max(coming.visit_slots, 1.0), max(coming.length[visit_class], 1.0)
    start, end = float(slot), slot + coming.length[visit_class]
    idle, gains = openings.idle_before, openings.typical_gain_before
    claimed, urgent = coming.claimed_before[step], coming.urgent_before[step]
    per_provider, count = coming.setting.per_provider, schedule.booked[slot]
    following = schedule.booked[slot + 1] if slot + 1 < slots else 0
    margin = 0.5 * coming.visit_slots * per_provider
    features = SlotFeatures(
        congestion_cost=4 * _share(max(coming.worth[visit_class] - gain, 0.0), 1.5) - 1,
        wait=3 * _share(wait, coming.visit_ticks),
        turned_away=min(4 * (1 - seen), 2 - seen),
        carried=3 * _share(schedule.carried[slot], coming.visit_ticks) - 0.5,
        loaded=3 * _share(schedule.loaded[slot], coming.visit_ticks) - 1,
        booked_here=min(count * per_provider, 3.0),
        booked_next=min(following * per_provider, 3.0),
        last_place=1 / free_places**2,
        taken_first=(count - turn) / max(count, 1),
        idle_previous=2 * (idle[slot] - idle[max(slot - 1, 0)]) - 1,
        idle_here=2 * schedule.idle[slot] - 1,
        idle_next=2 * (idle[min(slot + 2, slots)] - idle[slot + 1]) - 1,
        idle_visit_before=2 * _mean(idle, start - 1.5 * visit, 1.5 * visit) - 1,
        idle_well_before=2 * _mean(idle, start - 4 * visit, 4 * visit) - 1,
        idle_during=2 * _mean(idle, start, length) - 1,
        idle_at_end=2 * _mean(idle, end, visit) - 1,
        idle_visit_after=2 * _mean(idle, end + visit, visit) - 1,
        idle_well_after=2 * _mean(idle, end, 5 * visit) - 1,
        typical_gain_previous=2 * _mean(gains, start - visit, visit) - 1,
        typical_gain_here=2 * openings.typical_gain[slot + 1] - 1,
        typical_gain_next=2 * openings.typical_gain[slot + 2] - 1,
        typical_gain_at_end=2 * _mean(gains, end + 0.5, visit) - 1,
        typical_gain_during=2 * _mean(gains, start + 1, length) - 1,
        near_break_before=2 * _share(0.5 * visit, coming.since_break[slot]),
        near_break_after=2 * _share(length, coming.until_break[slot] - 1),
        near_closing=2 * _share(2 * visit, slots - start - 1),
        near_now=2 * _share(2 * visit, max(start - now, 0.0)),
        claimed_during=3 * _share(_mean(claimed, start, length), 0.7) - 1,
        urgent_here=3 * _share(urgent[slot + 1] - urgent[slot], 0.4),
        urgent_during=3 * _share(_mean(urgent, start, length + visit), 0.4),
        demand_to_idle_before=3 * _share(claimed[slot + 1], idle[slot + 1] + margin) - 1,
        demand_to_idle_after=3
        * _share(claimed[slots] - claimed[slot], idle[slots] - idle[slot] + margin)
        - 1,
    )
    for position, value in enumerate(features):
        row[position] = value
