import json
from datetime import datetime, time, timedelta

import pytest

from clinicloop.advice.offers import earlier_offers
from clinicloop.advice.recommending import LivePolicies, advise, stored_bookings
from clinicloop.advice.usual_windows import UsualWindows
from clinicloop.booking.requests import Request
from clinicloop.settings.file import parse_settings
from clinicloop.warehouse.records.store import store_records, stored_counts
from ingest.records import Appointment
from tests.clinicloop.advice.test_asking import command
from tests.clinicloop.api.conftest import client_of
from tests.clinicloop.histories import QUICK_CLINIC


@pytest.fixture
def now(served):
    """After closing, so that no answer depends on the hour at which the tests run."""
    return datetime.combine(served.settings.today(), time(20), served.settings.zone)


def booking(now, name, day, slot=0, complaint="cough", **fields):
    start = datetime.combine(day, time(8), now.tzinfo) + timedelta(minutes=15 * slot)
    fields = {"requested_at": now - timedelta(days=1), "complaint": complaint} | fields
    return Appointment(name, start, "booked", **fields)


def gain_of(clinic, now, record, start):
    """Of giving it that slot, with no other date to choose, beside all the other bookings."""
    day = start.date()
    others = stored_bookings(clinic, "main", day, day)
    others = {"main": [each for each in others if each.start != record.start]}
    request = Request(record.complaint, record.wanted_from, requested_at=now)
    slots = LivePolicies(clinic, ["main"], day, day).advise(request, others).answer.slots
    return next(slot.gain for slot in slots if slot.start == start)


def test_an_offer_gains_the_new_place_less_the_old_and_moves_nothing(served, now, coming_day):
    late = booking(now, "A", coming_day + timedelta(weeks=3), 3, wanted_from=coming_day)
    store_records(served.warehouse, [late])
    before = stored_counts(served.warehouse)
    with client_of(served) as api:
        answer = api.get("/v1/offers/main", params={"at": now.isoformat()}).json()
        assert api.get("/v1/offers/main?min_gain=1000").json()["offers"] == []
        assert api.get("/v1/offers/annex").status_code == 404
    (offer,) = answer["offers"]
    to = datetime.fromisoformat(offer["to"])
    assert (offer["appointment_id"], offer["from"]) == ("A", late.start.isoformat())
    assert coming_day <= to.date() < late.start.date()
    expected = gain_of(served, now, late, to) - gain_of(served, now, late, late.start)
    assert offer["gain"] == pytest.approx(expected, abs=0.02)
    assert json.loads(command(served.home, "offers", "--at", now.isoformat(), "--json")) == answer
    assert f"{to:%a %Y-%m-%d %H:%M}" in command(served.home, "offers", "--at", now.isoformat())
    assert stored_counts(served.warehouse) == before


def test_all_offers_can_be_taken_together(served, now, coming_day):
    days = served.settings.open_days("main", coming_day, coming_day + timedelta(weeks=3))
    records = {
        f"{day}-{slot}": booking(
            now, f"{day}-{slot}", day, slot, ("cough", "injury")[slot % 3 == 0], wanted_from=days[0]
        )
        for number, day in enumerate(days)
        for slot in range(8)
        if number > 2 or slot % 4 == 0
    }
    store_records(served.warehouse, list(records.values()))
    offers = earlier_offers(served, "main", now)
    assert len(offers) > 10
    assert [each.gain for each in offers] == sorted((each.gain for each in offers), reverse=True)
    assert len({each.appointment_id for each in offers}) == len(offers)
    targets = {each.offered for each in offers}
    assert len(targets) == len(offers)
    assert targets.isdisjoint(each.start for each in records.values())
    moved = [records[each.appointment_id]._replace(start=each.offered) for each in offers]
    store_records(served.warehouse, moved)
    for record in moved:
        day = record.start.date()
        held = stored_bookings(served, "main", day, day)
        others = {"main": [each for each in held if each.start != record.start]}
        assert len(others["main"]) == len(held) - 1
        asked = {"complaint": record.complaint, "requested_at": now, "bookings": others}
        slots = advise(served, "main", day, day, **asked).answer.slots
        assert next(s for s in slots if s.start == record.start).expected_wait_minutes < 15


def test_no_offer_is_before_its_window(served, now, coming_day):
    served.settings = parse_settings(f"{QUICK_CLINIC}[complaints.review]\nnot_before_days = 150")
    far, soon = coming_day + timedelta(weeks=26), coming_day + timedelta(weeks=2)
    records = [
        booking(now, "stated", far, 0, wanted_from=far - timedelta(weeks=2)),
        booking(now, "by settings", far, 2, "review"),
        booking(now, "unexplained", far, 4),
        booking(now, "undated", far, 6, requested_at=None),
        booking(now, "as wanted", soon, 0, wanted_from=soon),
        booking(now, "usual", soon, 4),
    ]
    store_records(served.warehouse, records)
    offered = {o.appointment_id: o.offered.date() for o in earlier_offers(served, "main", now, 0)}
    assert offered.keys() == {"stated", "by settings", "usual"}
    assert offered["stated"] >= far - timedelta(weeks=2)
    assert offered["by settings"] >= now.date() + timedelta(days=149)


def test_an_offer_for_today_leaves_time_to_come(served, coming_day):
    now = datetime.combine(coming_day, time(8, 50), served.settings.zone)
    late = coming_day + timedelta(weeks=1)
    record = booking(now, "A", late, wanted_from=coming_day, wanted_until=coming_day)
    store_records(served.warehouse, [record])
    (offer,) = earlier_offers(served, "main", now, 0)
    assert offer.offered.date() == coming_day
    assert offer.offered >= now + timedelta(minutes=served.settings.booking.call_in_notice_minutes)


def test_a_review_whose_window_is_only_guessed_is_left_where_it_is(served, monkeypatch):
    def estimate_with(assumed):
        window = {"first": 169, "last": 196, "walk_in": False, "share": 1}
        return {"complaints": {"review": {"windows": [window], "windows_assumed": assumed}}}

    for assumed, first_day in ((True, None), (False, 169)):
        stored = estimate_with(assumed)
        monkeypatch.setattr("clinicloop.advice.usual_windows.get_document", lambda *_, s=stored: s)
        assert UsualWindows(served, "main").first_day("review", 182) == first_day
