"""Generated diaries of the kinds that clinics keep, to learn and be checked on."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from solver.diary.limits import MINUTES_A_DAY, NEVER_RELEASED, WHOLE_VISIT, Limits
from solver.diary.practice import Calendar, Practice
from solver.diary.problem import Diary
from solver.simulation.generated_days import Spec, lognormal_lengths, random_money


def practice(random: Generator) -> Diary:
    """Calls and walk-ins for today beside reviews, with no-shows that grow with the lead."""
    providers = int(random.choice([1, 2, 3], p=[0.94, 0.05, 0.01]))
    return Diary.from_dict(_practice(random, providers, providers))


def _practice(
    random: Generator, providers: int, full_timers: float, ticks: float = 3, same_day: float = 5
) -> Spec:
    """A week with enough requests for so many full-time providers.

    A visit takes about so many `ticks`. Of every 11.5 who can wait, `same_day` more cannot.
    """
    slots, lunch = [(36, 4), (32, 2), (27, 3), (18, 0)][random.choice(4, p=[0.6, 0.3, 0.08, 0.02])]
    visit, shares = ticks * random.lognormal(0, 0.15), random.dirichlet([same_day, 5, 3, 2, 1.5])
    sizes = random.lognormal(0, 0.4, len(shares))
    sizes /= sizes @ shares
    review, missed = int(random.choice([3, 5, 10])), random.uniform(0.05, 0.35)
    planned = int(random.choice([1, 1, 8, 22]))
    firsts = [
        [0],
        range(review, review + random.choice([7, 14])),
        range(planned, planned + 7 * (planned > 1) + (planned == 1)),
        [1],
        [1],
    ]
    widths = [random.integers(0, 4), *random.integers(5, 18, 3), random.integers(10, 29)]
    on_the_day, days_to_rise = random.uniform(0.1, 0.6), random.uniform(1.5, 10)
    curve = on_the_day + (1 - on_the_day) * (1 - np.exp(-np.arange(30) / days_to_rise))
    habits = {
        "cancel": [random.uniform(0, 0.02)],
        "can_make": random.uniform(0.5, 0.95),
        "delay_cost": random.lognormal(np.log(2), 0.5),
    }
    decline_cost = float(random.choice([0, 50, 50, 80]))
    classes: list[Spec] = []
    patients: Spec = {}
    for number, size in enumerate(sizes):
        lengths = lognormal_lengths(visit * size, random.uniform(0.3, 0.55), 0, 2.6)
        classes.append({"name": f"visit {number}", "earliest": 3, "lengths": lengths})
        classes[-1] |= random_money(random, size) | {"decline_cost": decline_cost}
        patients[f"visit {number}"] = habits | {
            "windows": [
                {"first": day, "last": day + int(widths[number]), "share": 1 / len(firsts[number])}
                for day in firsts[number]
            ],
            "no_show": (missed * random.uniform(0.7, 1.3) * curve).tolist(),
        }
    classes.append(classes[0] | {"name": "walk-in", "earliest": 1, "latest": 3})
    patients["walk-in"] = {"windows": [{"first": 0, "last": 0}]}
    walk_in = shares[0] * random.uniform(0, 0.6)
    shares = np.array([shares[0] - walk_in, *shares[1:], walk_in])
    closed = list(range((slots - lunch) // 2 + 1, (slots + lunch) // 2 + 1))
    clock = np.exp(-random.uniform(0, 1.5) * np.arange(slots) / slots)
    clock[np.array(closed, dtype=int)] = 0
    daily = random.lognormal(0, 0.09) * full_timers * (slots - lunch) * 3 / visit
    weekdays = 1 + random.uniform(0, 0.15) * np.array([2, 0.5, -0.5, -1, -1])
    week: list[Spec] = [
        {"requests": _requests(patients, busy * daily * shares, clock)} for busy in weekdays
    ]
    wait_cost, overtime_cost, turn_away_cost = random.lognormal(np.log([5, 40, 100]), 0.3)
    day: Spec = {"wait_cost": wait_cost, "overtime_cost": overtime_cost, "patience": 9}
    day |= {"break_cost": overtime_cost, "turn_away_cost": turn_away_cost, "classes": classes}
    day |= {"slots": slots, "ticks_per_slot": 3, "closed_slots": closed}
    day |= {"providers": providers, "booking_limit": 2 * providers}
    days = week + [{"hours": None}] * 2
    spec = {"day": day, "patients": patients, "days": days, "demand_variation": 0.15}
    return spec | {"early_ticks": random.uniform(0.3, 0.9)}


def solo(random: Generator) -> Practice:
    return replace(Practice.of(practice(random)), walk_ins=["walk-in"])


def _planned_week(random: Generator, providers: int, full_timers: float) -> Spec:
    """Longer and dearer visits, few of them for the day, and windows that are wide and far."""
    ticks = random.uniform(3.5, 6)
    spec = _practice(random, providers, full_timers * random.uniform(0.9, 1.1), ticks, same_day=2)
    fees, kept = ticks / 3 * random.uniform(1, 2), random.uniform(0.3, 0.8)
    for visit in spec["day"]["classes"]:
        visit["revenue"] *= fees
    for patients in spec["patients"].values():
        patients["no_show"] = [kept * each for each in patients.get("no_show", [0])]
        patients["cancel"], patients["delay_cost"] = (
            [random.uniform(0, 0.004)],
            random.uniform(2, 5),
        )
        if patients["windows"][0]["first"]:
            firsts, width = random.integers(1, random.choice([4, 22]), 4), random.integers(10, 28)
            windows = [{"first": day, "last": day + int(width)} for day in firsts.tolist()]
            patients["windows"] = [each | {"share": 1 / len(windows)} for each in windows]
    return spec


def group(random: Generator, week: Callable[[Generator, int, float], Spec] = _practice) -> Practice:
    """Partners on different days, with uneven lists, leave, and a type that some never see."""
    count, weeks = int(random.choice([2, 3, 4], p=[0.35, 0.5, 0.15])), 2
    works = random.random((count, 5, 1)) < random.uniform(0.6, 1.1, (count, 1, 1))
    works = works & (random.random((count, 5, 2)) < 0.93)  # by weekday and half-day
    works[0], works[:, 0, 0] = True, True
    spec = week(random, 1, works.sum() / 10 * random.uniform(0.93, 1.05))
    spec["days"] *= weeks
    diary, slots = Diary.from_dict(spec), spec["day"]["slots"]
    halves = np.array_split(np.arange(1, slots + 1), 2)
    calendars = {}
    for number, own in enumerate(works):
        present = np.tile(np.pad(own, ((0, 2), (0, 0))), (weeks, 1))
        present &= random.random(present.shape) > 0.04
        blocked = [
            [int(s) for half in np.flatnonzero(~day) for s in halves[half]] for day in present
        ]
        calendars[f"partner {number}"] = replace(Calendar.of(diary), blocked=blocked)
    panels = works.sum(axis=(1, 2)) * random.lognormal(0, 0.25, count)
    usual = dict(zip(calendars, (panels / panels.sum()).tolist(), strict=True))
    loyal, cost = ["walk-in", *(f"visit {n}" for n in range(4))], random.lognormal(np.log(25), 0.6)
    return Practice(
        Calendar.of(diary),
        calendars,
        seen_by={"visit 4": list(calendars)[: random.integers((count + 1) // 2, count + 1)]},
        usual=dict.fromkeys(loyal, usual),
        other_provider_cost={
            name: cost * (0.3 if name in loyal[:2] else random.lognormal(0.2, 0.4))
            for name in loyal
        },
        walk_ins=["walk-in"],
    )


def weeks_ahead(random: Generator) -> Practice:
    return group(random, _planned_week)


def no_double_booking(random: Generator) -> Practice:
    """A group in which no visit may overlap another, so that a gap between two is easily lost."""
    practice = weeks_ahead(random)
    calendars, classes = practice.may_see.shape
    own_time = WHOLE_VISIT * np.eye(calendars, dtype=np.int64)[:, None].repeat(classes, axis=1)
    limits = Limits(own_time, own_time, np.full(calendars, NEVER_RELEASED))
    room = np.ones((calendars, MINUTES_A_DAY), dtype=np.int16)
    return replace(practice, rules=(limits, [room] * len(practice.desk.starts)))


def waiting_list(random: Generator) -> Diary:
    """Equal slots for referrals of several priorities, with about as many requests as slots."""
    slots, count = int(random.integers(4, 25)), int(random.integers(2, 5))
    targets = np.sort(random.choice(np.arange(2, 26), count, replace=False))
    late_costs = np.sort(random.lognormal(np.log(9), 0.7, count))[::-1]
    window = {"first": 1, "last": int(targets[-1] + random.integers(4, 12))}
    habits = {"windows": [window], "can_make": min(random.uniform(0.7, 1.2), 1), "no_show": [0.01]}
    patients = {
        f"priority {rank}": habits | {"target_days": int(target), "delay_cost": cost}
        for rank, (target, cost) in enumerate(zip(targets, late_costs, strict=True))
    }
    # Revenue counts at the visit, and a decline at once. Half of each gives a booking that still
    # stands when a run ends half its worth, which is about its chance of saving an idle slot.
    visit = {"revenue": 45, "decline_cost": 45, "lengths": [0, 0, 1]}
    classes = [visit | {"name": name} for name in patients]
    daily = slots * random.normal(0.995, 0.025) * random.dirichlet(np.full(count, 4.0))
    days: list[Spec] = [{"requests": _requests(patients, daily, np.ones(slots))}] * 5
    days += [{"hours": None}] * int(random.choice([0, 2]))
    day = {"slots": slots, "ticks_per_slot": 2, "classes": classes}
    return Diary.from_dict({"day": day, "patients": patients, "days": days})


def _requests(patients: Spec, daily: np.ndarray, clock: np.ndarray) -> Spec:
    return dict(zip(patients, np.outer(daily, clock / clock.sum()).tolist(), strict=True))


KINDS: dict[str, Callable[[Generator], Diary | Practice]] = {
    "practice": solo,
    "group": group,
    "waiting list": waiting_list,
    "weeks ahead": weeks_ahead,
    "no double booking": no_double_booking,
}
