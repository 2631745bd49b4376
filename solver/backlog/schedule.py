"""One day's bookings, with what the backlog chain expects of them.

Between any two patients, `ahead` is the distribution of the backlog and `behind` the profit of
the rest of the day from each backlog. A booking inserted there changes the expected profit by

    ahead . (reward + arrive @ behind - behind),

so one sweep each way prices every slot. A booking's effect fades, and a sweep stops when it has.
"""

from typing import NamedTuple

import numpy as np

from solver.backlog.chain import Chain
from solver.backlog.vectors import affine, dot
from solver.compiled import Flags, Floats, Ints, Singles, routine

_FADED = 1e-4
_NEGLIGIBLE = np.float32(1e-12)  # Subnormal numbers are slow on many processors.


class Schedule(NamedTuple):
    closed: Flags  # (slots,)
    booked: Ints  # (slots,) bookings that start in the slot
    held: Ints  # (slots,) bookings that hold it
    queue: Ints  # (slots, depth) their classes, in the order taken
    show_probability: Singles  # (slots, depth) beyond the no-shows that a class's lengths hold
    ahead: Singles  # (slots + 1, depth + 1, width)
    behind: Singles  # (slots, depth + 1, width), relative to the empty backlog
    carried: Floats  # (slots,) expected backlog when the slot starts
    loaded: Floats  # (slots,) and once its patients have arrived
    idle: Floats  # (slots,) expected idle share
    typical_gain: Floats  # (slots,) myopic gain of a typical request
    spare: Singles  # (width,)


def empty_schedule(width: int, closed: Flags, depth: int) -> Schedule:
    slots = len(closed)
    ahead = np.zeros((slots + 1, depth + 1, width), dtype=np.float32)
    ahead[0, 0, 0] = 1
    return Schedule(
        closed=closed,
        booked=np.zeros(slots, dtype=np.int64),
        held=np.zeros(slots, dtype=np.int64),
        queue=np.zeros((slots, depth), dtype=np.int64),
        show_probability=np.ones((slots, depth), dtype=np.float32),
        ahead=ahead,
        behind=np.zeros((slots, depth + 1, width), dtype=np.float32),
        carried=np.zeros(slots),
        loaded=np.zeros(slots),
        idle=np.zeros(slots),
        typical_gain=np.zeros(slots),
        spare=np.zeros(width, dtype=np.float32),
    )


@routine
def turn_of(queue: Ints, count: int, visit_class: int) -> int:
    """How many of a slot's patients are taken before a new one of this class."""
    turn = 0
    while turn < count and queue[turn] <= visit_class:
        turn += 1
    return turn


@routine
def enqueue(queue: Ints, count: int, visit_class: int) -> None:
    while count > 0 and queue[count - 1] > visit_class:
        queue[count] = queue[count - 1]
        count -= 1
    queue[count] = visit_class


@routine
def myopic_gain(
    ahead: Singles, behind: Singles, reward: Singles, arrive_back: Singles, spare: Singles
) -> float:
    affine(spare, reward, behind[: len(arrive_back)], arrive_back)
    return dot(ahead, spare) - dot(ahead, behind)


@routine
def _replace(target: Singles, source: Singles, origin: np.float32) -> float:
    """Set `target` to `source - origin`, and say how far it moved."""
    moved = np.float32(0)
    for lane in range(len(source)):
        value = source[lane] - origin
        value = value if abs(value) > _NEGLIGIBLE else np.float32(0)
        moved += abs(value - target[lane])
        target[lane] = value
    return float(moved)


@routine
def _blend(changed: Singles, unchanged: Singles, chance: np.float32) -> None:
    if chance != 1:
        for lane in range(len(changed)):
            changed[lane] = unchanged[lane] + chance * (changed[lane] - unchanged[lane])


@routine
def sweep(chain: Chain, schedule: Schedule, first: int, last: int, oldest: int) -> None:
    """Catch up with changes to slots `first` to `last`, for booking from slot `oldest` on."""
    ahead, behind, spare, states = schedule.ahead, schedule.behind, schedule.spare, chain.states
    slots = len(schedule.booked)
    high = low = first
    for high in range(first, slots):
        count = schedule.booked[high]
        for turn in range(count):
            arrive = chain.arrive[schedule.queue[high, turn]]
            affine(ahead[high, turn + 1], chain.zero, ahead[high, turn, :states], arrive)
            _blend(ahead[high, turn + 1], ahead[high, turn], schedule.show_probability[high, turn])
        schedule.carried[high] = dot(ahead[high, 0], chain.backlog)
        schedule.loaded[high] = dot(ahead[high, count], chain.backlog)
        schedule.idle[high] = dot(ahead[high, count], chain.idle)
        affine(spare, chain.zero, ahead[high, count, :states], chain.elapse)
        if _replace(ahead[high + 1, 0], spare, np.float32(0)) < _FADED and high >= last:
            break
    for low in range(last, oldest - 1, -1):
        count = schedule.booked[low]
        later = chain.closing if low == slots - 1 else behind[low + 1, 0]
        passing = chain.in_break if schedule.closed[low] else chain.zero
        affine(spare, passing, later[:states], chain.elapse_back)
        moved = _replace(behind[low, count], spare[:states], spare[0])
        for turn in range(count - 1, -1, -1):
            visit_class = schedule.queue[low, turn]
            reward, arrive_back = chain.reward[visit_class], chain.arrive_back[visit_class]
            affine(behind[low, turn], reward, behind[low, turn + 1, :states], arrive_back)
            _blend(behind[low, turn], behind[low, turn + 1], schedule.show_probability[low, turn])
        if moved < _FADED * states and low < first:
            break
    reward, arrive_back = chain.reward[-1], chain.arrive_back[-1, :states]
    for slot in range(max(low, oldest), high + 1):
        count = schedule.booked[slot]
        schedule.typical_gain[slot] = myopic_gain(
            ahead[slot, count], behind[slot, count], reward, arrive_back, spare
        )
