"""Stages, lateness and turnaround, from queues that share no code with the simulated clinic."""

import numpy as np
import pandas as pd
import pytest

from estimation import CalendarEstimate
from tests.estimation.clinics import estimate_after, weekdays_before

DAYS = 56
LENGTHS = {"short": 9.0, "long": 18.0}


def queue(providers=1, turnaround=3.0, every=18.0, late=-4.0, seed=0):
    """Patients are seen in the order due. A long visit is roomed 4 minutes ahead, at most."""
    random, rows = np.random.default_rng(seed), []
    for day in weekdays_before(DAYS):
        starts = np.arange(480, 900, every / providers).round()
        arrivals = starts + random.normal(late, 6, len(starts))
        due, free = np.maximum(starts, arrivals + 1), [480.0] * providers
        for turn in due.argsort():
            complaint = "long" if random.random() < 0.4 else "short"
            begin, minutes = max(due[turn], min(free)), random.gamma(6, LENGTHS[complaint] / 6)
            free[free.index(min(free))] = begin + minutes + random.gamma(3, turnaround / 3)
            roomed = max(begin - (4 if complaint == "long" else 1), arrivals[turn])
            times = arrivals[turn], roomed, begin, begin + minutes, begin + minutes + 2
            rows.append((pd.Timestamp(day), complaint, starts[turn], minutes, *times))
    edges = [f"{name}_minute" for name in ("arrival", "roomed", "begin", "end", "departure")]
    table = pd.DataFrame(rows, columns=["day", "complaint", "start_minute", "minutes", *edges])
    return table.assign(channel="advance", outcome="fulfilled", censored=False)


VISITS = queue()


def stages_of(visits, **options):
    return estimate_after(visits, DAYS, **options).stages


@pytest.mark.parametrize("providers", [1, 3])
@pytest.mark.parametrize(("turnaround", "every"), [(0, 14), (3, 16), (3, 22), (7, 22)])
def test_turnaround_is_found_however_idle_the_providers_are(providers, turnaround, every):
    found = stages_of(queue(providers, turnaround, every), providers=providers).turnaround
    assert found.mean.value == pytest.approx(turnaround, rel=0.12, abs=0.01)
    assert np.mean(found.quantiles) == pytest.approx(found.mean.value, abs=0.05)


def test_a_pool_with_somebody_away_shows_no_longer_turnaround():
    found = stages_of(queue(2, every=16), providers=3).turnaround
    assert found.mean.value == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("lost", [["begin_minute", "end_minute", "minutes"], ["end_minute"]])
def test_a_visit_that_nobody_timed_is_not_taken_for_turnaround(lost):
    visits = VISITS.copy()
    visits.loc[::11, lost] = np.nan
    assert stages_of(visits).turnaround.mean.value == pytest.approx(3, rel=0.12)


def test_turnaround_needs_no_check_ins_where_the_clinic_runs_late():
    found = stages_of(queue(every=15).drop(columns="arrival_minute"))
    assert found.turnaround.mean.value == pytest.approx(3, rel=0.1)
    assert (found.lateness, found.ready_minutes) == (None, None)


def test_nothing_tells_of_turnaround_if_nobody_waits_or_only_rooms_are_timed():
    assert stages_of(queue(every=60)).turnaround is None
    assert stages_of(VISITS.assign(length_source="room")).turnaround is None


def test_stepping_out_is_added_unless_it_was_to_see_another_patient():
    shorter = VISITS.assign(minutes=VISITS["minutes"] - 0.5)
    found = stages_of(shorter)
    assert found.added_minutes == pytest.approx(found.turnaround.mean.value + 0.5)
    shorter.loc[::5, "end_minute"] = shorter["end_minute"].shift(-1).clip(shorter["end_minute"]) + 1
    assert stages_of(shorter).stepped_out_minutes == pytest.approx(0.5, abs=0.1)


def test_lateness_is_that_of_patients_with_an_appointment():
    visits = queue(late=5).assign(recorded=True)
    visits.loc[::4, "channel"] = "walk_in"
    visits.loc[1::4, "recorded"] = False
    unbooked = (visits["channel"] == "walk_in") | ~visits["recorded"]
    visits.loc[unbooked, "start_minute"] = visits["arrival_minute"]
    visits.loc[2, "arrival_minute"] -= 400
    found = stages_of(visits)
    assert (found.lateness.mean.value, found.lateness.deviation) == pytest.approx((5, 6), abs=0.6)
    assert found.lateness.quantiles[84] == pytest.approx(11, abs=1)
    assert (found.ready_minutes, found.most_minutes_early) == (1, 0)


def test_stages_add_up_and_differ_by_complaint_and_hour():
    visits = queue(every=14)
    found = stages_of(visits)
    stay = visits["departure_minute"] - visits["arrival_minute"]
    assert sum(found.overall().values()) == pytest.approx(stay.mean(), rel=0.05)
    for name, in_room in (("short", 1), ("long", 4)):
        own = found.by_complaint()[name]
        assert list(own.values())[1:] == pytest.approx([in_room, LENGTHS[name], 2], rel=0.08)
    waits = [row["waiting_room"] for row in found.by_hour().values()]
    assert list(found.by_hour()) == list(range(8, 15))
    assert waits == sorted(waits)


def test_without_rooming_the_wait_is_one_stage():
    whole, found = stages_of(VISITS), stages_of(VISITS.drop(columns="roomed_minute"))
    assert list(found.titles().values()) == ["Waiting", "Consultation", "Leaving"]
    assert sum(found.overall().values()) == pytest.approx(sum(whole.overall().values()), abs=0.01)


def test_the_consultation_follows_a_shift_as_the_length_does():
    longer = (VISITS["complaint"] == "short") & (VISITS["day"] >= "2024-02-05")
    more = 0.8 * VISITS["minutes"] * longer
    visits = VISITS.assign(minutes=VISITS["minutes"] + more, end_minute=VISITS["end_minute"] + more)
    found = stages_of(visits).by_complaint()["short"]["consultation"]
    assert found == pytest.approx(1.8 * LENGTHS["short"], rel=0.07)


@pytest.mark.parametrize("seed", range(4))
def test_times_in_any_disorder_give_a_valid_estimate(seed):
    random, visits = np.random.default_rng(seed), VISITS.copy()
    for column in visits.filter(like="_minute"):
        odd = random.choice([np.nan, np.inf, -1e6, 0, 1e9, 600], len(visits))
        visits[column] = visits[column].mask(random.random(len(visits)) < 0.3 * seed + 0.05, odd)
    found = estimate_after(visits, DAYS, providers=1 + seed)
    assert CalendarEstimate.model_validate_json(found.model_dump_json()) == found
    assert min(found.stages.added_minutes, *found.stages.overall().values(), 0) == 0


def test_an_estimate_stored_without_stages_opens():
    stored = estimate_after(VISITS, DAYS).model_dump(mode="json", exclude={"stages"})
    found = CalendarEstimate.model_validate(stored).stages
    assert (found.added_minutes, found.by_hour(), found.lateness) == (0, {}, None)
