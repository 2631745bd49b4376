from collections import Counter, defaultdict
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise
from statistics import fmean

import pytest

from clinicloop.settings.file import parse_settings
from clinicloop.settings.policy import MoneySettings
from clinicloop.simulation.building import rooms, settings_text, staff_badge
from clinicloop.simulation.desks import FirstAvailable
from clinicloop.simulation.faults import Faults
from clinicloop.simulation.groups import GROUP_PRACTICE, working
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.readers import reader_feed
from clinicloop.simulation.records import appointment_records, leave_records
from clinicloop.simulation.requests import Offer, Request
from clinicloop.simulation.results import Results, tuned_first_available
from clinicloop.simulation.rules import broken_rule
from clinicloop.simulation.scenario import Partner, Scenario, WindowShare

MONDAY, DAY, WEEK = date(2026, 3, 2), timedelta(days=1), timedelta(weeks=1)
LEAVE = MONDAY + WEEK, MONDAY + WEEK + 4 * DAY
GROUP = Scenario.of_group(
    [Partner("aster", working("DD-D-"), 0.7, (LEAVE,)), Partner("birch", working("D-DAM"), 0.3)],
    complaints=tuple(
        each._replace(seen_by=("birch",)) if each.name == "new patient" else each
        for each in GROUP_PRACTICE
    ),
).at_load(1.05)


@pytest.fixture(scope="module")
def days():
    return simulate(GROUP, MONDAY, MONDAY + 6 * WEEK - DAY)


def asking(complaint, name="A", **changes):
    request = Request(name, complaint, MONDAY - WEEK, 500.0, MONDAY, MONDAY + 4 * DAY)
    return request._replace(**changes)


def at(start, calendar="birch", day=MONDAY):
    return Offer(day, start, 30, calendar)


@pytest.mark.parametrize(
    ("complaint", "offer", "rule"),
    [
        ("cough", at(480, "aster", LEAVE[0]), "closed or on leave"),
        ("cough", at(480, "birch", LEAVE[0]), None),
        ("cough", at(720), "closed or on leave"),
        ("new patient", at(780, "aster"), "who may see it"),
        ("new patient", at(900), None),
        ("new patient", at(915), "latest start"),
        ("new patient", at(690), "cap a session"),
        ("procedure", at(555), None),
        ("procedure", at(570), "shared room"),
        ("procedure", at(630), "shared room"),
        ("procedure", at(645), None),
    ],
)
def test_the_clinics_own_check_names_the_rule_that_an_offer_breaks(complaint, offer, rule):
    booked = {
        asking("new patient", "B"): at(480),
        asking("new patient", "C"): at(510),
        asking("procedure", "D"): at(600, "aster"),
    }
    assert broken_rule(GROUP, asking(complaint), offer, booked) == rule


def test_the_ordinary_desk_keeps_every_rule_in_a_full_diary(days):
    room, new_patients = defaultdict(list), Counter()
    for day in days:
        name = day.scenario.calendar_name
        assert name == "birch" or not LEAVE[0] <= day.day <= LEAVE[1]
        for visit in (v for v in day.visits if v.outcome not in ("declined", "cancelled")):
            if visit.patient.request.complaint == "procedure":
                room[day.day].append(visit.start)
            elif visit.patient.request.complaint == "new patient":
                assert (name, visit.start <= 900) == ("birch", True)
                new_patients[day.day, visit.start < 720] += 1
    assert max(new_patients.values()) == 2
    assert min(b - a for starts in room.values() for a, b in pairwise(sorted(starts))) == 45
    assert Results(days).rules_broken == 0
    assert Results(days).days_ahead > 10


def test_advice_that_breaks_a_rule_is_counted_and_passed_over(days):
    ordinary = FirstAvailable(GROUP)

    def careless(request, standing):
        if request.complaint == "cough":
            yield at(730, day=request.wanted_from)
        yield from ordinary(request, standing)

    advised = Results(simulate(GROUP, MONDAY, days[-1].day, careless))
    coughs = sum(v.patient.request.complaint == "cough" for day in days for v in day.visits)
    assert advised.rules_broken == coughs > 0
    assert advised.profit == Results(days).profit


def test_the_desk_waits_for_the_usual_provider_while_that_costs_less_than_another():
    def first(complaint, usual_days):
        request = asking(complaint, usual_calendar="aster", wanted_from=LEAVE[0] + 2 * DAY)
        request = request._replace(wanted_until=LEAVE[0] + 2 * WEEK)
        offer = next(FirstAvailable(GROUP, usual_days=usual_days)(request, {}))
        return offer.calendar, (offer.day - request.wanted_from).days

    assert first("follow-up", usual_days=4) == first("cough", usual_days=5) == ("birch", 0)
    assert first("follow-up", usual_days=5) == ("aster", 5)


def test_seeing_another_provider_costs_what_the_clinic_says(days):
    free = replace(GROUP, money=GROUP.money.model_copy(update={"other_provider_cost": 0}))
    results, unpriced = Results(days), Results(simulate(free, MONDAY, days[-1].day))
    seen = [v.patient.request for day in days for v in day.with_outcome("seen")]
    others = (1 - results.continuity) * sum(bool(each.usual_calendar) for each in seen)
    assert results.dates == 29  # With aster away, nobody works one Tuesday.
    assert (unpriced.profit - results.profit) * 29 == pytest.approx(20 * others)
    assert others > 100


def test_a_double_booking_lasts_twice_as_long_and_its_record_says_so(days):
    minutes = defaultdict(list)
    for visit in (v for day in days for v in day.with_outcome("seen")):
        if visit.patient.request.complaint == "follow-up":
            minutes[visit.booked_minutes].append(visit.patient.minutes)
    assert fmean(minutes[30]) / fmean(minutes[15]) == pytest.approx(2, rel=0.2)
    records = [each for each in appointment_records(days) if each.complaint == "follow-up"]
    assert {each.booked_minutes for each in records if each.status != "declined"} == {15, 30}
    assert fmean(each.usual_calendar == "aster" for each in records) == pytest.approx(0.7, abs=0.08)


def test_the_rules_are_settings_and_leave_is_a_blocked_record():
    settings = parse_settings(settings_text(GROUP))
    new_patient = settings.complaint("new patient")
    assert (new_patient.calendars, new_patient.max_per_session) == (("birch",), 2)
    assert new_patient.hours["mon"] == ("00:00-15:01",)
    assert settings.complaint("procedure").needs == {"procedure room": 45}
    assert settings.opening("aster", LEAVE[0]).sessions
    (leave,) = leave_records(GROUP, GROUP.moment(MONDAY, 0))
    assert (leave.status, leave.calendar, leave.booked_minutes) == ("blocked", "aster", 5 * 1440)
    assert leave.start == GROUP.moment(LEAVE[0], 0)


def test_providers_have_their_own_rooms_and_no_badge_is_in_two_places(days):
    monday = days[:2]
    feed = reader_feed(monday, Faults.only(), read_seconds=30)
    exam_rooms = [room.name for room in rooms(GROUP) if room.kind == "exam_room"]
    heard = feed.reads[feed.reads["true_room"].isin(exam_rooms)]
    for day, own in zip(monday, (exam_rooms[:2], exam_rooms[2:]), strict=True):
        assert set(heard[heard["tag"] == staff_badge(day.scenario, 0)]["true_room"]) == set(own)
    carried = defaultdict(list)
    for visit in (v for day in monday for v in day.visits if v.came):
        carried[feed.tags[visit.appointment_id]].append((visit.arrived, visit.ended))
    assert all(a[1] < b[0] for spans in carried.values() for a, b in pairwise(sorted(spans)))
    assert len(feed.signals) == len(set(feed.signals))


def test_tuning_waits_long_for_the_usual_provider_where_another_costs_much():
    dear = Scenario.of_group(
        [Partner("aster", working("M----"), 0.5), Partner("birch", working("---M-"), 0.5)],
        complaints=(GROUP_PRACTICE[0]._replace(windows=(WindowShare(1, 1, 21),)),),
        money=MoneySettings(other_provider_cost=200),
    )
    assert tuned_first_available(dear.at_load(0.6), MONDAY, requests=150).usual_days >= 14
