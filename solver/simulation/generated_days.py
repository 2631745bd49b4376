"""Generated problems of every shape that the solver is meant for, to learn and be checked on."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from solver.problem import Problem

Spec = dict[str, Any]
_NO_SHOW_FACTOR = {"advance": 1.0, "call_in": 0.3, "walk_in": 0.0}


def full_day(random: Generator) -> Problem:
    """A clinic's day: 8 to 144 slots, 1 to 8 providers, and classes by channel and complaint."""
    providers = int(random.choice([1, 2, 3, 4, 6, 8], p=[0.52, 0.18, 0.17, 0.06, 0.04, 0.03]))
    slots = int(np.clip(random.lognormal(np.log(30), 0.55), 8, 144))
    ticks = int(random.choice([1, 2, 3, 4, 5, 10, 15], p=[0.15, 0.15, 0.35, 0.1, 0.15, 0.05, 0.05]))
    visit_slots = random.lognormal(np.log(max(slots / 32, 0.8) ** 0.8), 0.35)
    visit = max(ticks * visit_slots, 1.2)
    lunch = max(1, slots // int(random.integers(8, 17))) if random.random() < 0.65 else 0
    closed = list(range(slots // 2 + 1, slots // 2 + 1 + lunch))
    limit = providers * max(1, round(ticks / visit)) * int(random.choice([1, 2, 2, 2, 2, 3]))
    shares = random.dirichlet([3.0, 1.2, 1.2]) * (random.random(3) < [0.93, 0.8, 0.8])
    shares[0] += 1e-6  # Some channel must be open.
    channels = dict(zip(_NO_SHOW_FACTOR, shares / shares.sum(), strict=True))
    classes, weights = _classes(random, visit, visit / ticks, channels)
    capacity = providers * (slots - lunch) * ticks / visit
    requests = min(capacity * random.lognormal(np.log(1.3), 0.5), 700)
    day: Spec = {"slots": slots, "ticks_per_slot": ticks, "providers": providers}
    day |= {"booking_limit": min(limit, 100), "classes": classes}
    periods = _periods(random, slots, {name: requests * w for name, w in weights.items()})
    spec = day | _costs(random, visit) | {"closed_slots": closed, "periods": periods}
    return Problem.from_dict(spec)


def small_day(random: Generator) -> Problem:
    """A few slots and about ten steps, so that the optimum can be computed."""
    providers = 1 if random.random() < 0.6 else 2
    slots, ticks = int(random.integers(4, 7)) - providers + 1, int(random.choice([1, 2, 2, 3]))
    visit = max(ticks * random.uniform(0.9, 1.7), 1.3)
    rules = {
        "short": (random.uniform(0.6, 0.9), random.uniform(0, 0.4), 2, None),
        "long": (random.uniform(1.1, 1.5), random.uniform(0, 0.3), 1, None),
        "walk_in": (random.uniform(0.7, 1.2), 0.0, 1, int(random.integers(1, 4))),
    }
    classes = [
        {"name": name, "earliest": earliest, "latest": latest}
        | random_money(random, size)
        | {"lengths": lognormal_lengths(visit * size, random.uniform(0.2, 0.6), no_show, 2.0)}
        for name, (size, no_show, earliest, latest) in rules.items()
    ]
    busy = random.uniform(0.5, 1.0) ** 0.5
    advance = dict(zip(("short", "long"), busy * random.dirichlet([6, 5, 2])[:2], strict=True))
    periods = [{"now": 0, "repeat": int(random.integers(2, 5)) + providers - 1, "demand": advance}]
    for now in range(slots):
        short, walk_in, _ = busy * random.dirichlet([3, 6, 3])
        periods.append({"now": now, "demand": {"short": short, "walk_in": walk_in}})
    day = {"slots": slots, "ticks_per_slot": ticks, "providers": providers, "classes": classes}
    day |= {"booking_limit": providers + int(random.random() < 0.85), "periods": periods}
    return Problem.from_dict(day | _costs(random, visit))


def lognormal_lengths(mean: float, spread: float, no_show: float, longest: float) -> list[float]:
    """A lognormal length in whole ticks, cut off at `longest` times its mean."""
    edges = np.arange(1, max(round(mean * longest), 1)) + 0.5
    below = ndtr((np.log(edges / mean) + spread**2 / 2) / spread)
    return [no_show, *(np.diff(below, prepend=0, append=1) * (1 - no_show)).tolist()]


def random_money(random: Generator, size: float) -> Spec:
    revenue = 90 * size ** random.uniform(0.4, 1.1) * random.lognormal(0, 0.2)
    return {"revenue": revenue, "decline_cost": random.uniform(0, 60) * (random.random() < 0.15)}


def _costs(random: Generator, visit: float) -> Spec:
    """Costs about a revenue of 90. Now and then one of them, or all, is zero."""
    charged = (random.random(3) < 0.93) * (random.random() < 0.97)
    patience = round(visit * random.lognormal(np.log(2.2), 0.6))
    return {
        "patience": [patience, None, 0][random.choice(3, p=[0.75, 0.19, 0.06])],
        "wait_cost": charged[0] * random.lognormal(np.log(16), 0.7) / visit,
        "overtime_cost": charged[1] * random.lognormal(np.log(85), 0.6) / visit,
        "turn_away_cost": charged[2] * random.lognormal(np.log(80), 0.6),
    }


def _classes(
    random: Generator, visit: float, visit_slots: float, channels: dict[str, float]
) -> tuple[list[Spec], dict[str, float]]:
    """The classes, and each one's share of the requests."""
    mix = random.dirichlet(np.full(random.integers(1, 8), 2.0))
    sizes = random.lognormal(0, random.uniform(0.1, 0.6), len(mix))
    sizes /= (sizes * mix).sum()
    no_show, spread = random.uniform(0, 0.35), random.uniform(0.25, 0.7)
    spread = 0.02 if random.random() < 0.05 else spread
    same_pay, holds_blocks = random.random() < 0.25, random.random() < 0.1
    forced = random.choice(["", "walk_in", "call_in", "advance"], p=[0.85, 0.09, 0.03, 0.03])
    pace = max(visit_slots, 1)
    windows = {
        "advance": {},
        "call_in": {"earliest": round(pace * random.uniform(1, 5))},
        "walk_in": {"latest": round(pace * random.uniform(1, 6))},
    }
    classes, weights = [], {}
    for complaint, size in enumerate(sizes):
        shared = random_money(random, size) | ({"revenue": 90.0} if same_pay else {})
        shared["blocks"] = int(np.clip(round(size * visit_slots), 1, 6)) if holds_blocks else 1
        shape, absent = spread * random.uniform(0.7, 1.3), no_show * random.uniform(0.6, 1.4)
        for channel, factor in _NO_SHOW_FACTOR.items():
            name = f"{channel}/{complaint}"
            lengths = lognormal_lengths(visit * size, shape, absent * factor, 1 + 4 * shape)
            own = {"name": name, "lengths": lengths, "always_accept": bool(channel == forced)}
            classes.append(own | shared | windows[channel])
            weights[name] = channels[channel] * mix[complaint]
    if random.random() < 0.5:
        classes.sort(key=lambda each: str(each["name"]))
    return classes, weights


def _periods(random: Generator, slots: int, requests: dict[str, float]) -> list[Spec]:
    """Advance requests before opening; call-ins that fade, and walk-ins, through the day."""
    clock, density = np.arange(slots) / slots, random.uniform(0.4, 0.9)
    profiles = {
        "call_in": np.exp(-random.uniform(0, 4) * clock),
        "walk_in": 1 + random.uniform(0, 0.8) * np.sin(7 * clock + random.uniform(0, 7)),
    }
    profiles = {channel: profile / profile.sum() for channel, profile in profiles.items()}
    channel_of = {name: name.partition("/")[0] for name in requests}
    advance = {name: count for name, count in requests.items() if channel_of[name] == "advance"}
    same_day = {name: count for name, count in requests.items() if name not in advance}
    expected = [(0, advance)] + [
        (now, {name: count * profiles[channel_of[name]][now] for name, count in same_day.items()})
        for now in range(slots)
    ]
    periods = []
    for now, counts in expected:
        repeat = int(sum(counts.values()) / density) + 1
        demand = {name: count / repeat for name, count in counts.items() if count > 0}
        periods.append({"now": now, "repeat": repeat, "demand": demand})
    return periods
