import numpy as np
import pytest

from solver.diary import Diary, evaluate_diary, solve_diary
from solver.diary.generated import no_double_booking
from solver.diary.simulation import Simulator
from tests.solver.diary.brute_force import BruteForce
from tests.solver.diary.diaries import small_practice, small_waiting_list, week


@pytest.mark.parametrize(
    "diary",
    [small_practice(), small_practice(1.5, 0.15), small_waiting_list(), small_waiting_list(1.2)],
    ids=["practice", "busy practice", "waiting list", "busy waiting list"],
)
def test_nearly_optimal_on_tiny_diaries_and_simulated_truly(diary):
    policy, exact = solve_diary(diary, effort=0.3), BruteForce(diary)
    (date,) = policy.dates(diary)
    earned, optimum = exact.profit(date), exact.profit()
    assert 0.98 * optimum <= earned <= optimum + 0.02
    simulated = evaluate_diary(diary, {"policy": policy}, requests=60_000)["policy"]
    assert simulated.profit == pytest.approx(earned, abs=4 * simulated.standard_error)


@pytest.fixture(scope="module")
def full_week():
    diary = Diary.from_dict(week(busy=0.95, can_make=0.7))
    contenders = {name: name for name in ("first_available", "myopic")}
    return evaluate_diary(diary, contenders | {"policy": solve_diary(diary, effort=0.1)})


@pytest.mark.parametrize("baseline", ["first_available", "myopic"])
def test_it_earns_clearly_more_than_each_baseline(full_week, baseline):
    lead, error = full_week["policy"].advantage_over(full_week[baseline])
    assert lead > 3 * error


def test_cheap_requests_that_can_wait_are_not_declined(full_week):
    assert full_week["policy"].by_group["cheap"].declined_with_other_days < 0.01


def test_every_request_is_accounted_for(full_week):
    for found in (*full_week.values(), *full_week["policy"].by_group.values()):
        ends = found.seen + found.declined + found.cancelled + found.turned_away + found.no_shows
        assert ends == pytest.approx(found.requests)
    assert full_week["policy"].requests == pytest.approx(0.95 * 0.95 * 16, rel=0.03)
    physicals = full_week["policy"].by_group["physical"]
    lead = 3 + physicals.days_to_visit
    assert physicals.cancelled / physicals.requests == pytest.approx(0.01 * lead, rel=0.2)


def test_nights_on_the_same_estimates_move_but_lose_nothing():
    diary = Diary.from_dict(week(busy=0.95, can_make=0.7))
    first = last = solve_diary(diary, effort=0.05)
    for _ in range(6):
        last = solve_diary(diary, effort=0.05, warm_start=last)
    assert last.weights != first.weights
    results = evaluate_diary(diary, {"first": first, "last": last}, requests=60_000, seed=5)
    lead, error = results["last"].advantage_over(results["first"])
    assert lead > -2 * error


def test_a_backlog_that_usual_demand_would_seldom_build_makes_few_patients_late():
    priorities = {"urgent": (3.0, 3, 25), "soon": (4.0, 9, 10), "routine": (4.6, 19, 4)}
    visit, window = {"revenue": 100, "lengths": [0, 0, 1]}, {"first": 1, "last": 28}
    classes = [visit | {"name": name} for name in priorities]
    diary = Diary.from_dict(
        {
            "day": {"slots": 12, "ticks_per_slot": 2, "booking_limit": 1, "classes": classes},
            "patients": {
                name: {"windows": [window], "target_days": target, "delay_cost": cost}
                for name, (_, target, cost) in priorities.items()
            },
            "days": [{"requests": {name: [rate] for name, (rate, *_) in priorities.items()}}],
        }
    )
    simulator = Simulator(diary)
    run = simulator.draw(1, 2000, spell=1.3)
    days = solve_diary(diary, effort=0.05).book(simulator, run).day
    targets = simulator.by_class.target_days[run.requests.visit_class]
    assert (days - run.requests.first > targets).mean() < 0.01
    assert (days < 0).mean() < 0.02


def test_a_group_that_never_double_books_keeps_up_with_first_available():
    """Slots that are chosen for short waits alone leave gaps in which no visit fits."""
    practice = no_double_booking(np.random.default_rng(2))  # full, and mostly of two-slot visits
    contenders = {"policy": solve_diary(practice, effort=0.05), "desk": "first_available"}
    found = evaluate_diary(practice, contenders, requests=4000)
    assert found["policy"].profit > 0.98 * found["desk"].profit
