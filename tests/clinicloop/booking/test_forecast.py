from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from clinicloop.booking.beliefs import Minutes
from clinicloop.booking.day_state import DayState
from clinicloop.booking.forecast import RestOfDay, forecast_day
from tests.clinicloop.booking.mornings import at, beliefs, exactly, minutes, state, visit


def starts(forecast):
    return {name: minutes(start.expected) for name, start in forecast.starts.items()}


@pytest.mark.parametrize("seed", range(5))
def test_draws_given_a_time_passed_match_the_cases_that_lasted_so_long(seed):
    rng = np.random.default_rng(seed)
    sample = rng.gamma(rng.uniform(2, 8), rng.uniform(2, 4), 200_000)
    lengths = Minutes.of_whole_minutes(np.bincount(np.rint(sample).astype(int)).tolist())
    luck = rng.exponential(size=50_000)
    for passed in np.quantile(sample, [0, 0.5, 0.9]):
        longer = sample[sample > passed]
        assert lengths.chance_beyond(passed) == pytest.approx(len(longer) / len(sample), abs=0.01)
        drawn = np.quantile(lengths.draw(luck, passed), [0.1, 0.5, 0.8])
        assert drawn == pytest.approx(np.quantile(longer, [0.1, 0.5, 0.8]), abs=0.4)


def test_a_queue_of_known_lengths_is_added_up():
    day = state(
        "10:20",
        visit("a", "09:45", "consult_start", "10:15"),
        visit("b", "10:00", "check_in", "09:55"),
        visit("c", "10:15", "check_in", "10:10"),
        visit("d", "10:30"),
    )
    forecast = forecast_day(day, beliefs(turnaround=exactly(2)))
    assert starts(forecast) == {"b": "10:32", "c": "10:49", "d": "11:06"}
    assert (forecast.behind_minutes, minutes(forecast.expected_finish)) == (36, "11:21")


def test_a_visit_counts_by_what_is_left_given_how_long_it_has_lasted():
    short_or_long = Minutes.of_quantiles([10] * 70 + [40] * 30)
    believed = beliefs(lengths={"other": short_or_long})
    under_way = visit("a", "10:00", "consult_start", "10:00")
    waiting = visit("b", "10:00", "check_in", "10:00")
    assert starts(forecast_day(state("10:05", under_way, waiting), believed)) == {"b": "10:10"}
    assert starts(forecast_day(state("10:15", under_way, waiting), believed)) == {"b": "10:40"}
    # Longer than any visit ever seen: it is still not over.
    assert "11:30" < starts(forecast_day(state("11:30", under_way, waiting), believed))["b"] < "12"


def test_a_patient_in_a_room_goes_first_and_providers_share_the_queue():
    day = state(
        "10:20",
        visit("a", "09:45", "consult_start", "10:15"),
        visit("b", "09:45", "consult_start", "10:10"),
        visit("c", "10:00", "check_in", "10:19"),
        visit("d", "10:15", "roomed", "10:10"),
    )
    assert starts(forecast_day(day, beliefs(providers=2))) == {"d": "10:25", "c": "10:30"}


def test_the_longer_a_patient_is_overdue_the_less_they_are_expected():
    late = Minutes.of_quantiles(np.linspace(-10, 10, 100).tolist())
    believed, absent = beliefs(lateness=late, no_shows={"other": [0.2]}), visit("a", "10:00")
    chances = [
        RestOfDay(state(now, absent), believed).chance_of_coming(absent)
        for now in ("09:00", "10:00", "10:30")
    ]
    assert chances == pytest.approx([0.8, 0.4 / 0.6, 0], abs=0.01)


def test_a_clinic_that_never_starts_early_is_not_forecast_to():
    day = state("09:50", visit("a", "10:00", "check_in", "09:50"))
    assert starts(forecast_day(day, beliefs())) == {"a": "09:50"}
    assert starts(forecast_day(day, beliefs(most_minutes_early=0))) == {"a": "10:00"}


def test_the_afternoons_first_patient_waits_for_the_session():
    day = state("12:50", visit("a", "13:00", "check_in", "12:45"))
    forecast = forecast_day(day, beliefs())
    assert (starts(forecast), forecast.behind_minutes) == ({"a": "13:00"}, 0)


def test_a_provider_who_has_not_come_is_behind_and_not_expected_at_once():
    forecast = forecast_day(state("08:40", visit("a", "08:00", "check_in", "07:55")), beliefs())
    assert forecast.starts["a"].expected > at("08:43")
    assert forecast.behind_minutes > 43


def test_one_who_slipped_away_unseen_delays_nobody():
    seen = [visit(str(n), f"09:{n}0", "check_out", f"09:{n}9") for n in (1, 2, 3)]
    day = state("10:00", visit("gone", "09:00", "check_in", "08:55"), *seen, visit("b", "10:00"))
    forecast = forecast_day(day, beliefs())
    assert (starts(forecast)["b"], forecast.behind_minutes) == ("10:00", 0)


def test_an_outage_is_not_an_empty_waiting_room():
    booked = [visit(name, "10:00", "overdue") for name in "abc"]
    day = state("10:20", *booked, visit("d", "10:30"))
    assert starts(forecast_day(day, beliefs()))["d"] == "10:30"
    blind = forecast_day(day._replace(live=False), beliefs())
    assert (starts(blind)["d"], blind.behind_minutes) == ("10:45", None)


def test_where_arrivals_go_unseen_the_overdue_are_waiting_until_a_provider_stands_idle():
    believed = beliefs(no_shows={"other": [0.1]})
    rest = visit("b", "10:00", "overdue"), visit("c", "10:30")
    busy = state("10:25", visit("a", "09:45", "consult_start", "10:20"), *rest)
    assert starts(forecast_day(busy, believed))["c"] == "10:35"
    unseen = forecast_day(busy._replace(sees_arrivals=False), believed)
    assert (starts(unseen)["c"], unseen.behind_minutes) == ("10:50", 35)
    idle = state("10:25", visit("a", "09:45", "consult_end", "10:10"), *rest)
    assert starts(forecast_day(idle._replace(sees_arrivals=False), believed))["c"] == "10:30"


def test_an_empty_day_and_a_finished_one():
    assert forecast_day(state("10:00"), replace(beliefs(), sessions=())) == (0, None, {})
    done = visit("a", "10:00", "check_out", "10:20")._replace(ended=at("10:17"))
    assert forecast_day(state("18:00", done), beliefs()) == (0, at("10:17"), {})


@pytest.mark.parametrize("seed", range(20))
def test_any_state_gives_ordered_times_that_are_not_past(seed):
    rng = np.random.default_rng(seed)
    now, visits = at("08:00") + timedelta(minutes=int(rng.integers(600))), []
    for number in range(rng.integers(1, 80)):
        start = at("08:00") + timedelta(minutes=15 * int(rng.integers(36)))
        stage = rng.choice(
            ["expected", "overdue", "check_in", "roomed", "consult_start", "check_out"]
        )
        since = now - timedelta(minutes=int(rng.integers(90)))
        since = None if stage in ("expected", "overdue") else since
        visits.append(visit(str(number), "08:00")._replace(start=start, stage=stage, since=since))
    spread = Minutes.of_quantiles(np.sort(rng.gamma(3, 5, 50)).tolist())
    believed = beliefs(
        providers=int(rng.integers(1, 4)), lengths={"other": spread}, no_shows={"other": [0.2]}
    )
    day = DayState(now, now, True, tuple(sorted(visits, key=lambda each: each.start)))
    forecast = forecast_day(day, believed)
    assert forecast == forecast_day(day, believed)
    waiting = {v.appointment_id for v in visits if v.stage not in ("consult_start", "check_out")}
    assert set(forecast.starts) == waiting
    assert all(now <= s.earliest <= s.expected <= s.latest for s in forecast.starts.values())


def test_one_whose_turn_comes_too_late_leaves_and_delays_nobody():
    day = state(
        "10:20",
        visit("a", "09:30", "consult_start", "10:15"),
        visit("b", "09:40", "check_in", "09:40"),
        visit("c", "10:15", "check_in", "10:10"),
    )
    assert starts(forecast_day(day, beliefs()))["c"] == "10:45"
    forecast = forecast_day(day, beliefs(patience=exactly(45)))
    # The one who is expected to leave is still told the true wait, and it counts as the delay.
    assert (starts(forecast), forecast.behind_minutes) == ({"b": "10:30", "c": "10:30"}, 50)
    assert minutes(forecast.expected_finish) == "10:45"
    in_a_room = state("10:20", day.visits[0], day.visits[1]._replace(stage="roomed"), day.visits[2])
    assert starts(forecast_day(in_a_room, beliefs(patience=exactly(45))))["c"] == "10:45"


def test_a_start_is_forecast_from_the_plays_in_which_the_patient_stays():
    short_or_long = {"other": Minutes.of_quantiles([10] * 30 + [60] * 70)}
    day = state(
        "10:05",
        visit("a", "10:00", "consult_start", "10:00"),
        visit("b", "10:00", "check_in", "10:00"),
    )
    assert starts(forecast_day(day, beliefs(lengths=short_or_long))) == {"b": "11:00"}
    impatient = beliefs(lengths=short_or_long, patience=exactly(45))
    assert starts(forecast_day(day, impatient)) == {"b": "10:10"}


def test_one_who_was_passed_over_beyond_all_patience_has_left_unseen():
    gone = visit("gone", "09:00", "check_in", "08:55")
    day = state("10:00", gone, visit("a", "09:45", "consult_start", "09:55"), visit("b", "10:00"))
    forecast = forecast_day(day, beliefs(patience=exactly(45)))
    assert (starts(forecast)["b"], forecast.behind_minutes) == ("10:10", 10)


def test_those_of_one_slot_are_called_in_the_order_that_the_clinic_keeps():
    came = visit("came first", "10:00", "check_in", "09:50")._replace(requested_at=at("09:00"))
    asked = visit("asked first", "10:00", "check_in", "09:55")._replace(requested_at=at("08:00"))
    day = state("10:00", visit("a", "09:45", "consult_start", "09:50"), came, asked)
    assert starts(forecast_day(day, beliefs()))["came first"] == "10:05"
    assert starts(forecast_day(day, beliefs(calls_in_order_booked=True)))["came first"] == "10:20"


@pytest.mark.parametrize(
    ("now", "began", "booked", "block", "expected"),
    [
        ("10:55", "10:50", "10:45", ("11:00", "11:30"), "11:30"),
        ("10:55", "10:50", "11:15", ("11:00", "11:30"), "11:05"),  # booked in it
        ("11:05", "11:02", "10:45", ("11:00", "11:30"), "11:17"),  # working through it
        ("16:25", "16:20", "16:15", ("16:30", "17:00"), "16:35"),  # it ends the day
    ],
)
def test_nobody_is_called_in_blocked_time(now, began, booked, block, expected):
    inside, waiting = (
        visit("a", "10:30", "consult_start", began),
        visit("b", booked, "check_in", now),
    )
    day = state(now, inside, waiting)._replace(blocked=(tuple(map(at, block)),))
    assert starts(forecast_day(day, beliefs())) == {"b": expected}


def test_a_provider_who_is_just_back_from_a_block_has_not_kept_anyone_waiting():
    done, waiting = (
        visit("a", "10:30", "consult_end", "11:01"),
        visit("b", "10:45", "check_in", "10:45"),
    )
    day = state("12:00", done, waiting)._replace(blocked=((at("11:00"), at("12:00")),))
    assert starts(forecast_day(day, beliefs())) == {"b": "12:00"}


def test_a_group_session_is_one_visit_that_latecomers_join():
    def group(*stages):
        return [
            visit(f"g{n}", "10:00", *each)._replace(in_group=True) for n, each in enumerate(stages)
        ]

    after, believed = visit("b", "10:10"), beliefs(providers=1)
    gathering = state("09:55", *group(("check_in", "09:50"), ("check_in", "09:52"), ()), after)
    assert starts(forecast_day(gathering, believed)) == dict.fromkeys(
        ("g0", "g1", "g2"), "10:00"
    ) | {"b": "10:15"}
    held = group(("consult_start", "10:00"), ("consult_start", "10:04"), ("check_in", "10:05"))
    day = state("10:05", *held, after)
    assert starts(forecast_day(day, believed)) == {"g2": "10:05", "b": "10:15"}
    assert starts(forecast_day(day, beliefs(providers=2)))["b"] == "10:10"
