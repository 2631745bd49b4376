import json
from datetime import UTC, datetime, timedelta

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from clinicloop.clinic import DEMO_FILE
from clinicloop.flow.following import following
from tests.clinicloop.api.conftest import client_of
from tests.clinicloop.conftest import sqlite_only
from tests.clinicloop.dashboard.conftest import serving
from tests.clinicloop.flow.days import open_now, stay, store
from tests.clinicloop.intake.running import listening
from tests.clinicloop.visits.records import (
    DOCTOR,
    WITH_STAFF,
    WITH_ZONES,
    ZONES,
    booked,
    heartbeats,
    visit,
)

pytestmark = sqlite_only


def test_it_changes_as_messages_reach_the_broker(open_clinic, mosquitto, page):
    clinic = open_clinic(open_now() + ZONES + f'[rfid.staff]\n{DOCTOR} = "main"\n')
    now = datetime.now(UTC)

    def ago(minutes):
        return (now - timedelta(minutes=minutes)).isoformat()

    def reads(tag, reader, since, until):
        seconds = range(60 * until, 60 * since, 4)
        sent = [{"tag": tag, "antenna": 1, "time": ago(s / 60), "rssi": -55} for s in seconds]
        return f"clinic/reads/{reader}", json.dumps(sent)

    record = {"appointment_id": "A204", "start": ago(25), "status": "booked", "tag": "A1B2"}
    arrival = {"appointment_id": "A204", "stage": "check_in", "time": ago(25)}
    waiting, room = page.locator(".waiting"), page.locator(".rooms li")
    with listening(clinic, mosquitto.url), following(clinic), serving(clinic) as url:
        page.goto(f"{url}/dashboard/today")
        page.evaluate("window.sameDocument = true")
        expect(page.locator(".board .notice")).to_contain_text("Not live")

        mosquitto.publish([("clinic/appointments", json.dumps(record | {"complaint": "rash"}))])
        mosquitto.publish([("clinic/stages", json.dumps(arrival)), reads("A1B2", "hall", 25, 3)])
        expect(waiting.locator("tbody tr")).to_contain_text("Checked in")
        expect(page.locator(".pace")).to_contain_text("min behind")
        audit = Axe().run(page)
        assert audit.violations_count == 0, audit.generate_report()

        mosquitto.publish([reads("A1B2", "room", 3, 0), reads(DOCTOR, "room", 2, 0)])
        expect(room).to_contain_text("With provider")
        expect(waiting).to_contain_text("Nobody is waiting")
        assert not [detail for detail in ("A204", "A1B2", "rash") if detail in page.content()]

        mosquitto.publish([("clinic/reads/hall", "connection lost")])
        mosquitto.publish([("clinic/reads/room", "connection lost")])
        expect(room).to_contain_text("Reader silent")
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        expect(page.locator("#lost")).to_be_hidden()
    expect(page.locator("#lost")).to_contain_text("The server cannot be reached")
    assert page.evaluate("window.sameDocument")


def test_the_demo_plays_its_readers_last_day_and_an_outage_is_no_empty_room(open_clinic, page):
    clinic = open_clinic(WITH_STAFF)
    (clinic.home / DEMO_FILE).write_text("{}")
    store(clinic, booked("A", "09:00", tag="A1"), *visit("A1", "09:00", 12))
    store(clinic, *heartbeats("08:00", "09:30"))
    with serving(clinic) as url:
        page.goto(f"{url}/dashboard/today")
        expect(page.locator("h1")).to_contain_text("Mon 2 Mar")
        expect(page.locator(".rooms li")).to_contain_text("With provider")
        page.goto(f"{url}/dashboard/today?at=2026-03-02T09:40")
        expect(page.locator(".notice.bad:visible")).to_contain_text("silent since 09:30")
        expect(page.locator(".waiting")).to_contain_text("Not known")
        page.get_by_role("link", name="Show the present").click()
        expect(page.locator("h1")).to_contain_text("Today")
        page.wait_for_load_state("networkidle")  # or its files are asked of a stopped server


def test_providers_share_the_rooms_and_their_names_stay_text(open_clinic):
    other = '[calendars.other]\ndisplay_name = "<b>Dr B"\nhours = { mon = ["08:00-12:00"] }\n'
    clinic = open_clinic(WITH_ZONES + other)
    store(
        clinic,
        booked("A", "09:00", tag="A1", calendar="other"),
        *stay("A1", "room", "08:59", "09:10"),
    )
    store(clinic, *heartbeats("08:00", "09:30"))
    with client_of(clinic) as client:
        everyone, one = (
            client.get(f"/dashboard/today?at=2026-03-02T09:05&calendar={name}").text
            for name in ("", "main")
        )
    assert (everyone.count('class="board"'), one.count('class="board"')) == (2, 1)
    assert "&lt;b&gt;Dr B, since 08:59" in one
    assert "<b>" not in everyone


def test_a_wrong_time_or_speed_is_refused(clinic):
    with client_of(clinic) as client:
        for query in ("at=soon", "at=2026-03-02T25:00", "at=0001-01-01", "speed=-1", "speed=601"):
            assert client.get(f"/dashboard/today?{query}").status_code == 400
