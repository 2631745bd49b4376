from datetime import timedelta

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from clinicloop.dashboard.resources import resources_view
from clinicloop.pipeline.night import run_night
from ingest.records import StageEvent
from tests.clinicloop.api.conftest import client_of
from tests.clinicloop.conftest import sqlite_only
from tests.clinicloop.dashboard.conftest import serving
from tests.clinicloop.flow.days import store
from tests.clinicloop.histories import QUICK_CLINIC, history
from tests.clinicloop.visits.records import MONDAY, booked

pytestmark = sqlite_only

SETTINGS = """
timezone = "America/Denver"
calendars.aster.hours = { mon = ["08:00-12:00"], tue = ["08:00-12:00"] }
calendars.birch.hours = { mon = ["10:00-14:00"], wed = ["08:00-12:00"] }
resources."<b>room" = { hours = { mon = ["08:00-13:00"], tue = ["08:00-13:00"] } }
resources.nurse.count = 2
resources.spare = {}
complaints.procedure.needs = { "<b>room" = 45, nurse = 15 }
complaints.therapy = { group_size = 8, needs = { nurse = "measured" } }
"""


@pytest.fixture
def practice(open_clinic):
    clinic = open_clinic(SETTINGS)
    procedure = {"complaint": "procedure", "calendar": "aster"}
    therapy = {"complaint": "therapy", "calendar": "birch", "booked_minutes": 60}
    store(
        clinic,
        booked("shared", "10:00", **procedure, other_calendars=("birch",)),
        booked("clash", "10:30", **procedure | {"calendar": "birch"}),
        booked("off", "08:00", status="cancelled", **procedure),
        booked("plain", "08:00", calendar="aster"),
        booked("next week", "08:00", MONDAY + timedelta(8), **procedure),
        *(booked(f"member {n}", "12:00", **therapy) for n in range(5)),
    )
    return clinic


def test_each_visit_holds_its_minutes_once(practice):
    room, nurse, spare = resources_view(practice, "aster", {"date": str(MONDAY)})["resources"]
    assert room.by_day[MONDAY] == (90, 300, 15)
    assert room.by_day[MONDAY + timedelta(8)] == (45, 240, 0)
    assert room.by_day[MONDAY + timedelta(2)].share is None
    assert [use.held for use in room.by_hour.values()] == [0, 0, 75, 15, 0]
    assert nurse.by_day[MONDAY] == (15 + 15 + 60, 2 * 360, 0)
    assert nurse.needs == [("procedure", 15, "stated"), ("therapy", None, "assumed")]
    assert spare.needs == []


@pytest.mark.slow
def test_a_night_s_measured_minutes_are_the_ones_held(open_clinic):
    needs = '[resources.room]\n[complaints.injury]\nneeds = { room = "measured" }\n'
    clinic, friday = open_clinic(QUICK_CLINIC + needs), MONDAY - timedelta(3)
    past = list(history(clinic.settings, friday - timedelta(weeks=4), friday))
    stays = [
        StageEvent(stage, each.consult_start + timedelta(minutes=minutes), each.appointment_id)
        for each in past
        if each.consult_start
        for stage, minutes in (("roomed", -5), ("check_out", 47))
    ]
    store(clinic, *past, *stays, booked("A", "08:00", complaint="injury"))
    run_night(clinic, friday)
    (room,) = resources_view(clinic, "main", {"date": str(MONDAY)})["resources"]
    assert room.needs == [("injury", 52, "measured")]
    assert room.by_day[MONDAY].held == 52


def test_the_page_is_only_for_a_clinic_with_resources(clinic):
    with client_of(clinic) as client:
        assert "Resources" not in client.get("/dashboard/today").text
        assert client.get("/dashboard/resources").status_code == 404


@pytest.mark.parametrize("width", [1280, 360])
def test_a_day_is_chosen_from_the_weeks(practice, page, width):
    page.set_viewport_size({"width": width, "height": 800})
    with serving(practice) as url:
        page.goto(f"{url}/dashboard/resources?date={MONDAY}")
        room = page.locator("#resource-1")
        expect(room.locator("h2")).to_have_text("<b>room")
        expect(room.locator(".hours")).to_contain_text("15 min overbooked")
        assert Axe().run(page).violations_count == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        room.get_by_role("link", name="10 Mar").click()
        expect(room.locator(".hours tbody tr").first).to_contain_text("45 of 60")
        page.wait_for_load_state("networkidle")
        assert page.request.get(f"{url}/dashboard/resources?date=soon").status == 400
