import shutil
import socket
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, time, timedelta

import pytest
import uvicorn
from playwright.sync_api import expect, sync_playwright

from clinicloop.api.app import create_app
from clinicloop.clinic import Clinic
from clinicloop.common.messages import Message
from clinicloop.pipeline.night import run_night
from clinicloop.warehouse.policies.nights import record_night
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment
from tests.clinicloop.histories import history
from tests.conftest import require_program
from tests.servers.process import wait_until

PAGES = [
    "/",
    *(f"/dashboard/{name}" for name in ("policy", "complaints", "waits", "booking", "system")),
]
ODD_COMPLAINT = '<b id=odd>fever</b> & "chills" \'/?#%</script> ' + "頭痛" * 25

_HUNDRED_CALENDARS = """
timezone = "Pacific/Auckland"
horizon_days = 7
solver = { effort = 0.02 }
zones.room = { kind = "exam_room", antennas = ["unplugged"], calendar = "room-99" }
calendars.main = { providers = 2, hours = { mon = ["08:00-11:00"] } }
calendars.bare = { slot_minutes = 60, hours = { mon = ["08:00-10:00"] } }
""" + "".join(f'calendars.room-{n}.hours.mon = ["08:00-09:00"]\n' for n in range(2, 100))

expect.set_options(timeout=60_000)


@contextmanager
def serving(clinic):
    server = uvicorn.Server(uvicorn.Config(create_app(clinic), log_config=None, ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            wait_until(lambda: server.started, "the server")
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = server.force_exit = True
            thread.join()


@pytest.fixture(scope="package")
def healthy(published_home, tmp_path_factory):
    home = shutil.copytree(published_home, tmp_path_factory.mktemp("healthy") / "home")
    with Clinic.open(home) as clinic:
        yield clinic


@pytest.fixture(scope="package")
def healthy_url(healthy):
    with serving(healthy) as url:
        yield url


def make_trouble(home):
    """`main` has an odd complaint and a held night, `bare` one plain record, the rest nothing."""
    (home / "clinic.toml").write_text(_HUNDRED_CALENDARS)
    with Clinic.open(home) as clinic:
        settings = clinic.settings
        today = settings.today()
        yesterday = today - timedelta(days=1)
        records = [
            each._replace(complaint=ODD_COMPLAINT, diagnosis=each.diagnosis and ODD_COMPLAINT)
            if each.complaint == "cough"
            else each
            for each in history(settings, yesterday - timedelta(weeks=8), yesterday)
        ]
        monday = today + timedelta(days=-today.weekday() % 7)
        nine = datetime.combine(monday, time(9), settings.zone).astimezone(UTC)
        records.append(Appointment("next", nine, "booked", "main", ODD_COMPLAINT))
        records.append(Appointment("only", records[-2].start, "booked", "bare"))
        store_records(clinic.warehouse, records)
        for night in run_night(clinic, yesterday, calendars=["main", "bare"]):
            assert night.error is None
        with clinic.warehouse.write() as connection:
            reasons = [Message.of(f"No-shows for {ODD_COMPLAINT} tripled.")]
            record_night(connection, "main", yesterday, "held", reasons=reasons)


@pytest.fixture(scope="package")
def troubled(built_once, tmp_path_factory):
    home = tmp_path_factory.mktemp("troubled") / "home"
    with Clinic.open(shutil.copytree(built_once("troubled", make_trouble), home)) as clinic:
        yield clinic


@pytest.fixture(scope="package")
def troubled_url(troubled):
    with serving(troubled) as url:
        yield url


@pytest.fixture(scope="package")
def browser():
    chromium = require_program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    """Fails its test on any script error, blocked content, missing file or outside request."""
    faults = []

    def note_request(request):
        if not request.url.startswith("http://127.0.0.1:"):
            faults.append(request.url)

    def note_message(message):
        # The browser logs a refused page or call too; tests that cause one check it themselves.
        refused = "Failed to load" in message.text and "/static/" not in message.location["url"]
        # A test may stop its server while the browser is still fetching the icon.
        if message.type == "error" and not refused and "CONNECTION_REFUSED" not in message.text:
            faults.append(message.text)

    with browser.new_context(timezone_id="Asia/Tokyo") as context:
        context.set_default_timeout(60_000)
        page = context.new_page()
        page.on("request", note_request)
        page.on("console", note_message)
        page.on("pageerror", lambda error: faults.append(error))
        yield page
    assert faults == []
