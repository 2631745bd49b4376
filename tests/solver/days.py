"""A small clinic's day to vary, for tests of policies and their evaluation."""

from solver import Problem

REVIEW = {"name": "review", "revenue": 120, "lengths": [0.2, 0, 0.1, 0.3, 0.2, 0.1, 0.1]}
WALK_IN = {"name": "walk_in", "latest": 3, "revenue": 90, "lengths": [0, 0.2, 0.5, 0.3]}


def clinic_day(*, slots=16, busy=1.0, **changes):
    providers = changes.get("providers", 1)
    periods = [{"now": 0, "repeat": 24 * providers, "demand": {"review": 0.6 * busy}}] + [
        {"now": now, "repeat": providers, "demand": {"walk_in": 0.4 * busy}} for now in range(slots)
    ]
    return Problem.from_dict(
        {
            "slots": slots,
            "ticks_per_slot": 3,
            "booking_limit": 2 * providers,
            "closed_slots": [9],
            "patience": 9,
            "wait_cost": 5,
            "overtime_cost": 40,
            "turn_away_cost": 100,
            "classes": [REVIEW, WALK_IN],
            "periods": periods,
        }
        | changes
    )
