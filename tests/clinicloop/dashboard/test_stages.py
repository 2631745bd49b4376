"""The Stages page in Chromium, and the same figures from `clinicloop estimate`."""

from datetime import timedelta

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from benchmarks.stage_accuracy import FIRST, busy_clinic
from clinicloop.clinic import Clinic
from clinicloop.pipeline import steps
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.records import appointment_records, stage_events
from clinicloop.warehouse.records.store import store_records
from tests.clinicloop.dashboard.conftest import ODD_COMPLAINT, serving
from tests.clinicloop.dashboard.test_pages import NARROW, fits_the_screen, tile
from tests.conftest import run_clinicloop

LAST = FIRST + timedelta(days=11)


@pytest.fixture(scope="module")
def timed(tmp_path_factory):
    home, days = tmp_path_factory.mktemp("timed"), simulate(busy_clinic(), FIRST, LAST)
    (home / "clinic.toml").write_text(settings_text(busy_clinic(), readers=False))
    records = [
        each._replace(complaint=ODD_COMPLAINT) if each.complaint == "cough" else each
        for each in appointment_records(days)
    ]
    with Clinic.open(home) as clinic:
        store_records(clinic.warehouse, [*records, *stage_events(days)])
        steps.update_visits(clinic, LAST)
        steps.fit_estimates(clinic, "main", LAST)
        yield clinic


def test_the_page_shows_the_estimated_stages_on_a_desk_and_a_phone(page, timed):
    stages = latest_estimate(timed, "main").stages
    physical = [*stages.by_complaint()["physical"].values()]
    with serving(timed) as url:
        page.goto(f"{url}/dashboard/complaints?complaint=physical")
        figures = page.get_by_role("row", name="Physical").locator(".figure")
        expect(figures).to_have_text([f"{each:.1f}" for each in (*physical, sum(physical))])
        page.get_by_role("link", name="Stages page").click()
        expect(figures).to_have_text([f"{each:.1f}" for each in (*physical, sum(physical))])
        expect(tile(page, "Turnaround")).to_contain_text(f"{stages.turnaround.mean.value:.1f} min")
        expect(tile(page, "check in")).to_contain_text(
            f"{-stages.lateness.mean.value:.1f} min early"
        )
        bars = page.get_by_role("row", name="Physical").locator("i").all()
        widths = [bar.bounding_box()["width"] for bar in bars]
        assert widths[0] / widths[1] == pytest.approx(physical[0] / physical[1], rel=0.03)
        audit = Axe().run(page)
        assert audit.violations_count == 0, audit.generate_report()
        page.set_viewport_size(NARROW)
        expect(page.locator("main")).to_contain_text(ODD_COMPLAINT)
        assert page.locator("#odd").count() == 0
        assert fits_the_screen(page)


def test_the_page_says_what_it_lacks(page, troubled_url):
    for calendar, words in (
        ("main", "Too few check-ins"),
        ("bare", "Too few visits have been timed"),
        ("room-2", "No visits yet"),
    ):
        page.goto(f"{troubled_url}/dashboard/stages?calendar={calendar}")
        expect(page.locator("main")).to_contain_text(words)


def test_the_command_prints_the_same_stages(timed):
    stages = latest_estimate(timed, "main").stages
    printed = run_clinicloop(timed.home, "estimate", "--through", LAST).stdout
    row = next(line.split() for line in printed.splitlines() if "at 09:00" in line)
    assert row[2:-1] == [f"{minutes:.1f}" for minutes in stages.by_hour()[9].values()]
    assert f"Turnaround between visits takes {stages.turnaround.mean.value:.1f}" in printed
