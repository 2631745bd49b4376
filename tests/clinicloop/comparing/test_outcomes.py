from dataclasses import replace

import numpy as np
import pytest

from clinicloop.comparing.outcomes import compare
from clinicloop.comparing.totals import Totals, in_blocks, totals_by_calendar
from solver.diary import Diary, evaluate_diary
from solver.diary.practice import Calendar, Practice
from solver.diary.simulation import Simulator
from solver.simulation.chance import stream

REVIEW = {"name": "review", "revenue": 80, "decline_cost": 9, "lengths": [0, 0.2, 0.4, 0.3, 0.1]}
DAY = {"slots": 8, "ticks_per_slot": 2, "booking_limit": 2, "patience": 3, "wait_cost": 2}
PATIENTS = {"windows": [{"first": 1, "last": 4}], "no_show": [0.1], "cancel": [0.02]}
DIARY = Diary.from_dict(
    {
        "day": DAY | {"overtime_cost": 10, "classes": [REVIEW]},
        "patients": {"review": PATIENTS | {"delay_cost": 2}},
        "days": [{"requests": {"review": [10]}}] * 5 + [{"hours": None}] * 2,
    }
)


def test_totals_are_the_solvers_evaluation_by_the_week():
    clock = replace(Calendar.of(DIARY), slot_minutes=10)
    simulator = Simulator(Practice(clock, {"only": clock}))
    run = simulator.draw(stream(0, "diary evaluation"), 2000)
    (totals,) = totals_by_calendar(simulator, run, simulator.live(run, None, 16), in_blocks(run))
    figures = compare({"only": totals}).outcomes[0].figures
    daily = evaluate_diary(DIARY, {"only": "myopic"}, requests=2000)["only"]
    for name in ("seen", "declined", "turned_away", "no_shows", "revenue", "profit"):
        assert figures[name].value == pytest.approx(5 * getattr(daily, name))
    assert figures["days_to_visit"].value == pytest.approx(daily.days_to_visit)
    assert figures["wait_minutes"].value == pytest.approx(5 * daily.mean_wait)
    assert figures["overtime_minutes"].value == pytest.approx(25 * daily.overtime)


def test_nine_in_ten_intervals_hold_the_true_change():
    random, held = np.random.default_rng(1), []
    names = ("booked", "days_to_visit", "overtime_minutes", "declined", "turned_away", "no_shows")
    names += ("revenue",)

    def totals(seen, wait, profit):
        waited = seen * random.normal(wait, 1, 12)
        own = {"seen": seen, "wait_minutes": waited, "profit": random.normal(profit, 50, 12)}
        return Totals(dict.fromkeys(names, np.zeros(12)) | own)

    for _ in range(400):
        seen = random.normal(100, 15, 12)
        both = {"before": totals(seen, 10, 900), "after": totals(seen + 9, 8, 930)}
        figures = compare(both).outcomes[1].figures
        truth = {"wait_minutes": -2, "profit": 30}
        held.append([figures[name].low < true < figures[name].high for name, true in truth.items()])
    assert np.mean(held, axis=0) == pytest.approx([0.9, 0.9], abs=0.04)
    assert "days_to_visit" not in figures


def test_a_change_from_other_draws_leaves_no_amount_below_zero():
    totals = Totals.of_lists({"overtime_minutes": [-3, 1], "seen": [-1, 3], "profit": [-3, 1]})
    means = [totals.floored().mean(name) for name in totals.weekly]
    assert means == [0, 1, -1]
