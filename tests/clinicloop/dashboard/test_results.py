"""The Results page in Chromium."""

import re
import shutil

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from clinicloop.clinic import Clinic
from tests.clinicloop.dashboard.conftest import serving
from tests.clinicloop.results.pilots import LIVE, live_pilots

IN_THE_HEADLINE = {
    "patients_seen": r"([\d.]+) (more|fewer) patients seen",
    "revenue": r"\$([\d,]+) (more|less) revenue",
    "wait_minutes": r"waits ([\d.]+) minutes (longer|shorter)",
    "overtime_minutes": r"([\d.]+) minutes (more|less) overtime",
    "days_to_visit": r"visits ([\d.]+) days (later|sooner)",
}


def number(text):
    return float(re.sub(r"[^\d.-]", "", text.replace("\N{MINUS SIGN}", "-")))


def test_the_headline_says_what_the_table_does(page, built_once, tmp_path):
    home = shutil.copytree(built_once("pilots", live_pilots) / "live", tmp_path / "home")
    with Clinic.open(home) as clinic, serving(clinic) as url:
        with clinic.warehouse.write() as connection:  # So that the gain is plain in a few weeks.
            connection.exec_driver_sql(
                f"UPDATE visits SET revenue = 3 * revenue WHERE day >= '{LIVE}'"
            )
        page.set_viewport_size({"width": 320, "height": 640})
        page.goto(f"{url}/dashboard/results")
        expect(page.locator("#verdict h2")).to_have_text("The advice has helped.")
        expect(page.locator("#score .state")).to_have_text("Better")
        said = page.inner_text("#verdict p")
        change, interval = (page.inner_text(f"#score td {part}") for part in ("strong", ".fine"))
        assert f"score changed by {change} a day ({interval})" in said
        for name, pattern in IN_THE_HEADLINE.items():
            told = re.search(pattern, said)
            size = (
                number(told[1]) * (1 if told[2] in ("more", "longer", "later") else -1)
                if told
                else 0
            )
            assert size == number(page.inner_text(f"#{name} strong")), name
        expect(page.locator("#following")).to_contain_text(re.compile(r"(9\d|100)% of bookings"))
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert Axe().run(page).violations_count == 0
        page.get_by_role("link", name="No-shows").click()
        expect(page.locator("canvas")).to_have_attribute("aria-label", re.compile("^No-shows"))
