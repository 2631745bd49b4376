"""The kernel that books days by gain. Simulation, training and `rank` all run through it."""

import math
from typing import NamedTuple

import numpy as np

from solver.approximate.coming_demand import ComingDemand
from solver.approximate.features import (
    REQUEST_FEATURES,
    SLOT_FEATURES,
    Openings,
    describe_request,
    describe_slot,
)
from solver.approximate.network import HIDDEN, Layers, price
from solver.backlog.chain import Chain
from solver.backlog.schedule import Schedule, enqueue, myopic_gain, sweep, turn_of
from solver.backlog.vectors import affine, dot
from solver.compiled import Floats, Ints, Singles, kernel, routine
from solver.simulation.chance import uniform
from solver.simulation.requests import DECLINED, Requests, has_room

_RIVAL_TEMPERATURE = 0.08
_DECLINE_RIVALS = 0.08
_RANDOM_RIVALS = 0.08
_TRIAL_TEMPERATURE = 0.15
_LEAST_TRIAL_CHANCE = 0.04


class Options(NamedTuple):
    """The latest request's options. Option 0 is to decline; the rest are its feasible slots."""

    slot: Ints
    myopic: Floats  # gain today, decline cost included
    price: Floats
    gain: Floats
    wait: Floats
    seen: Floats
    request_features: Singles
    slot_features: Singles  # (options, features)
    activity: Singles  # (4, HIDDEN) zeros, the request's part of layer one, and both layers
    openings: Openings


class Trials(NamedTuple):
    """For each request, a coin tossed between the best option (0) and a rival (1)."""

    surprise: Floats  # whether the rival was taken, less its chance; 0 if there was no trial
    myopic: Floats  # gain today of the option taken
    regret: Floats  # gain of the best option less that of the one taken
    price_gap: Floats  # price of the rival less that of the best
    scale: Floats  # (requests, 2) what the network's output is multiplied by; 0 for declining
    request_features: Singles  # (requests, features)
    slot_features: Singles  # (requests, 2, features)


def empty_options(slots: int) -> Options:
    myopic, prices, gain, wait, seen = np.zeros((5, slots + 1))
    return Options(
        slot=np.full(slots + 1, DECLINED),
        myopic=myopic,
        price=prices,
        gain=gain,
        wait=wait,
        seen=seen,
        request_features=np.zeros(len(REQUEST_FEATURES), dtype=np.float32),
        slot_features=np.zeros((slots + 1, len(SLOT_FEATURES)), dtype=np.float32),
        activity=np.zeros((4, HIDDEN), dtype=np.float32),
        openings=Openings(np.zeros(slots + 2), np.zeros(slots + 1), np.zeros(slots + 1)),
    )


def empty_trials(requests: int) -> Trials:
    surprise, myopic, regret, price_gap = np.zeros((4, requests))
    return Trials(
        surprise=surprise,
        myopic=myopic,
        regret=regret,
        price_gap=price_gap,
        scale=np.zeros((requests, 2)),
        request_features=np.zeros((requests, len(REQUEST_FEATURES)), dtype=np.float32),
        slot_features=np.zeros((requests, 2, len(SLOT_FEATURES)), dtype=np.float32),
    )


@kernel
def book_days(
    chain: Chain,
    coming: ComingDemand,
    layers: Layers,
    looks_ahead: bool,
    requests: Requests,
    schedule: Schedule,
    options: Options,
    trials: Trials,
    trial_key: int,
    given: Ints,
) -> int:
    """Fill `given`, and `trials` unless it is empty. Returns the last request's option count."""
    slots, count = len(schedule.booked), 1
    for day in range(len(requests.day_number)):
        _open_day(requests, schedule)
        first_changed, last_changed = 0, slots - 1
        for request in range(requests.day_start[day], requests.day_start[day + 1]):
            if first_changed <= last_changed:
                oldest = max(requests.now[request] - 1, 0)
                sweep(chain, schedule, first_changed, last_changed, oldest)
                first_changed, last_changed = slots, -1
            count, scale = _weigh(
                chain, coming, layers, looks_ahead, requests, request, schedule, options
            )
            taken = _best(options.gain[:count], requests.must_accept[request])
            if len(trials.surprise) > 0 and count > 1:
                taken = _try_rival(options, count, scale, taken, trials, trial_key, request)
            slot = given[request] = options.slot[taken]
            if slot != DECLINED:
                enqueue(schedule.queue[slot], schedule.booked[slot], requests.visit_class[request])
                schedule.booked[slot] += 1
                for held in range(slot, slot + requests.blocks[request]):
                    schedule.held[held] += 1
                first_changed = last_changed = slot
    return count


@routine
def _open_day(requests: Requests, schedule: Schedule) -> None:
    for slot in range(len(schedule.booked)):
        schedule.booked[slot] = 0
        schedule.held[slot] = requests.standing_held[slot]
    for booking in range(len(requests.standing_slot)):
        slot = requests.standing_slot[booking]
        enqueue(schedule.queue[slot], schedule.booked[slot], requests.standing_class[booking])
        schedule.booked[slot] += 1


@routine
def _weigh(
    chain: Chain,
    coming: ComingDemand,
    layers: Layers,
    looks_ahead: bool,
    requests: Requests,
    request: int,
    schedule: Schedule,
    options: Options,
) -> tuple[int, float]:
    """Fill `options`. Returns their count and the scale of their prices."""
    step, now = requests.step[request], requests.now[request]
    visit_class, blocks = requests.visit_class[request], requests.blocks[request]
    places, openings, activity = requests.places, options.openings, options.activity
    scale = 0.0
    if looks_ahead:
        row = options.request_features
        left = describe_request(
            coming, schedule, places, step, now, visit_class, blocks, openings, row
        )
        affine(activity[1], activity[0], row, layers.request)
        scale = left / (left + 0.5)  # With no demand to come, nothing is displaced.
    reward, arrive_back = chain.reward[visit_class], chain.arrive_back[visit_class, : chain.states]
    count = 1
    for slot in range(requests.first_slot[request], requests.last_slot[request] + 1):
        if not has_room(schedule.held, places, slot, blocks):
            continue
        turn = turn_of(schedule.queue[slot], schedule.booked[slot], visit_class)
        ahead, behind = schedule.ahead[slot, turn], schedule.behind[slot, turn]
        gain = myopic_gain(ahead, behind, reward, arrive_back, schedule.spare)
        wait, seen = dot(ahead, chain.wait), dot(ahead, chain.seen)
        charge = 0.0
        if scale > 0:
            row, free = options.slot_features[count], places[slot] - schedule.held[slot]
            describe_slot(
                coming, schedule, openings, step, now, visit_class,
                slot, free, turn, gain, wait, seen, row,
            )  # fmt: skip
            charge = scale * price(layers, activity[1], row, activity[2], activity[3])
        gain += coming.decline_cost[visit_class]
        options.slot[count], options.wait[count], options.seen[count] = slot, wait, seen
        options.myopic[count], options.price[count] = gain, charge
        count += 1
    _net_gains(options, count)
    return count, scale


@routine
def _net_gains(options: Options, count: int) -> None:
    """Fill the gains. None beats the best myopic one, as a booking helps no later request."""
    best_today = best_net = -math.inf
    for option in range(1, count):
        best_today = max(best_today, options.myopic[option])
        best_net = max(best_net, options.myopic[option] - options.price[option])
    for option in range(1, count):
        options.price[option] += max(best_net - best_today, 0.0)
        net = options.myopic[option] - options.price[option]
        # Rounding lets equal slots tie, and a tie goes to the earliest.
        options.gain[option] = np.rint(net * 2.0**17) * 2.0**-17


@routine
def _best(gain: Floats, must_accept: bool) -> int:
    best = 1 if must_accept and len(gain) > 1 else 0
    for option in range(1, len(gain)):
        if gain[option] > gain[best]:
            best = option
    return best


@routine
def _rival(gain: Floats, best: int, key: int, request: int) -> int:
    """Draw the option to try against the best.

    It is mostly a close second, which improves choices, and sometimes any, which corrects gains.
    """
    kind = uniform(key, request, 0)
    if kind < _DECLINE_RIVALS and best != 0:
        return 0
    temperature = 1e3 if kind > 1 - _RANDOM_RIVALS else _RIVAL_TEMPERATURE
    rival, total = 0, 0.0
    for option in range(len(gain)):
        if option != best:
            weight = math.exp(min(max((gain[option] - gain[best]) / temperature, -30.0), 30.0))
            total += weight
            if uniform(key, request, 2 + option) * total <= weight:
                rival = option
    return rival


@routine
def _try_rival(
    options: Options, count: int, scale: float, best: int, trials: Trials, key: int, request: int
) -> int:
    """Toss the coin, record the trial, and return the option taken."""
    rival = _rival(options.gain[:count], best, key, request)
    gap = options.gain[best] - options.gain[rival]
    chance = max(0.5 * math.exp(-abs(gap) / _TRIAL_TEMPERATURE), _LEAST_TRIAL_CHANCE)
    is_tried = uniform(key, request, 1) < chance
    taken = rival if is_tried else best
    trials.surprise[request] = (is_tried - chance) * (scale > 0)
    trials.myopic[request] = options.myopic[taken]
    trials.regret[request] = gap * is_tried
    trials.price_gap[request] = options.price[rival] - options.price[best]
    for feature in range(len(options.request_features)):
        trials.request_features[request, feature] = options.request_features[feature]
    for side, option in enumerate((best, rival)):
        trials.scale[request, side] = scale * (option > 0)
        for feature in range(options.slot_features.shape[1]):
            trials.slot_features[request, side, feature] = options.slot_features[option, feature]
    return taken
