"""The calendars that init finds in an export: their providers, hours and closed days."""

import random
import tomllib
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.clinicloop.intake.starting.exports import MONDAY, practice
from tests.clinicloop.intake.starting.usual import CLINIC, VISITS


def test_providers_without_titles_are_told_from_a_patients_sex(start):
    columns = {"Qa": lambda v: ["Zqf", "Zqm"][v.patient % 2], "Qb": lambda v: v.provider[3:]}
    same_hours = [
        v._replace(provider=name)
        for name in ("Dr Ames", "Dr Boyd")
        for v in practice(3, ["A"]).visits
    ]
    rng = random.Random(0)
    visits = [each._replace(patient=rng.randrange(400)) for each in same_hours]
    _, found, _ = start({"Doctor": None, **columns}, visits)
    assert list(found.calendars) == ["ames", "boyd"]


def test_a_surgeon_is_a_provider_under_the_usual_spelling_of_her_name(start):
    rare = next(each for each in VISITS if each.provider == "Dr Boyd")

    def surgeon(visit):
        return "MS BOYD" if visit is rare else visit.provider.replace("Dr Boyd", "Ms Boyd")

    _, found, records = start({"Doctor": surgeon})
    assert {each.display_name for each in found.calendars.values()} == {"Dr Ames", "Ms Boyd"}
    assert {each.calendar for each in records} == {"Dr Ames", "Ms Boyd"}


def test_spellings_of_one_provider_share_a_calendar(start):
    spellings = {"Dr Ames": ["Dr Ames", "DR. AMES", "Ames"], "Dr Boyd": ["Dr Boyd"] * 3}
    _, found, records = start({"Doctor": lambda v: spellings[v.provider][v.patient % 5 % 3]})
    assert len(found.calendars) == 2
    assert all(found.calendar_of_record(each.calendar) for each in records)


@pytest.mark.parametrize("providers", [1, 3])
def test_with_no_provider_the_bookings_give_the_size_of_a_pool(start, providers):
    one = practice(5, ["A"], fill=0.9)
    text, found, _ = start({"Doctor": None}, one.visits * providers)
    assert (found.calendars["main"].providers, found.calendars["main"].slot_minutes) == (
        providers,
        one.slot,
    )
    assert "QUESTION: How many providers" in text


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%Y-%m-%dT00:00:00Z"])
def test_dates_with_no_times_get_office_hours_and_a_question(start, pattern):
    text, found, records = start(
        {"When": lambda v: v.start.strftime(pattern)}, zone=ZoneInfo("America/Denver")
    )
    assert (
        min(each.start for each in records).astimezone(found.zone).date() == VISITS[0].start.date()
    )
    assert set(found.calendars["dr-ames"].hours.values()) == {("08:00-12:00", "13:00-17:00")}
    assert len(found.calendars["dr-ames"].hours) == len(CLINIC.hours["Dr Ames"])
    assert "The export has no times of day" in text


def test_leave_is_no_day_without_demand(start):
    away = [
        v for v in VISITS if v.provider != "Dr Ames" or (v.start.date() - MONDAY).days // 7 != 2
    ]
    _, found, _ = start({}, away)
    week = MONDAY + timedelta(14), MONDAY + timedelta(20)
    assert [len(found.open_days(name, *week)) for name in found.calendars] == [0, 3]


def test_the_odd_booking_does_not_stretch_the_hours(start):
    odd = [v._replace(start=v.start.replace(hour=20)) for v in VISITS[:1]]
    odd += [v._replace(start=v.start + timedelta(6 - v.start.weekday())) for v in VISITS[:3]]
    text, found, _ = start({}, VISITS + odd)
    assert found.calendars == start({})[1].calendars
    assert "Is it open on Sundays too?" in text


@pytest.mark.parametrize(("booked_ahead", "closed"), [(8, ["2024-10-15"]), (2, None)])
def test_an_empty_day_in_a_filling_diary_is_a_coming_holiday(start, booked_ahead, closed):
    today, holiday = date(2024, 10, 14), date(2024, 10, 15)
    days = (MONDAY + timedelta(weeks=week, days=day) for week in range(8) for day in range(5))
    visits = [
        VISITS[0]._replace(
            start=datetime.combine(day, time(9)) + timedelta(minutes=15 * slot),
            status="fulfilled" if day < today else "booked",
        )
        for day in days
        if day != holiday
        for slot in range(12 if day < today else booked_ahead)
    ]
    text, _, _ = start({"Appointment ID": lambda visit: f"A{visit.start:%m%d-%H%M}"}, visits)
    (calendar,) = tomllib.loads(str(text))["calendars"].values()
    assert calendar.get("closed") == closed
    assert ("Is it closed on 2024-10-15?" in str(text)) == bool(closed)
