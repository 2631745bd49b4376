"""Advice for a group practice, as a clerk would check it."""

import json
from datetime import date, datetime, time, timedelta

import pytest

from clinicloop.advice.recommending import advise
from clinicloop.booking.day import DayPolicy
from clinicloop.client import Booking, Client, ClientError
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import horizon_versions, load_policy
from clinicloop.settings.calendars import CalendarSettings
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment
from tests.clinicloop.advice.practice import (
    NAMES,
    SETTINGS,
    make_practice,
    monday_in,
    serving,
    set_rules,
)
from tests.clinicloop.advice.test_asking import command
from tests.clinicloop.api.conftest import client_of
from tests.clinicloop.conftest import FIRST, THROUGH, sqlite_only
from tests.clinicloop.histories import QUICK_CLINIC, store_history


class Desk:
    """Asks about a Monday that is open from 08:00 to 10:00, and from 10:30 to 12:00."""

    def __init__(self, clinic, api):
        self.clinic, self.api, self.day, self._stored = clinic, api, monday_in(clinic, 3), 0

    def later(self, days):
        return str(self.day + timedelta(days))

    def store(self, start, complaint="cough", *, days=0, calendar="main", **more):
        self._stored += 1
        record = {"appointment_id": str(self._stored), "start": f"{self.later(days)}T{start}"}
        record |= {"status": "booked", "complaint": complaint, "calendar": calendar} | more
        assert self.api.post("/v1/appointments", json=record).status_code == 200

    def post(self, complaint="cough", **question):
        usual = {"date": str(self.day), "complaint": complaint, "limit": 999}
        return self.api.post("/v1/recommendations", json=usual | question)

    def ask(self, complaint="cough", **question):
        response = self.post(complaint, **question)
        assert response.status_code == 200, response.text
        return response.json()

    def slots(self, complaint="cough", **question):
        answer = self.ask(complaint, **{"calendar": "main"} | question)
        return {each["start"][11:16]: each for each in answer["slots"]}


@pytest.fixture
def desk(served):
    with client_of(make_practice(served)) as api:
        yield Desk(served, api)


@sqlite_only
@pytest.mark.usefixtures("compiled")
def test_the_inside_of_a_long_booking_is_not_free(open_clinic):
    hours = ", ".join(f'{day} = ["09:00-12:00"]' for day in ("mon", "tue", "wed", "thu", "fri"))
    clinic = open_clinic(
        'timezone = "UTC"\nhorizon_days = 7\n[solver]\neffort = 0.02\n'
        f"[calendars.main]\nslot_minutes = 30\nhours = {{ {hours} }}"
    )
    through, day = date(2026, 3, 4), date(2026, 3, 10)

    def record(day, minutes_in, status, minutes):
        start = datetime.combine(day, time(9), clinic.settings.zone) + timedelta(minutes=minutes_in)
        return Appointment(str(start), start, status, complaint="review", booked_minutes=minutes)

    past = clinic.settings.open_days("main", through - timedelta(13), through)
    records = [record(each, 30 * n, "fulfilled", 30) for each in past for n in range(4)]
    store_records(clinic.warehouse, [*records, record(day, 0, "booked", 120)])
    run_night(clinic, through)
    slots = advise(clinic, "main", day, day, complaint="review").answer.slots
    free = {f"{each.start:%H:%M}" for each in slots if "Free slot" in each.reason}
    assert (
        free == {f"{each.start:%H:%M}" for each in slots if each.recommended} == {"11:00", "11:30"}
    )
    assert all("67% booked" in each.reason for each in slots)


@sqlite_only
@pytest.mark.usefixtures("compiled")
def test_far_dates_are_priced_as_usual_though_the_horizon_ends_in_leave(open_clinic):
    settings = QUICK_CLINIC.replace("horizon_days = 7", "horizon_days = 21")
    clinic = open_clinic(f"{settings}[complaints.cough]\ntarget_days = 14")
    store_history(clinic, FIRST, THROUGH)
    leave = datetime.combine(date(2026, 3, 23), time(), clinic.settings.zone)
    store_records(clinic.warehouse, [Appointment("away", leave, "blocked", booked_minutes=7200)])
    run_night(clinic, THROUGH)
    first, asked = date(2026, 5, 4), datetime(2026, 4, 27, 9)
    answer = advise(
        clinic, "main", first, first + timedelta(13), complaint="cough", requested_at=asked
    ).answer
    assert max(each.policy_date for each in answer.slots) < leave.date()
    # The two Mondays are alike but for haste, and for a little in their prices.
    best = {each.start.date(): each.gain for each in reversed(answer.slots)}
    visit = load_policy(clinic, horizon_versions(clinic, "main")[0]).visits["cough"]
    assert best[first] - best[first + timedelta(7)] > visit.cost_of_haste(6) > 0


def test_blocked_time_is_no_capacity_and_a_near_usual_length_is_usual(desk):
    desk.store("08:00", booked_minutes=17)
    given = [{"start": f"{desk.day}T08:00", "complaint": "cough"}]
    assert desk.slots()["09:00"]["gain"] == desk.slots(bookings=given)["09:00"]["gain"]
    desk.store("10:30", status="blocked", booked_minutes=90)
    for slots in (
        desk.slots(bookings=given * 2),
        desk.slots(bookings=[given[0] | {"booked_minutes": 30}]),
    ):
        assert max(slots) == "09:45"
        assert "25% booked" in slots["09:00"]["reason"]


def test_half_a_day_of_leave_is_named_to_a_patient_who_wants_those_hours(desk):
    desk.store("10:30", status="blocked", booked_minutes=90)
    late = {"calendar": "main", "hours": ["10:30-12:00"]}
    assert desk.ask(**late)["note"].startswith(
        f"That time is blocked. Calendar main is away on Monday {desk.day} from 10:30 to 12:00."
    )
    assert desk.ask(**late | {"hours": ["09:30-12:00"]})["book"]
    assert desk.ask(**late | {"calendar": None})["slots"][0]["calendar"] != "main"
    assert "within those hours" in desk.ask(**late | {"hours": ["18:00-19:00"]})["note"]


def test_not_even_an_always_accepted_visit_is_put_inside_an_all_day_booking(desk, monkeypatch):
    desk.store("08:00", "sick", booked_minutes=240)
    for version in horizon_versions(desk.clinic, "main"):
        visits = load_policy(desk.clinic, version).visits
        monkeypatch.setitem(visits, "cough", visits["cough"]._replace(always_accept=True))
    assert not desk.ask(calendar="main")["book"]
    asked = {"date": desk.day, "until": desk.later(2), "calendar": "main", "complaint": "cough"}
    listed = desk.api.get("/v1/openings", params=asked).json()["openings"]
    assert {each["start"][:10] for each in listed} == {desk.later(2)}


def test_a_request_takes_its_own_length(desk):
    desk.store("08:45")
    usual, long = desk.slots(), desk.slots(minutes=60)
    assert sorted(long) == ["08:00", "08:15", "08:30", "08:45", "09:00", "10:30", "10:45", "11:00"]
    assert long["09:00"]["end"][11:16] == "10:00"
    assert long["09:00"]["expected_minutes"] == pytest.approx(
        4 * usual["09:00"]["expected_minutes"]
    )
    assert ("Free" in usual["08:15"]["reason"], "Double" in long["08:15"]["reason"]) == (True, True)
    assert "No session has 150 min left" in desk.ask(minutes=150)["note"]


def test_another_provider_costs_the_chance_of_coming_times_the_setting(desk):
    set_rules(desk.clinic, "[complaints.cough]\nother_provider_cost = 40")
    plain, loyal = (desk.slots(usual_calendar=name)["09:00"] for name in (None, "birch"))
    assert 0.7 * 40 < plain["gain"] - loyal["gain"] < 0.97 * 40
    assert loyal["reason"].endswith("Not the usual provider.")
    best = desk.ask(usual_calendar="Birch")["slots"][0]
    assert (best["calendar"], best["reason"].endswith("With the usual provider.")) == (
        "birch",
        True,
    )


def test_by_default_all_who_see_the_type_are_searched(desk, monkeypatch):
    def searched(complaint, **question):
        return {each["calendar"] for each in desk.ask(complaint, **question)["slots"]}

    set_rules(desk.clinic, '[complaints.injury]\ncalendars = ["birch", "cedar"]')
    assert (searched("cough"), searched("injury")) == ({*NAMES}, {"birch", "cedar"})
    barred = desk.ask("injury", calendar="main")
    assert (barred["book"], barred["slots"]) == (False, [])
    assert (
        barred["note"] == "Calendar main does not see this visit type; it is for birch and cedar."
    )
    for version in horizon_versions(desk.clinic, "cedar"):
        policy = load_policy(desk.clinic, version)
        never = policy.plan.model_copy(update={"never_sees": ("cough",)})
        for each in (policy, policy.standing_in_on(desk.day)):
            monkeypatch.setattr(each, "plan", never)
    assert searched("cough") == {"main", "birch"}
    assert searched("cough", calendars=list(NAMES)) == {*NAMES}


def test_the_note_names_the_rule_that_leaves_nothing(desk):
    set_rules(desk.clinic, "[complaints.injury]\nmax_per_day = 1")
    desk.store("08:00", "injury")
    answer = desk.ask("injury", calendar="main")
    assert answer["slots"] == []
    assert "the day already has its 1 of this visit type" in answer["desk_note"]
    for aside in ("complaints.injury.max_per_day", "stands in"):
        assert (aside in answer["note"], aside in answer["desk_note"]) == (True, False)


def test_a_room_is_held_by_a_calendar_that_is_not_asked_for(desk):
    set_rules(desk.clinic, "[resources.room]\n[complaints.injury]\nneeds = { room = 60 }")
    desk.store("08:00", "injury", calendar="birch")
    assert min(desk.slots("injury")) == min(desk.slots("injury", bookings=[])) == "09:00"
    moved = {"start": f"{desk.day}T08:30", "complaint": "injury", "calendar": "birch"}
    assert min(desk.slots("injury", bookings=[moved])) == "09:30"


def test_a_group_session_is_one_visit_and_is_filled_first(desk):
    set_rules(desk.clinic, "[complaints.therapy]\ngroup_size = 3\nmax_per_day = 1")
    for _ in range(2):
        desk.store("08:40", "therapy", booked_minutes=63)
    best = desk.ask("therapy")["slots"][0]
    assert (best["start"][11:16], best["end"][11:16], best["places_left"]) == ("08:40", "09:43", 1)
    assert "30% booked. Group session with 1 place left." in best["reason"]
    desk.store("08:40", "therapy", booked_minutes=63)
    assert desk.slots("therapy") == {}


def test_a_series_has_only_times_that_every_week_can_give(desk):
    series = {"visits": 3, "every_days": 7}
    desk.store("08:00", days=14, status="blocked", booked_minutes=120)
    desk.store("11:00", days=7, booked_minutes=60)
    slots = desk.slots(series=series)
    assert (min(slots), slots["11:15"]["recommended"]) == ("10:30", False)
    alone = [desk.slots(date=desk.later(days))["10:30"] for days in (0, 7, 14)]
    assert [each["start"] for each in slots["10:30"]["repeats"]] == [e["start"] for e in alone[1:]]
    assert slots["10:30"]["gain"] == pytest.approx(sum(each["gain"] for each in alone), abs=0.02)
    (desk.clinic.home / "clinic.toml").write_text(SETTINGS)
    options = ["--date", desk.day, "--calendar", "main", "--visits", 3, "--top", 99, "--json"]
    printed = json.loads(command(desk.clinic.home, "recommend", "cough", *options))
    assert printed["slots"] == list(slots.values())
    desk.store("00:00", days=7, status="blocked")
    assert f"no slot on {desk.later(7)}" in desk.ask(calendar="main", series=series)["note"]


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ({"series": {"visits": 27, "every_days": 7}}, "2 to 26 visits"),
        ({"series": {"visits": 6, "every_days": 0}}, "at least a day apart"),
        ({"series": {"visits": 6, "every_days": 7}, "channel": "walk_in"}, "one visit"),
        ({"minutes": 0}, "minutes: give a number"),
        ({"usual_calendar": "oak"}, "there is no calendar 'oak'"),
        ({"bookings": [{"start": "2026-03-02T08:00"}]}, "each needs its calendar"),
        ({"bookings": [{"start": "2026-03-02T08:00", "booked_minutes": -5}]}, "booked_minutes"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused(desk, question, cause):
    response = desk.post(**question)
    assert (response.status_code, cause in response.json()["detail"]) == (422, True)


def test_a_walk_in_is_given_the_next_slots_beyond_the_limit(desk):
    desk.store("09:00", status="blocked", booked_minutes=60)
    asked = {"channel": "walk_in", "requested_at": f"{desk.day}T09:01", "bookings": []}
    answer = desk.ask(calendar="main", **asked)
    assert [each["start"][11:16] for each in answer["slots"]] == ["10:30", "10:45", "11:00"]
    assert all(each["beyond_limit"] and not each["recommended"] for each in answer["slots"])
    assert "in 89 min. Beyond the 45 min limit" in answer["slots"][0]["reason"]
    assert "The next today is at 10:30" in answer["note"]
    assert not any(each["beyond_limit"] for each in desk.ask(**asked)["slots"])


def test_a_walk_in_waits_from_arrival(desk):
    def slots(cost):
        set_rules(desk.clinic, f"[money]\nwait_cost_per_minute = {cost}")
        held = [
            {"start": f"{desk.day}T{each}", "complaint": "cough"} for each in ("08:15", "08:45")
        ]
        return desk.slots(channel="walk_in", requested_at=f"{desk.day}T08:06", bookings=held)

    costed, free = slots(1), slots(0)
    lost = [free[each]["gain"] - costed[each]["gain"] for each in ("08:30", "08:45")]
    comes = lost[0] / 24
    assert 0.75 < comes <= 1
    assert lost[1] == pytest.approx(39 * comes, abs=0.02)
    assert list(costed).index("08:30") < list(costed).index("08:45")


@pytest.mark.parametrize(
    ("channel", "clock", "first", "last"),
    [("call_in", "07:00", "08:00", "11:45"), ("call_in", "07:40", "08:15", "11:45"),
     ("walk_in", "07:25", "08:00", "08:00")],
)  # fmt: skip
def test_notice_and_the_limit_count_real_minutes_before_opening(desk, channel, clock, first, last):
    slots = desk.slots(channel=channel, requested_at=f"{desk.day}T{clock}", bookings=[])
    assert (min(slots), max(slots)) == (first, last)


def test_leave_names_its_own_dates_the_next_open_day_and_who_is_in(desk):
    desk.store("00:00", status="blocked", booked_minutes=12 * 1440)
    answer = desk.ask(calendar="main", date=desk.later(2), until=desk.later(4), bookings=[])
    assert (answer["slots"], answer["absences"][0]["next_open"]) == ([], desk.later(14))
    away = (
        f"Calendar main is away from Monday {desk.day} to Friday {desk.later(11)}; "
        f"the next open day is Monday {desk.later(14)}. Calendars birch and cedar are in."
    )
    assert answer["note"] == away
    assert desk.ask(usual_calendar="main")["desk_note"] == f"Offer the first slot. {away}"
    closure = f'[calendars.birch.dates]\n"{desk.day}..{desk.later(4)}" = {{ hours = [] }}'
    set_rules(desk.clinic, closure)
    refusal = desk.post(calendar="birch", date=desk.later(2))
    assert refusal.status_code == 404
    assert refusal.json()["detail"] == (
        f"Calendar birch is closed from Monday {desk.day} to Friday {desk.later(4)}; "
        f"the next open day is Monday {desk.later(7)}. Calendar cedar is in."
    )


def test_a_reader_that_knows_no_rotas_is_given_their_dates(desk):
    rota = f'rule = "FREQ=WEEKLY;INTERVAL=2;BYDAY=MO"\nfrom = {desk.day}\nhours = []'
    set_rules(desk.clinic, f"[[calendars.main.repeats]]\n{rota}")
    listed = desk.api.get("/v1/calendars").json()["calendars"][0]
    released = CalendarSettings.model_validate({name: listed[name] for name in ("hours", "dates")})
    is_open = [bool(released.opening(desk.day + timedelta(weeks=n)).sessions) for n in range(4)]
    assert is_open == [False, True, False, True]


def test_a_clients_policy_keeps_todays_rules_and_a_file_those_of_its_night(desk, coming_day):
    def starts(policy):
        held = [Booking(policy.starts[0], "cough", booked_minutes=30)]
        return sorted(f"{s.start:%H:%M}" for s in policy.recommend("cough", bookings=held).slots)

    rules = {"hours": ["08:00-09:15"], "may_overlap": False}
    set_rules(desk.clinic, '[complaints.cough]\nhours = ["08:00-09:15"]\nmay_overlap = false')
    desk.store("08:45", days=(coming_day - desk.day).days, status="blocked", booked_minutes=10)
    with serving(desk.clinic) as url:
        client = Client(url)
        policy = client.policy("main", coming_day)
        with pytest.raises(ClientError, match=f"the next open day is Wednesday {desk.later(2)}"):
            client.recommend(None, desk.later(1), "cough", bookings=[])
    assert starts(policy) == ["08:30", "09:00"]
    document = json.loads(json.dumps(policy.document))
    document["provenance"]["settings"]["complaints"] = {"cough": rules}
    assert starts(DayPolicy.from_dict(document)) == ["08:30", "08:45", "09:00"]


def test_where_visits_may_not_overlap_the_middle_of_a_free_stretch_ranks_lower(desk):
    def gains():
        return {start: each["gain"] for start, each in desk.slots().items()}

    desk.store("09:00")
    before = gains()
    set_rules(desk.clinic, "[complaints.cough]\nmay_overlap = false")
    after = gains()
    lower = {start for start in after if after[start] < before[start]}
    assert lower == {"08:15", "08:30", "09:30", "10:45", "11:00", "11:15", "11:30"}
    assert all(after[start] > 0 for start in lower if before[start] > 0)
