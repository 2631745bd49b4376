import json
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from solver.diary import Diary, DiaryPolicy, evaluate_diary
from solver.diary.baselines import first_available
from solver.diary.date_file import decode_date, encode_date
from solver.diary.dates import Standing, weigh_window
from solver.diary.learning import pretrained
from solver.diary.limits import MINUTES_A_DAY, SESSION, WHOLE_VISIT, Limits
from solver.diary.practice import Calendar, Practice
from solver.diary.prices import WEIGHTS, WEIGHTS_ALONE, cost_of_haste, less_ordering_costs
from solver.diary.simulation import Simulator
from tests.solver.diary.diaries import week

ACUTE, CHEAP, PHYSICAL = range(3)
POLICY = DiaryPolicy(tuple(pretrained()["group"][:WEIGHTS]))
STARTS = [range(480, 480 + 15 * 18, 15)] * 5 + [()] * 2
NOON = 630


def partners(busy=1.5, cost=20.0, **patients):
    """Birch is away on Tuesday afternoon and all Wednesday. Most patients are Aster's."""
    diary = Diary.from_dict(week(busy, **patients))
    aster = Calendar(diary, 15, STARTS, [[480, NOON]] * 7)
    birch = replace(aster, blocked=[(), range(11, 19), range(1, 19), (), (), (), ()])
    return Practice(
        aster,
        {"aster": aster, "birch": birch},
        usual={name: {"aster": 0.7, "birch": 0.3} for name in ("acute", "physical")},
        other_provider_cost={"acute": cost, "physical": cost},
    )


def with_rules(practice):
    """Physicals share a room, two a session. 08:00 to 08:30 is for the acute until the day."""
    needs = np.zeros((2, 3, 4), dtype=np.int64)
    needs[:, PHYSICAL, 0] = 40
    needs[0, PHYSICAL, 1] = needs[1, PHYSICAL, 2] = SESSION
    takes = needs.copy()
    needs[:, [CHEAP, PHYSICAL], 3] = WHOLE_VISIT
    room = np.array([[1], [2], [2], [1]], dtype=np.int16).repeat(MINUTES_A_DAY, axis=1)
    room[3, 480:510] = 0
    limits = Limits(needs, takes, np.array([-1, -1, -1, 0]))
    return replace(practice, rules=(limits, [room] * 7), seen_by={"cheap": ["birch"]})


@pytest.mark.parametrize("desk", ["priced", "myopic", "first available"])
def test_no_simulated_desk_breaks_a_rule(desk):
    simulator = Simulator(with_rules(partners()))
    desks = {
        "priced": np.array(POLICY.weights),
        "first available": first_available(simulator, 0, 0.3),
    }
    run = simulator.draw(1, 2000)
    given, asked, kind = (
        simulator.book(run, desks.get(desk)),
        run.requests.day,
        run.requests.visit_class,
    )
    physicals = defaultdict(list)
    for n in np.flatnonzero(given.day >= 0):
        day, start, calendar = given.day[n], 480 + 15 * given.slot[n], given.calendar[n]
        assert calendar == 1 or kind[n] != CHEAP
        assert calendar == 0 or (day % 7 != 2 and (day % 7 != 1 or start < NOON))
        assert kind[n] == ACUTE or start >= 510 or day == asked[n]
        if kind[n] == PHYSICAL:
            others = [o for o in physicals[day] if given.cancelled_on[o] > asked[n]]
            starts = np.array([480 + 15 * given.slot[o] for o in others])
            assert (abs(starts - start) >= 40).all()
            same = (given.calendar[others] == calendar) & ((starts >= NOON) == (start >= NOON))
            assert same.sum() < 2
            physicals[day].append(n)
    assert sum(map(len, physicals.values())) > 300


def test_a_dearer_change_of_provider_keeps_more_patients_with_their_own():
    free, dear = (
        evaluate_diary(partners(cost=cost), {"p": POLICY}, requests=3000)["p"]
        for cost in (0.0, 60.0)
    )
    assert free.continuity < 0.65 < 0.85 < dear.continuity
    assert dear.by_group["cheap"].continuity is None
    own = dear.by_calendar.values()
    assert sum(each.profit * each.days for each in own) == pytest.approx(dear.profit * dear.days)
    assert dear.by_calendar["birch"].days == pytest.approx(0.8 * dear.days)


def without_overlap(practice):
    needs = np.zeros((2, 3, 2), dtype=np.int64)
    needs[0, :, 0] = needs[1, :, 1] = WHOLE_VISIT
    room = np.ones((2, MINUTES_A_DAY), dtype=np.int16)
    return replace(practice, rules=(Limits(needs, needs, np.array([-1, -1])), [room] * 7))


@pytest.mark.parametrize("may_overlap", [True, False])
def test_published_dates_choose_as_the_simulated_desk_does(may_overlap):
    practice = partners(cost=0.0, cancel=[0.0], target_days=4)
    practice = practice if may_overlap else without_overlap(practice)
    simulator, dates = Simulator(practice, has_own_lengths=True), POLICY.dates_by_calendar(practice)
    run, names = simulator.draw(2, 300), practice.class_names
    scale = np.random.default_rng(0).choice([1, 1, 1, 1, 2.0], len(run.requests.day))
    run = run._replace(requests=run.requests._replace(scale=scale))
    given, booked, regrets = POLICY.book(simulator, run), defaultdict(list), []
    taken, split_costs = defaultdict(set), []
    for n in range(300):
        asked, now, kind, first, last = (int(column[n]) for column in run.requests[:5])
        appraisals = {
            (day - first, number): dates[name][day % 7].appraise(
                names[kind], booked[day, number], lead=day - asked, delay=day - first, now=now,
                scale=scale[n], blocked=calendar.blocked[day % 7] if calendar.blocked else (),
            )
            for day in range(first, last + 1)
            for number, (name, calendar) in enumerate(practice.calendars.items())
            if calendar.problems[day % 7]
        }  # fmt: skip
        weighed = weigh_window(list(appraisals.values()), *zip(*appraisals, strict=True))
        minutes, gains = int(simulator.rules.minutes[0, kind] * scale[n] + 0.5), {}
        for ((delay, number), own), (slots, whole, _) in zip(
            appraisals.items(), weighed, strict=True
        ):
            if not may_overlap:
                held = taken[first + delay, number]
                fits = [held.isdisjoint(range(15 * s, 15 * s + minutes)) for s in slots]
                slots, whole = slots[fits], whole[fits]
                split_costs += [*own.split_costs(slots, slots)]
                whole = whole - own.split_costs(slots, slots)
            haste = dates["aster"][0].haste
            whole = less_ordering_costs(whole, cost_of_haste(haste, delay, 4, 2))
            gains |= {(delay, number, s): gain for s, gain in zip(slots, whole, strict=True)}
        day, slot, calendar = given.day[n], given.slot[n] + 1, given.calendar[n]
        regrets.append(max([0, *gains.values()]) - gains.get((day - first, calendar, slot), 0))
        booked[day, calendar].append(Standing(slot, names[kind], day - asked, scale=scale[n]))
        taken[day, calendar].update(range(15 * slot, 15 * slot + minutes))
    # The simulation keeps a page's split price until the page changes, so a few choices differ.
    assert np.quantile(regrets, 1 if may_overlap else 0.99) < 1
    assert may_overlap or np.mean(split_costs) > 5


def test_haste_has_patients_seen_sooner_within_their_target_and_refuses_none():
    idle = DiaryPolicy((*POLICY.weights[:-1], 0.0))
    contenders = {"haste": POLICY, "idle": idle}
    found = evaluate_diary(partners(2.0, target_days=10), contenders, requests=6000)
    assert found["haste"].days_to_visit < 0.9 * found["idle"].days_to_visit
    assert found["haste"].profit > 0.99 * found["idle"].profit
    gains = np.array([-5.0, 0.0, 3.0, 80.0])
    assert (np.sign(less_ordering_costs(gains, 20.0)) == np.sign(gains)).all()


def test_a_long_booking_takes_its_own_time():
    monday = POLICY.dates(Diary.from_dict(week()))[0]
    usual, long = (
        monday.weigh("acute", [Standing(1, "physical", 0, True, scale)], lead=0) for scale in (1, 4)
    )
    assert usual.gains[usual.slots == 4] > 40
    assert long.gains[long.slots == 4] < 0


def test_a_date_is_dearer_when_the_dates_around_it_are_full():
    dates = POLICY.dates(Diary.from_dict(week()))
    full = [(slot, "acute", 1) for slot in (*range(1, 9), *range(11, 19))]

    def last_days_gain(others):
        bookings = [others, others, others, []]
        appraisals = [dates[n].appraise("cheap", b, lead=n + 4) for n, b in enumerate(bookings)]
        return weigh_window(appraisals, range(4), [0] * 4)[-1].gains.max()

    assert last_days_gain(full) < last_days_gain([]) - 0.5


def test_a_stored_date_without_its_neighbours_part_still_answers():
    monday = POLICY.dates(Diary.from_dict(week()))[0]
    stored = json.loads(json.dumps(encode_date(monday)))
    damaged = stored["among_neighbours"] | {"weights": [0.0] * WEIGHTS}
    with pytest.raises(ValueError, match=r"^among_neighbours\.checksum"):
        decode_date(stored | {"among_neighbours": damaged})
    del stored["among_neighbours"]
    alone = DiaryPolicy(POLICY.weights[:WEIGHTS_ALONE]).dates(Diary.from_dict(week()))[0]
    found, expected = (
        each.weigh("acute", [], lead=2).gains for each in (decode_date(stored), alone)
    )
    assert found == pytest.approx(expected)
