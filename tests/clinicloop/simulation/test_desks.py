from collections import Counter
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.group import generated_group, rules_of
from benchmarks.practices import PRACTICES, generated_practice
from benchmarks.simulated_policies import fitted_estimate, solved_desk
from clinicloop.advice.recommending import advise
from clinicloop.booking.bookings import Booking
from clinicloop.clinic import Clinic
from clinicloop.policies.catalog import horizon_versions, load_policy
from clinicloop.settings.file import parse_settings
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.desks import FirstAvailable
from clinicloop.simulation.policy_desk import PolicyDesk
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.requests import Offer, Request
from clinicloop.simulation.results import Results, tuned_first_available
from clinicloop.simulation.scenario import Scenario

MONDAY, DAY = date(2026, 3, 2), timedelta(days=1)
CLINIC = Scenario()


def asking(name="A", complaint="cough", asked_on=MONDAY - 3 * DAY, minute=400.0, **changes):
    return Request(name, complaint, asked_on, minute, MONDAY, MONDAY)._replace(**changes)


def fill(desk, day, **request):
    """Books the first offer until there is none."""
    while offer := next(desk(each := asking(str(len(day)), **request), {MONDAY: day}), None):
        day[each] = offer
    return Counter(offer.start for offer in day.values())


def test_the_ordinary_desk_holds_slots_until_the_day_and_doubles_last():
    desk, day = FirstAvailable(CLINIC, held=0.25, doubled=0.125), {}
    ahead = fill(desk, day)
    assert (len(ahead), ahead.total()) == (24, 28)
    assert len({offer.start for offer in list(day.values())[:24]}) == 24
    on_the_day = fill(desk, day, asked_on=MONDAY)
    assert (len(on_the_day), on_the_day.total()) == (32, 36)


def test_the_ordinary_desk_keeps_to_lengths_notice_and_a_walk_ins_patience():
    desk = FirstAvailable(CLINIC, held=0, doubled=0)
    assert list(fill(desk, {}, complaint="physical")) == [
        *range(480, 720, 30),
        *range(780, 1020, 30),
    ]
    assert min(fill(desk, {}, asked_on=MONDAY, minute=601.0)) == 645
    assert list(fill(desk, {}, asked_on=MONDAY, minute=601.0, walk_in=True)) == [615, 630, 645]


def test_a_simulated_desk_offers_what_a_real_one_is_recommended(published_home):
    with Clinic.open(published_home) as clinic:
        policies = [load_policy(clinic, each) for each in horizon_versions(clinic, "main")]
        scenario = Scenario(clinic.settings.timezone, calendar=clinic.settings.calendars["main"])
        first, last = policies[0].day, policies[-1].day + 7 * DAY
        desk, standing = PolicyDesk(scenario, policies), {}
        request = Request("", "cough", first, 500.0, first, last)
        asked, bookings = datetime.combine(first, time(8, 20)), []
        for number in range(25):
            offer = next(desk(request, standing))
            standing.setdefault(offer.day, {})[request._replace(appointment_id=number)] = offer
            start = scenario.moment(offer.day, offer.start)
            bookings.append(Booking(start, "cough", request.channel(offer.day), asked))
        question = {"complaint": "cough", "bookings": {"main": bookings}, "requested_at": asked}
        slots = advise(clinic, "main", first, last, **question).answer.slots
    assert len(slots) > 20
    assert list(desk(request, standing)) == [
        Offer(slot.start.date(), 60 * slot.start.hour + slot.start.minute, 15)
        for slot in slots
        if slot.recommended
    ]


@pytest.mark.slow
def test_at_90_percent_load_under_1_percent_of_those_who_can_wait_are_declined():
    defaults = tuple(c._replace(target_days=0, delay_cost_per_day=None) for c in CLINIC.complaints)
    scenario = replace(CLINIC, complaints=defaults).at_load(0.9)
    ordinary = FirstAvailable(scenario)
    estimate = fitted_estimate(scenario, ordinary, MONDAY - scenario.reach - DAY, weeks=8, seed=0)
    desk = solved_desk(scenario, estimate, effort=0.1)
    results = Results(simulate(scenario, MONDAY, MONDAY + timedelta(weeks=8), desk, seed=1))
    for complaint in (None, "follow-up", "cough"):  # all, and the two that pay least
        assert results.access(complaint, could_wait=True).declined_share < 0.01


@pytest.mark.slow
def test_tuning_finds_that_a_clinic_with_many_no_shows_should_double_book_more():
    few, many = (CLINIC.with_no_shows_scaled(factor).at_load(1.3) for factor in (0.1, 4))
    doubled = [tuned_first_available(each, MONDAY, requests=400).doubled for each in (few, many)]
    assert doubled[0] < doubled[1]


def test_the_error_of_a_gap_is_its_spread_when_a_weeks_days_move_together():
    rng, days = np.random.default_rng(0), CLINIC.open_days(MONDAY, MONDAY + 83 * DAY)

    def earning(profits):
        return Results(
            [SimpleNamespace(day=d, profit=p) for d, p in zip(days, profits, strict=True)]
        )

    gaps = 50 + rng.normal(0, 100, (200, 12)).repeat(5, axis=1) + rng.normal(0, 100, (200, 60))
    leads, errors = np.transpose([earning(gap).lead_over(earning(0 * gap)) for gap in gaps])
    assert leads.mean() == pytest.approx(50, abs=6)
    assert errors.mean() == pytest.approx(leads.std(), rel=0.15)


def test_the_benchmarks_practices_cover_each_load_with_each_number_of_providers():
    practices = [generated_practice(number, seed=0) for number in range(PRACTICES)]
    kinds = {(round(each.load, 2), each.calendar.providers) for each in practices}
    assert kinds == {(load, n) for load in (0.8, 0.93, 1.07, 1.2) for n in (1, 2, 3)}


def test_the_benchmarks_groups_cover_each_load_with_each_size_and_each_set_of_rules():
    groups = [generated_group(number, seed=0) for number in range(12)]
    assert len({(round(each.load, 2), len(each.group)) for each in groups}) == 3 * 4
    assert len({(round(each.load, 2), rules_of(n)) for n, each in enumerate(groups)}) == 3 * 3
    for number, each in enumerate(groups):
        settings = parse_settings(settings_text(each))
        assert bool(settings.resources) == ("room" in rules_of(number))
