"""The providers' backlog as a Markov chain of at most 64 states.

A backlog is the ascending list of ticks until each provider is free. It changes when a patient
arrives and when a slot passes. With one provider and at most 64 possible backlogs, each is a
state and the chain is exact. Otherwise backlogs met on simulated days are grouped by k-means,
and a group moves as its members do on average.
"""

from typing import NamedTuple

import numpy as np

from solver.backlog.vectors import NARROW, WIDE, affine
from solver.compiled import Flags, Floats, Ints, Singles, kernel
from solver.simulation.chance import pick, stream, uniform
from solver.simulation.day import occupy_first, patience_of
from solver.simulation.requests import Demand

_SAMPLES = 8000
_LENGTH_POINTS = 24
_KMEANS_ROUNDS = 6


class Chain(NamedTuple):
    """The backlog's Markov chain, in which state 0 is the empty backlog.

    Vectors are padded to a width, and money is in the problem's unit.
    The class after the problem's last is the typical request.
    """

    states: int
    arrive: Singles  # (classes + 1, from, to)
    arrive_back: Singles  # (classes + 1, to, from)
    elapse: Singles  # (from, to)
    elapse_back: Singles  # (to, from)
    reward: Singles  # (classes + 1, width) expected profit of a booking that meets the state
    closing: Singles  # profit of closing in the state: overtime
    in_break: Singles  # profit of a closed slot that starts in the state
    seen: Singles  # chance that a patient who comes is seen
    wait: Singles  # ticks waited, counting 0 for a patient who leaves
    backlog: Singles  # mean ticks until a provider is free
    idle: Singles  # share of the coming slot that providers are idle
    zero: Singles


def is_exact(demand: Demand) -> bool:
    """Whether the chain is the true one for any bookings."""
    problem = demand.problem
    return problem.providers == 1 and patience_of(problem) + problem.length_table.shape[1] <= WIDE


def build_chain(demand: Demand, unit: float, least_width: int = NARROW) -> Chain:
    problem = demand.problem
    backlogs, arrivals, slot_ends = _met_backlogs(demand)
    centres = _centres(backlogs, arrivals + slot_ends)
    state = _nearest(backlogs, centres)
    states = len(centres)
    width = least_width if states <= NARROW else WIDE
    at_arrival = arrivals / np.bincount(state, arrivals)[state]
    at_slot_end = slot_ends / np.bincount(state, slot_ends)[state]

    def mean(values: Floats | Ints | Flags, share: Floats) -> Floats:
        return np.bincount(state, values * share, width).astype(float)

    def moves(after: Ints, share: Floats) -> Floats:
        pairs = state * width + _nearest(after, centres)
        return np.bincount(pairs, share, width * width).reshape(width, width).astype(float)

    stays = backlogs[:, 0] <= patience_of(problem)
    points, chances = _length_points(demand)
    by_length = [moves(_after_visit(backlogs, stays * ticks), at_arrival) for ticks in points]
    arrive = np.einsum("kl,lij->kij", _with_typical(demand, chances), np.array(by_length))
    left = np.maximum(backlogs - problem.ticks_per_slot, 0)
    elapse = moves(left, at_slot_end)
    seen, wait = mean(stays, at_arrival), mean(stays * backlogs[:, 0], at_arrival)
    costs = problem.wait_cost * wait + problem.turn_away_cost * mean(~stays, at_arrival)
    reward = demand.show[:, None] * (demand.revenue[:, None] * seen - costs)
    worked = backlogs - left
    busy = worked.mean(axis=1) / problem.ticks_per_slot
    return Chain(
        states=states,
        arrive=singles(arrive),
        arrive_back=singles(arrive.transpose(0, 2, 1)),
        elapse=singles(elapse),
        elapse_back=singles(elapse.T),
        reward=singles(_with_typical(demand, reward) / unit),
        closing=singles(-problem.overtime_cost * mean(backlogs.sum(axis=1), at_slot_end) / unit),
        in_break=singles(-problem.break_cost * mean(worked.sum(axis=1), at_slot_end) / unit),
        seen=singles(seen),
        wait=singles(wait),
        backlog=singles(mean(backlogs.mean(axis=1), at_slot_end)),
        idle=singles(mean(1 - busy, at_slot_end)),
        zero=singles(np.zeros(width)),
    )


def state_centres(demand: Demand) -> Singles:
    """The centres of the states of `build_chain`, for `state_shares`."""
    backlogs, arrivals, slot_ends = _met_backlogs(demand)
    return _centres(backlogs, arrivals + slot_ends)


def state_shares(backlogs: Ints, centres: Singles, width: int) -> Floats:
    """The share of `backlogs`, each of them ascending, that falls in each state."""
    return np.bincount(_nearest(backlogs, centres), minlength=width) / len(backlogs)


def singles(values: Floats | Singles) -> Singles:
    """A single-precision copy that starts on a cache line, as vector loads like."""
    spare = np.empty(values.size + 16, dtype=np.float32)
    skip = -spare.ctypes.data % 64 // 4
    copy = spare[skip : skip + values.size].reshape(values.shape)
    copy[...] = values
    return copy


def _with_typical(demand: Demand, by_class: Floats) -> Floats:
    return np.vstack([by_class, np.einsum("k,kj->j", demand.mix, by_class)])


def _after_visit(backlogs: Ints, ticks: Ints) -> Ints:
    after = backlogs.copy()
    after[:, 0] += ticks
    after.sort(axis=1)
    return after


def _length_points(demand: Demand) -> tuple[Ints, Floats]:
    """Lengths and each class's chance of them. Long tables are thinned, keeping their means."""
    table = demand.problem.length_table
    ticks = np.arange(table.shape[1])
    most = 2 * WIDE if demand.problem.providers == 1 else _LENGTH_POINTS
    if len(ticks) <= most:
        return ticks, table
    points = np.unique(np.append(np.ceil(np.linspace(0, 1, most) ** 2 * ticks[-1]), 1))
    shares = np.array([np.interp(ticks, points, row) for row in np.eye(len(points))])
    return points.astype(np.int64), np.einsum("kt,pt->kp", table, shares)


def _met_backlogs(demand: Demand) -> tuple[Ints, Floats, Floats]:
    """Distinct backlogs, the empty one first, and how often arrivals and slots' ends meet each."""
    problem = demand.problem
    longest = problem.length_table.shape[1] - 1
    if is_exact(demand):
        every = np.arange(patience_of(problem) + longest + 1)
        return every[:, None].copy(), np.ones(len(every)), np.ones(len(every))
    met = np.zeros((_SAMPLES, problem.providers), dtype=np.int64)
    by_arrival = np.zeros(_SAMPLES)
    # No booking counts as less than this, so that a slot's bookings stay near the limit.
    least_work = problem.providers * problem.ticks_per_slot / (problem.booking_limit + 1)
    _sample_backlogs(
        stream("backlogs"),
        demand.mix.cumsum(),
        problem.cumulative_lengths,
        np.maximum(demand.work, least_work / 2),
        problem.slots,
        problem.ticks_per_slot,
        patience_of(problem),
        np.zeros(problem.providers, dtype=np.int64),
        met,
        by_arrival,
    )
    # Rare classes and staff's overbooking reach backlogs that the sample may not.
    reach = min(patience_of(problem), 2 * int(met.max()) + 4 * longest) + longest
    level = np.unique(np.linspace(0, reach, 4 * WIDE if problem.providers == 1 else 12).astype(int))
    met = np.vstack([level[:, None].repeat(problem.providers, axis=1), met])
    order = np.lexsort(met.T)
    is_new = np.append(True, np.diff(met[order], axis=0).any(axis=1))
    group, unmet = is_new.cumsum() - 1, np.zeros(len(level))
    arrivals = np.bincount(group, np.append(unmet, by_arrival)[order])
    slot_ends = np.bincount(group, np.append(unmet, 1 - by_arrival)[order])
    blend = 0.02 * (arrivals + slot_ends + 1)
    return met[order][is_new], arrivals + blend, slot_ends + blend


@kernel
def _sample_backlogs(
    key: int,
    cumulative_mix: Floats,
    cumulative_lengths: Floats,
    work: Floats,
    slots: int,
    ticks_per_slot: int,
    patience: int,
    backlog: Ints,
    met: Ints,
    by_arrival: Floats,
) -> None:
    """Record the backlog before each event of days booked roughly evenly, at various loads."""
    slot, load, unfilled = 0, 1.0, 0.0
    for event in range(len(met)):
        for provider in range(len(backlog)):
            met[event, provider] = backlog[provider]
        if unfilled > 0:
            by_arrival[event] = 1
            visit_class = min(pick(cumulative_mix, uniform(key, event, 0)), len(work) - 1)
            unfilled -= work[visit_class]
            if backlog[0] <= patience:
                length = pick(cumulative_lengths[visit_class], uniform(key, event, 1))
                occupy_first(backlog, backlog[0] + length)
            continue
        slot += 1
        for provider in range(len(backlog)):
            backlog[provider] = max(backlog[provider] - ticks_per_slot, 0) * (slot % slots > 0)
        if slot % min(slots, 8) == 0:
            load = 0.4 + 1.0 * uniform(key, event, 2)
        unfilled += load * len(backlog) * ticks_per_slot * (0.4 + 1.2 * uniform(key, event, 3))


def _coordinates(backlogs: Ints) -> Singles:
    """Backlogs as points to cluster. A tick matters more the sooner the provider is free."""
    return np.sqrt(backlogs, dtype=np.float32)


def _centres(backlogs: Ints, weight: Floats) -> Singles:
    """Weighted k-means from the farthest points, with the empty backlog as centre 0."""
    points = _coordinates(backlogs)
    if len(points) <= WIDE:
        return points
    columns = np.ascontiguousarray(points.T)
    chosen, distance = [0], (columns**2).sum(axis=0)
    while len(chosen) < WIDE:
        chosen.append(int((weight * distance).argmax()))
        distance = np.minimum(distance, ((columns - columns[:, chosen[-1:]]) ** 2).sum(axis=0))
    centres = points[chosen]
    for _ in range(_KMEANS_ROUNDS):
        state = _nearest(backlogs, centres)
        total = np.bincount(state, weight, WIDE)
        sums = np.array([np.bincount(state, weight * column, WIDE) for column in columns]).T
        moved = (total > 0) & (np.arange(WIDE) > 0)
        centres[moved] = sums[moved] / total[moved, None]
    return np.asarray(centres[np.unique(_nearest(backlogs, centres))])


def _nearest(backlogs: Ints, centres: Singles) -> Ints:
    padded = np.zeros((centres.shape[1], WIDE), dtype=np.float32)
    padded[:, : len(centres)] = centres.T
    nearest = np.empty(len(backlogs), dtype=np.int64)
    offset, scores = (padded**2).sum(axis=0), np.empty(WIDE, dtype=np.float32)
    _find_nearest(_coordinates(backlogs), -2 * padded, offset, len(centres), scores, nearest)
    return nearest


@kernel
def _find_nearest(
    points: Singles, slopes: Singles, offset: Singles, centres: int, scores: Singles, nearest: Ints
) -> None:
    for point in range(len(points)):
        affine(scores, offset, points[point], slopes)
        best, least = 0, scores[0]
        for centre in range(1, centres):
            if scores[centre] < least:
                best, least = centre, scores[centre]
        nearest[point] = best
