from dataclasses import replace

import numpy as np
import pytest

from solver.diary import Diary, evaluate_diary
from solver.diary.practice import Practice
from solver.diary.simulation import REPLAYS, Simulator
from solver.diary.templates.design import Designer
from solver.diary.templates.grid import Grid, Template
from solver.diary.templates.rehearsal import Rehearsal
from solver.diary.templates.worst_case import AHEAD, SAME_DAY, WALK_IN
from tests.solver.diary.diaries import week
from tests.solver.diary.test_practice import ACUTE, CHEAP, PHYSICAL, partners, with_rules


def alone(busy=1.0, **day):
    spec = week(busy)
    return Practice.of(Diary.from_dict(spec | {"day": spec["day"] | day}))


def designer(practice, effort, seed=0):
    grid = Grid(practice)
    return grid, Designer(Simulator(practice), grid, range(len(grid.limit)), seed, effort)


def at_random(grid, seed):
    random = np.random.default_rng(seed)
    shape = grid.empty().shape
    drawn = random.integers(grid.limit.max() + 1, size=shape) * (random.random(shape) < 0.3)
    places = np.maximum.accumulate(drawn, axis=2).astype(np.int16)
    grid.keep_rules(places, random.random(grid.limit.shape) < 0.5)
    return Template(places, usual_provider_days=seed)


def test_a_desk_keeps_to_each_days_template():
    practice = Practice.of(Diary.from_dict(week(busy=3, cancel=[0.0])))
    simulator, grid = Simulator(practice), Grid(practice)
    places = grid.empty()
    places[0, PHYSICAL, :, 0] = places[0, CHEAP, :, 8] = places[0, CHEAP, :, 13] = 1
    places[0, ACUTE, SAME_DAY:, 13] = places[1, ACUTE, :, 2] = 2
    grid.keep_rules(places)  # Slot 8 is in the break.
    run = simulator.draw(1, 3000)
    given = simulator.book(run, grid.desk(Template(places, 0)))
    booked = given.day >= 0
    day, slot, kind = given.day[booked], given.slot[booked], run.requests.visit_class[booked]
    is_today = day == run.requests.day[booked]
    assert set(zip(day % 7, slot, kind, is_today, strict=True)) == {
        (0, 0, PHYSICAL, False),
        (0, 13, CHEAP, False),
        (0, 13, ACUTE, True),
        (1, 2, ACUTE, False),
    }
    assert np.bincount(day[kind == CHEAP]).max() == 1
    assert np.bincount(day[slot == 13]).max() == 2


@pytest.mark.parametrize("seed", range(4))
def test_a_reader_that_knows_no_rule_breaks_none(seed):
    ruled = with_rules(partners(busy=4))
    grid = Grid(ruled)
    desk = grid.desk(at_random(grid, seed))
    told, untold = (Simulator(each) for each in (ruled, replace(ruled, rules=None)))
    run = told.draw(seed, 3000)
    given = untold.book(run, desk)
    assert np.array_equal(given, told.book(run, desk))
    assert (given.day[run.requests.visit_class == PHYSICAL] >= 0).any()


def test_a_long_visit_leaves_no_more_running_than_the_booking_limit_and_ends_in_time():
    grid = Grid(alone())
    places = grid.empty() + 2
    grid.keep_rules(places)
    assert grid.spans.tolist() == [[1, 1, 2]]
    monday = places[0, :, WALK_IN]
    assert (monday.max(axis=0)[1:] + monday[PHYSICAL, :-1] <= 2).all()
    assert not monday[PHYSICAL, [7, 8, 9, 17]].any()
    assert monday.any()


@pytest.mark.parametrize(
    "practice", [alone(), alone(3, providers=3, booking_limit=5), with_rules(partners())]
)
def test_a_rehearsal_books_and_earns_as_the_simulator_does(practice):
    simulator, grid = Simulator(practice), Grid(practice)
    template, rehearsal = at_random(grid, 3), Rehearsal(simulator, grid)
    assert all(
        len(np.unique(each[each > 0])) <= 2 for each in np.moveaxis(template.places, 3, 1)[0]
    )
    run = rehearsal.draw(7, 20_000)
    profit = rehearsal.profits(template).mean() * simulator.unit
    lived = simulator.live(run, grid.desk(template), REPLAYS)
    for ours, theirs in zip(
        rehearsal.given, (lived.given.day, lived.given.calendar, lived.given.slot), strict=True
    ):
        booked = np.flatnonzero(lived.given.day[:5000] >= 0)
        assert np.array_equal(ours[booked], theirs[booked])
    assert profit == pytest.approx(lived.profit[run.settled :].sum(axis=1).mean(), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("practice", [alone(1.2), with_rules(partners())], ids=["one", "ruled"])
def test_a_template_beats_the_tuned_first_available_desk(practice):
    grid, maker = designer(practice, effort=0.12)
    template = maker.design()
    assert template.places[:, :, AHEAD].any(axis=(0, 2)).all()
    found = evaluate_diary(practice, {"ours": grid.desk(template), "desk": "first_available"})
    lead, error = found["ours"].advantage_over(found["desk"])
    assert lead > 2 * error


@pytest.mark.slow
def test_a_template_stays_until_demand_has_clearly_changed():
    in_use = designer(alone(1.0), effort=0.25)[1].design()
    for seed, busy in enumerate((0.97, 1.0, 1.03), 1):
        kept, gain = designer(alone(busy), 0.25, seed)[1].revise(in_use)
        assert kept is in_use
        assert gain == 0
    grid, maker = designer(alone(2.5), effort=0.1)
    new, gain = maker.revise(in_use)
    found = evaluate_diary(grid.practice, {"new": grid.desk(new), "old": grid.desk(in_use)})
    assert found["new"].profit - found["old"].profit == pytest.approx(
        gain * abs(found["old"].profit), rel=0.4
    )
    assert gain > 0.01
