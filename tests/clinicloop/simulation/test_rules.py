from datetime import date, timedelta

from clinicloop.booking.requests import Booking
from clinicloop.clinic import Clinic
from clinicloop.policies.catalog import horizon_versions, load_policy
from clinicloop.simulation.booking import book
from clinicloop.simulation.requests import Request, draw_patients
from clinicloop.simulation.rules import AsPublished, PolicyRule
from clinicloop.simulation.scenario import Scenario


def test_a_simulated_desk_books_what_a_real_one_is_recommended(published_home):
    with Clinic.open(published_home) as clinic:
        policy = load_policy(clinic, horizon_versions(clinic, "main")[0])
        scenario = Scenario(clinic.settings.timezone, calendar=clinic.settings.calendars["main"])
    rule, day = PolicyRule.of(policy), policy.day

    def checked(request, standing):
        # Whole minutes, so that both sides agree on which slots have begun.
        request = request._replace(minute=round(request.minute))
        bookings = [
            Booking(scenario.moment(day, start), held.complaint, held.channel)
            for held, start in standing
        ]
        asked = scenario.moment(day, request.minute)
        answer = policy.recommend(request.complaint, request.channel, bookings, asked)
        start = rule(request, standing)
        simulated = None if start is None else scenario.moment(day, start)
        assert simulated == (answer.slots[0].start if answer.book else None)
        return start

    starts = [s for seed in range(4) for s in book(draw_patients(scenario, day, seed), checked)]
    assert None in starts
    assert len(set(starts)) > 10


def test_a_request_meets_the_policy_of_the_night_before_it_was_made():
    day = date(2026, 3, 9)
    nights = {day - timedelta(days=ago): lambda *_, ago=ago: ago for ago in (1, 4)}
    rule = AsPublished(nights, before=lambda *_: 0)
    requests = [Request("A", day, "advance", "cough", 600 - 1440 * ahead) for ahead in range(6)]
    assert [rule(request, []) for request in requests] == [1, 4, 4, 4, 0, 0]
