"""Offers in a practice with rules, blocked time and partners."""

import random
from collections import Counter
from datetime import datetime, time, timedelta

import pytest

from clinicloop.advice.offers import earlier_offers
from clinicloop.settings.file import parse_settings
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment
from solver.diary.dates import DatePolicy
from tests.clinicloop.conftest import PARTNERS

MINUTE, WEEK = timedelta(minutes=1), timedelta(weeks=1)


def at(clinic, day, minutes_after_eight=0):
    return datetime.combine(day, time(8), clinic.settings.zone) + minutes_after_eight * MINUTE


def offers_of(clinic, *calendars):
    now = at(clinic, clinic.settings.today(), 12 * 60)
    return {o.appointment_id: o for name in calendars for o in earlier_offers(clinic, name, now, 0)}


def late(clinic, name, wanted, calendar="aster", complaint="cough", minute=0, **fields):
    """Booked four weeks after the only day that would do."""
    fields |= {"wanted_from": wanted, "wanted_until": wanted}
    start = at(clinic, wanted + 4 * WEEK, minute)
    return Appointment(name, start, "booked", calendar, complaint, **fields)


def test_series_groups_and_fixed_types_stay_where_they_are(partners, tuesday):
    rules = "[complaints]\ninjury.movable = false\nclass.group_size = 6\nlunch.blocks = true"
    partners.settings = parse_settings(PARTNERS + rules)
    records = [
        late(partners, "free", tuesday),
        late(partners, "series", tuesday, minute=30, series_id="S"),
        late(partners, "fixed", tuesday, complaint="injury", minute=60),
        late(partners, "group", tuesday, complaint="class", minute=90),
        late(partners, "block", tuesday, complaint="lunch", minute=150, booked_minutes=15),
    ]
    store_records(partners.warehouse, records)
    assert offers_of(partners, "aster").keys() == {"free"}


def test_a_visit_with_two_providers_moves_only_to_where_both_are_free(partners, tuesday):
    rules = '[complaints.cough]\ncalendars = ["aster"]'  # Birch may still take part.
    partners.settings = parse_settings(PARTNERS + rules)
    joint = late(partners, "joint", tuesday, other_calendars=("birch",), booked_minutes=30)
    away = Appointment("away", at(partners, tuesday), "blocked", "birch", booked_minutes=60)
    busy = Appointment("busy", at(partners, tuesday, 90), "booked", "birch", booked_minutes=90)
    store_records(partners.warehouse, [joint, away, busy])
    assert offers_of(partners, "aster")["joint"].offered == at(partners, tuesday, 60)
    assert "joint" not in offers_of(partners, "birch")
    gap = Appointment("gap", at(partners, tuesday, 75), "booked", "birch", booked_minutes=15)
    store_records(partners.warehouse, [gap])
    assert offers_of(partners, "aster") == {}


def test_two_calendars_are_not_offered_the_same_room(partners, tuesday):
    rules = '[resources.room]\nhours = ["09:00-09:30"]\n[complaints.cough]\nneeds = { room = 30 }'
    partners.settings = parse_settings(PARTNERS + rules)
    store_records(partners.warehouse, [late(partners, n, tuesday, n) for n in ("aster", "birch")])
    (offer,) = offers_of(partners, "aster", "birch").values()
    assert offer.offered == at(partners, tuesday, 60)


@pytest.mark.parametrize("seed", range(6))
def test_all_calendars_offers_together_keep_random_rules(partners, tuesday, seed):
    draw = random.Random(seed)
    latest, cap, rooms = draw.choice([9, 10]), draw.randint(1, 2), draw.randint(1, 2)
    held, kept, release = draw.choice([20, 45]), draw.choice([8, 9, 10]), draw.choice([0, 14])
    partners.settings = settings = parse_settings(f"""{PARTNERS}
        [[calendars.birch.reserved]]
        hours = ["{kept:02}:00-{kept:02}:45"]
        complaints = ["injury"]
        release_days = {release}
        [resources.room]
        count = {rooms}
        [complaints.injury]
        hours = ["08:00-{latest:02}:00"]
        max_per_day = {cap}
        needs = {{ room = {held} }}
        """)
    days, records = settings.open_days("aster", tuesday, tuesday + 6 * WEEK), []
    for day in days:
        for name in settings.calendars:
            for number in range(draw.randint(1, 2) if day < days[6] else 5):
                fields = {"booked_minutes": draw.choice([15, 15, 30, 45]), "wanted_from": tuesday}
                if name == "aster" and draw.random() < 0.2:
                    fields["other_calendars"] = ("birch",)
                start = at(partners, day, 15 * draw.randrange(10))
                status = "blocked" if draw.random() < 0.15 else "booked"
                facts = status, name, draw.choice(["cough", "injury"])
                records.append(Appointment(f"{name}{day}{number}", start, *facts, **fields))
    store_records(partners.warehouse, records)
    offers = offers_of(partners, "aster", "birch")
    moved = [e._replace(start=o.offered) for e in records if (o := offers.get(e.appointment_id))]
    assert len(moved) > 5
    assert {each.complaint for each in moved} == {"cough", "injury"}

    def minutes(record, length=None):
        return {record.start + n * MINUTE for n in range(length or record.booked_minutes)}

    # Whoever says no keeps their old slot, so both count.
    injuries = [e for e in records + moved if (e.complaint, e.status) == ("injury", "booked")]
    in_rooms = Counter(minute for each in injuries for minute in minutes(each, held))
    on_day = Counter((each.calendar, each.start.date()) for each in injuries)
    for one in moved:
        day, whose = one.start.date(), {one.calendar, *(one.other_calendars or ())}
        assert one.status == "booked"
        assert max(minutes(one)) < at(partners, day, 180)
        for other in records + moved:
            if other is not one and whose & {other.calendar, *(other.other_calendars or ())}:
                assert minutes(one).isdisjoint(minutes(other))
        if one.complaint == "injury":
            assert one.start.hour < latest
            assert on_day[one.calendar, day] <= cap
            assert max(in_rooms[minute] for minute in minutes(one, held)) <= rooms
        elif "birch" in whose and (day - settings.today()).days > release:
            assert not any(each.hour == kept and each.minute < 45 for each in minutes(one))


def test_the_work_grows_in_proportion_to_the_bookings(partners, tuesday, monkeypatch):
    weighed, appraise = [], DatePolicy.appraise
    counted = lambda *given, **named: weighed.append(1) or appraise(*given, **named)  # noqa: E731
    monkeypatch.setattr(DatePolicy, "appraise", counted)
    records = [
        Appointment(f"{day}{slot}", at(partners, day, 15 * slot), "booked", "aster", "cough")
        for day in partners.settings.open_days("aster", tuesday, tuesday + 48 * WEEK)
        for slot in range(10)
    ]
    records = [each._replace(wanted_from=each.start.date() - 4 * WEEK) for each in records]
    work = []
    for count in (240, 960):
        store_records(partners.warehouse, records[:count])
        weighed.clear()
        assert len(offers_of(partners, "aster")) > count / 20
        work.append(len(weighed))
    assert work[1] < 4.5 * work[0]
