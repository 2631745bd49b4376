import json
import re
from datetime import UTC, datetime, timedelta

import pytest

from clinicloop.booking.layout import clock
from clinicloop.client import Booking, DayPolicy
from clinicloop.policies.catalog import live_version, load_policy
from clinicloop.settings.file import parse_settings
from clinicloop.visits.queries import load_visits
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.records.store import stored_counts
from tests.clinicloop.histories import QUICK_CLINIC
from tests.conftest import run_clinicloop


def record(day, name="A1", **changes):
    return {"appointment_id": name, "start": f"{day}T08:00", "status": "booked", **changes}


def starts(answer):
    return [slot["start"][11:16] for slot in answer["slots"]]


def test_slots_are_ranked_in_clock_times_within_the_hours(ask, coming_day):
    answer = ask(complaint=" COUGH ", hours=["08:30-09:00", "09:45-10:00"])
    assert (answer["book"], answer["complaint"], answer["channel"]) == (True, "cough", "advance")
    assert sorted(starts(answer)) == ["08:30", "08:45", "09:45"]
    gains = [slot["gain"] for slot in answer["slots"]]
    assert gains == sorted(gains, reverse=True)
    best = answer["slots"][0]
    assert best["start"][:10] == best["date"] == str(coming_day)
    assert best["start"][-6:] in ("-06:00", "-07:00")
    assert (best["expected_wait_minutes"], best["reason"]) == (
        0,
        "First day wanted, 0% booked. Free slot with little or no wait.",
    )
    assert (best["calendar"], best["expected_minutes"]) == ("main", pytest.approx(11, rel=0.1))
    assert ask(hours=["18:00-19:00"])["note"].startswith("No slot is free within those hours")


def test_a_date_with_no_time_is_not_midnight(api, ask, served, coming_day):
    walk_in = {"complaint": "cough", "channel": "walk_in"}
    opens = served.settings.sessions("main", coming_day)[0][0]
    answer = ask(**walk_in, requested_at=str(coming_day))
    assert answer["book"]
    assert answer == ask(**walk_in, requested_at=f"{coming_day}T{clock(opens)}")
    assert not ask(**walk_in, requested_at=f"{coming_day}T00:00")["book"]

    options = "--channel", "walk_in", "--date", str(coming_day), "--at", str(coming_day), "--json"
    told = json.loads(run_clinicloop(served.home, "recommend", "cough", *options).stdout)
    assert told["slots"] == answer["slots"][:5]

    before = datetime.now(UTC).replace(microsecond=0)
    listed = api.get("/v1/openings", params={"at": str(served.settings.today())}).json()
    assert before <= datetime.fromisoformat(listed["at"]) <= datetime.now(UTC)


def test_a_range_ranks_its_days_together(ask, served, coming_day):
    last = served.settings.today() + timedelta(days=6)
    days = served.settings.open_days("main", coming_day, last)
    answer = ask(complaint="cough", until=str(last), limit=999)
    assert [policy["date"] for policy in answer["policies"]] == list(map(str, days))
    alone = {
        slot["start"]: slot["gain"]
        - served.settings.money.delay_cost_per_day * (day - days[0]).days
        for day in days
        for slot in ask(complaint="cough", date=str(day), limit=999)["slots"]
    }
    gains = {slot["start"]: slot["gain"] for slot in answer["slots"]}
    assert gains.keys() == alone.keys()
    # The neighbours move each day's price, which all its slots pay alike.
    for day in map(str, days):
        moved = [gains[start] - alone[start] for start in gains if start.startswith(day)]
        assert moved == pytest.approx([moved[0]] * len(moved), abs=0.021)
        assert abs(moved[0]) < 10
    assert list(gains.values()) == sorted(gains.values(), reverse=True)
    assert ask(complaint="cough", until=str(last), limit=3) == answer | {
        "slots": answer["slots"][:3]
    }


def test_a_window_says_which_days_rest_on_a_stand_in(ask, coming_day):
    assert "no policy yet" not in ask()["note"]
    answer = ask(until=str(coming_day + timedelta(weeks=4)), limit=999)
    assert f"to {coming_day + timedelta(weeks=4)}, so a similar day's stands in" in answer["note"]
    assert {s["policy_date"] for s in answer["slots"]} == {p["date"] for p in answer["policies"]}


def test_a_window_asked_for_in_the_past_keeps_its_days_before_today(ask, served, coming_day):
    today = served.settings.today()
    past = served.settings.open_days("main", today - timedelta(3), today - timedelta(1))[0]
    question = {"date": str(past), "until": str(coming_day), "limit": 999}
    then = ask(**question, requested_at=f"{past - timedelta(1)}T10:00", bookings=[])
    assert min(slot["date"] for slot in then["slots"]) == str(past)
    assert min(slot["date"] for slot in ask(**question)["slots"]) >= str(today)


def test_a_booking_counts_by_when_it_was_asked_for(ask, coming_day):
    booked = {"start": f"{coming_day}T08:00", "complaint": "injury"}
    gains = {
        ask(hours=["08:00-08:15"], bookings=[booked | {"requested_at": f"{asked}T07:00"}])["slots"][
            0
        ]["gain"]
        for asked in (coming_day, coming_day - timedelta(days=60))
    }
    assert len(gains) == 2


def test_bookings_kept_in_memory_follow_every_change(api, ask, served, coming_day):
    later = coming_day + timedelta(weeks=1)
    window = {"until": str(later), "limit": 999}

    def assert_booked(*days):
        given = [{"start": f"{day}T08:00"} for day in days]
        assert ask(**window) == ask(**window, bookings=given)

    assert_booked()
    api.post("/v1/appointments", json=record(coming_day))
    assert_booked(coming_day)
    api.post("/v1/appointments", json=record(later))
    assert_booked(later)
    api.post("/v1/appointments", json=record(later + timedelta(weeks=1)))
    assert_booked()
    file = served.home / "export.csv"
    file.write_text(f"appointment_id,start,status\nB,{coming_day}T08:00,booked\n")
    assert run_clinicloop(served.home, "import", file).returncode == 0
    assert_booked(coming_day)
    withdrawal = run_clinicloop(served.home, "imports", "withdraw", 1, "--reason", "Wrong file")
    assert withdrawal.returncode == 0, withdrawal.stderr
    assert_booked()


def test_a_long_visit_is_told_what_it_would_run_into(served, coming_day):
    policy = load_policy(served, live_version(served, "main", coming_day))
    day = DayPolicy.from_dict(policy.document)
    day.visits["injury"] = day.visits["injury"]._replace(minutes=30)
    slots = day.recommend("injury", bookings=[Booking(day.starts[1], "cough")]).slots
    reasons = {slot.slot: slot.reason for slot in slots}
    assert "run into the next booking" in reasons[1]
    assert "run past closing" in reasons[len(day.starts)]
    assert "run" not in reasons[4]


def test_hours_cut_from_the_settings_are_not_offered(ask, served):
    shorter = re.sub(r'\["08:00.*?\]', '["09:00-09:30"]', QUICK_CLINIC)
    served.settings = parse_settings(shorter)
    assert sorted(starts(ask())) == ["09:00", "09:15"]
    assert starts(ask(hours=["09:15-11:00"])) == ["09:15"]
    assert ask(hours=["08:00-09:00", "10:00-11:00"])["book"] is False


def test_records_may_come_one_a_line(api, coming_day):
    lines = "".join(f"{json.dumps(record(coming_day, name))}\r\n\n" for name in "AB")
    headers = {"content-type": "application/x-ndjson"}
    assert api.post("/v1/appointments", content=lines, headers=headers).json()["stored"] == 2


def test_reported_bookings_count_as_those_given_in_the_request_do(api, ask, coming_day):
    booked = [record(coming_day, name, complaint="injury") for name in "AB"]
    empty = ask(complaint="cough", limit=99)
    assert api.post("/v1/appointments", json=booked).json() == {"stored": 2, "repeated": 0}
    full = ask(complaint="cough", limit=99)
    assert set(starts(empty)) - set(starts(full)) == {"08:00"}
    assert full["slots"][starts(full).index("08:15")]["expected_wait_minutes"] > 10
    assert ask(complaint="cough", limit=99, bookings=booked) == full
    assert ask(complaint="cough", limit=99, bookings=[]) == empty
    api.post("/v1/appointments", json=[each | {"status": "cancelled"} for each in booked])
    assert ask(complaint="cough", limit=99) == empty


def test_a_declined_report_is_demand_and_asking_is_not(api, ask, served, coming_day):
    before = stored_counts(served.warehouse)
    ask(complaint="cough")
    assert stored_counts(served.warehouse) == before
    declined = record(coming_day, status="declined", complaint="cough")
    assert api.post("/v1/appointments", json=declined).json() == {"stored": 1, "repeated": 0}
    assert api.post("/v1/appointments", json=declined).json() == {"stored": 0, "repeated": 1}
    refresh_visits(served)
    assert list(load_visits(served, "main", coming_day, coming_day)["outcome"]) == ["declined"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"status": "maybe"}, "status"),
        ({"start": "soon"}, "start"),
        ({"calendar": "annex"}, "Unknown calendar 'annex'"),
        ({"appointment_id": "a\0b"}, "appointment_id"),
    ],
)
def test_one_wrong_record_stores_none(api, served, coming_day, change, cause):
    before = stored_counts(served.warehouse)
    batch = [record(coming_day), record(coming_day, "A2") | change]
    response = api.post("/v1/appointments", json=batch)
    assert response.status_code == 422
    assert response.json()["detail"].startswith(f"Item 1: {cause}")
    assert stored_counts(served.warehouse) == before


def test_an_hl7_message_is_a_report_too(api, reference):
    message = next(path for path in sorted((reference / "samples").rglob("*.hl7"))).read_bytes()
    headers = {"content-type": "x-application/hl7-v2+er7"}
    assert api.post("/v1/appointments", content=message, headers=headers).json()["stored"] >= 1


def test_requests_on_the_day_get_only_slots_still_to_come(ask, coming_day):
    walk_in = ask(channel="walk_in", requested_at=f"{coming_day}T08:50")
    assert sorted(starts(walk_in)) == ["09:00", "09:15", "09:30"]
    call_in = ask(requested_at=f"{coming_day}T08:50", limit=99)
    assert (call_in["channel"], min(starts(call_in))) == ("call_in", "09:30")
    late = ask(requested_at=f"{coming_day}T13:00")
    assert (late["book"], late["slots"]) == (False, [])


def test_a_new_complaint_and_staff_overrides_are_answered(ask, coming_day):
    odd = [{"start": f"{coming_day}T{clock}"} for clock in ["08:07"] * 5 + ["06:00", "23:30"]]
    answer = ask(complaint="<never seen>", bookings=odd)
    assert answer["complaint"] == "other"
    assert "typical visit" in answer["note"]
    assert "08:00" not in starts(answer)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"complant": "cough"}, "complant: no such field"),
        ({"channel": "fax"}, "channel: Input should be"),
        ({"hours": ["9 to 5"]}, "hours: '9 to 5' is not a span"),
        ({"until": "2001-01-01"}, "until: 2001-01-01 is before date"),
        ({"until": "2199-01-01"}, "until: the window from"),
        ({"calendars": []}, "calendars: List should have at least 1"),
        ({"calendar": "main", "calendars": ["main"]}, "calendars: give either"),
        (
            {"calendars": ["main"], "bookings": [{"start": "2026-03-02T09:00", "calendar": "x"}]},
            "bookings: each needs its calendar",
        ),
        ({"bookings": [{"start": 5}]}, "bookings.0.start: write it as"),
        ({"bookings": [{"start": "0001-01-01T00:00+14:00"}]}, "the year must be"),
    ],
)
def test_a_wrong_question_names_its_field(api, coming_day, change, cause):
    response = api.post("/v1/recommendations", json={"date": str(coming_day), **change})
    assert response.status_code == 422
    assert cause in response.json()["detail"]


def test_bookings_that_are_off_hold_no_slot_however_they_are_spelt(ask, coming_day):
    def slots(*statuses):
        bookings = [{"start": f"{coming_day}T08:00", "status": each} for each in statuses]
        return ask(complaint="cough", bookings=bookings)["slots"]

    assert slots("canceled", "Cancelled", "DNA") == slots() != slots("Confirmed")
