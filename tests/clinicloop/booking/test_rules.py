import tomllib
from datetime import date

import pytest
from pydantic import ValidationError

from clinicloop.booking.rules import Placement, Rules
from clinicloop.settings.clinic import Settings

PRACTICE = """
timezone = "Europe/London"
[calendars.aster]
hours = { mon = ["08:00-12:00", "13:00-17:00"], fri = "08:00-17:00" }
reserved = [{ hours = ["11:15-12:00"], complaints = ["Acute"], release_days = 0 }]
[calendars.birch]
aliases = ["Dr Birch"]
hours = { mon = "08:00-12:00", fri = "08:00-12:00" }
repeats = [{ rule = "FREQ=WEEKLY;INTERVAL=2;BYDAY=FR", from = 2026-01-09, hours = [] }]
[calendars.cedar]
hours = { mon = "08:00-12:00" }
[resources.room]
[complaints."new patient"]
calendars = ["aster", "dr birch"]
hours = ["08:00-15:00"]
max_per_session = 2
max_per_day = 3
[complaints.procedure]
needs = { room = 45 }
may_overlap = false
"""
MONDAY, FRIDAY = date(2026, 1, 5), date(2026, 1, 9)


def settings(more="", *swap):
    return Settings.model_validate(tomllib.loads(PRACTICE.replace(*swap or ("", "")) + more))


def placed(calendar, complaint, clock, minutes=15):
    hour, minute = map(int, clock.split(":"))
    return Placement(calendar, complaint, 60 * hour + minute, minutes)


def broken(proposed, *booked, day=MONDAY, lead=3, blocked=None):
    """The same answer must come from all the rules, and from those that bear on the request."""
    proposed, booked, keys = placed(*proposed), [placed(*each) for each in booked], set()
    for rules in (Rules(settings()), Rules(settings(), [proposed.calendar], proposed.complaint)):
        (rule,) = rules.broken(day, rules.room_on(day, blocked or {}, booked), [proposed], lead)
        keys.add(rule and rule.key.rpartition(".")[2])
    (key,) = keys
    return key


NEW = [("aster", "new patient", clock) for clock in ("08:00", "09:00", "13:00")]
PROCEDURE = ("aster", "procedure", "09:00", 30)


@pytest.mark.parametrize(
    ("proposed", "booked", "key"),
    [
        (("birch", "New Patient", "08:00"), NEW, None),
        (("cedar", "new patient", "08:00"), [], "calendars"),
        (("aster", "new patient", "14:45", 30), [], None),
        (("aster", "new patient", "15:00"), [], "hours"),
        (("aster", "new patient", "10:00"), NEW[:2], "max_per_session"),
        (("aster", "new patient", "14:00"), NEW[:2], None),
        (("aster", "new patient", "14:00"), NEW, "max_per_day"),
        (("birch", "procedure", "09:30"), [PROCEDURE], "room"),
        (("birch", "procedure", "08:30"), [PROCEDURE], "room"),
        (("birch", "procedure", "09:45"), [PROCEDURE], None),
        (("aster", "cough", "08:45", 30), [PROCEDURE], "may_overlap"),
        (("aster", "cough", "09:30"), [PROCEDURE], None),
        (PROCEDURE, [("aster", "cough", "09:15")], "may_overlap"),
        (("aster", "cough", "11:00", 30), [], "reserved"),
        (("aster", "acute", "11:15"), [], None),
        (("aster", "cough", "12:00"), [], "hours"),
    ],
)
def test_a_proposal_breaks_the_rule_that_it_should(proposed, booked, key):
    assert broken(proposed, *booked) == key


def test_reserved_time_is_released_to_all():
    assert broken(("aster", "cough", "11:15"), lead=1) == "reserved"
    assert broken(("aster", "cough", "11:15"), lead=0) is None


def test_a_visit_may_not_run_into_blocked_time():
    blocked = {"aster": [(600, 660)]}
    assert broken(("aster", "cough", "09:45", 30), blocked=blocked) == "blocked time"
    assert broken(("aster", "cough", "09:45", 15), blocked=blocked) is None
    assert broken(("birch", "cough", "10:00"), blocked=blocked) is None


def test_a_day_without_a_break_still_has_two_sessions():
    assert broken(("aster", "new patient", "10:00"), *NEW[:2], day=FRIDAY) == "max_per_session"
    assert broken(("aster", "new patient", "13:00"), *NEW[:2], day=FRIDAY) is None


def test_a_rota_repeats_and_a_date_wins_over_it():
    clinic = settings('[calendars.birch.dates]\n2026-01-23 = { hours = "09:00-10:00" }')
    fridays = clinic.open_days("birch", date(2026, 1, 1), date(2026, 2, 14))
    assert [day.day for day in fridays if day.weekday() == 4] == [2, 16, 23, 30, 13]


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('"dr birch"', '"elm"', 'complaints."new patient".calendars: there is no calendar'),
        ("room = 45", "laser = 45", "complaints.procedure.needs: there is no resource 'laser'"),
        ('"08:00-15:00"', '"18:00-19:00"', 'complaints."new patient".hours: this leaves'),
        ("[resources.room]", '[resources.room]\nhours = "08:00-08:30"', "procedure.needs: this"),
        ('"08:00-15:00"', '"8 to 3"', "is not a span of hours"),
        ("FREQ=WEEKLY", "FREQ=SECONDLY", "must repeat by the day"),
        ("INTERVAL=2", "INTERVAL=0", "is not a rule"),
        ("BYDAY=FR", "BYDAY=XX", "is not a rule"),
    ],
)
def test_a_wrong_rule_names_its_key(old, new, named):
    with pytest.raises(ValidationError, match=named):
        settings("", old, new)


def test_time_that_is_never_released_may_not_shut_a_type_out():
    kept = '[[calendars.cedar.reserved]]\nhours = "08:00-12:00"\ncomplaints = "acute"\n'
    with pytest.raises(ValidationError, match=r"complaints\.jab: .*reserved"):
        settings(kept + '[complaints.jab]\ncalendars = "cedar"')
    assert settings(kept + 'release_days = 1\n[complaints.jab]\ncalendars = "cedar"')
