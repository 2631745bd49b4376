from solver.diary import Diary

SHORT, LONG = [0, 0.6, 0.4], [0, 0.1, 0.5, 0.3, 0.1]


def small_practice(busy=1.0, no_show=0.3):
    """Three slots. Acute patients want today; reviews take tomorrow too, and then miss more."""
    classes = [
        {"name": "acute", "revenue": 100, "lengths": LONG},
        {"name": "review", "revenue": 55, "lengths": SHORT, "decline_cost": 10},
    ]
    day = {"slots": 3, "ticks_per_slot": 2, "booking_limit": 2, "patience": None}
    review = {"windows": [{"first": 0, "last": 1}], "no_show": [0.05, no_show], "delay_cost": 4}
    requests = {"acute": [0.5 * busy] * 3, "review": [0.9 * busy] * 3}
    return Diary.from_dict(
        {
            "day": day | {"wait_cost": 8, "overtime_cost": 30, "classes": classes},
            "patients": {"acute": {"windows": [{"first": 0, "last": 0}]}, "review": review},
            "days": [{"requests": requests}],
        }
    )


def small_waiting_list(busy=1.0):
    """Two equal slots. The urgent pay dearly after tomorrow; the rest can wait three days."""
    window = {"windows": [{"first": 1, "last": 4}]}
    classes = [{"name": name, "revenue": 100, "lengths": [0, 1]} for name in ("urgent", "routine")]
    return Diary.from_dict(
        {
            "day": {"slots": 2, "classes": classes},
            "patients": {
                "urgent": window | {"delay_cost": 40},
                "routine": window | {"delay_cost": 10, "target_days": 2},
            },
            "days": [{"requests": {"urgent": [busy], "routine": [busy]}}],
        }
    )


def week(busy=1.0, **patients):
    """Five days with a break, and a weekend."""
    classes = [
        {"name": "acute", "revenue": 90, "lengths": [0, 0.1, 0.4, 0.3, 0.2], "earliest": 2},
        {"name": "cheap", "revenue": 20, "lengths": [0, 0.5, 0.5], "decline_cost": 50},
        {"name": "physical", "revenue": 180, "lengths": [0, 0, 0, 0, 0.2, 0.3, 0.3, 0.2]},
    ]
    habits = {"no_show": [0.03, 0.1, 0.15, 0.2], "cancel": [0.01], "delay_cost": 2} | patients
    rates = {"acute": 0.4, "cheap": 0.3, "physical": 0.25}
    day = {"slots": 18, "ticks_per_slot": 3, "closed_slots": [9, 10], "booking_limit": 2}
    day |= {"patience": 9, "wait_cost": 5, "overtime_cost": 40, "break_cost": 40}
    requests = {name: [busy * rate] * 16 for name, rate in rates.items()}
    return {
        "day": day | {"turn_away_cost": 100, "classes": classes},
        "patients": {
            "acute": habits | {"windows": [{"first": 0, "last": 2}]},
            "cheap": habits | {"windows": [{"first": 1, "last": 10}]},
            "physical": habits | {"windows": [{"first": 3, "last": 14}]},
        },
        "days": [{"requests": requests}] * 5 + [{"hours": None}] * 2,
    }
