"""The templates on paper: Chromium's PDF, read back by poppler."""

import re
import subprocess
from datetime import timedelta

import pytest
from axe_playwright_python.sync_playwright import Axe

from clinicloop.advice.templates import current_weeks
from clinicloop.booking.layout import clock
from clinicloop.clinic import Clinic
from clinicloop.pipeline.night import run_night
from tests.clinicloop.dashboard.conftest import ODD_COMPLAINT, serving
from tests.clinicloop.histories import store_history
from tests.conftest import require_program

LONG_DAYS = """
timezone = "UTC"
horizon_days = 7
solver = { effort = 0.01 }
calendars.main.hours = { mon = ["07:00-12:00", "13:00-20:00"], thu = ["07:00-19:00"] }
"""


@pytest.fixture(scope="module")
def long_days(tmp_path_factory):
    home = tmp_path_factory.mktemp("long")
    (home / "clinic.toml").write_text(LONG_DAYS)
    with Clinic.open(home) as clinic:
        yesterday = clinic.settings.today() - timedelta(days=1)
        store_history(clinic, yesterday - timedelta(weeks=4), yesterday)
        assert run_night(clinic, yesterday)[0].error is None
        with serving(clinic) as url:
            yield url, current_weeks(clinic, ["main"])["main"]


def printed(page, url, paper):
    """The text that is on the paper. What runs off its edge is left out."""
    page.goto(url)
    pdf = page.pdf(format=paper, margin=dict.fromkeys(("top", "right", "bottom", "left"), "1cm"))
    command = [require_program("pdftotext"), "-layout", "-", "-"]
    return subprocess.run(command, input=pdf, capture_output=True, check=True).stdout.decode()


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_paper_has_the_whole_day_and_every_block_of_the_week(page, long_days, paper):
    url, template = long_days
    day = printed(page, f"{url}/dashboard/policy", paper)
    assert re.search(r"\s+".join(f"{hour:02}:00" for hour in range(7, 19)), day)
    assert re.search(r"unseen\s+Score|Score\s+.*unseen", day, re.S)  # the widest table's end

    week = printed(page, f"{url}/dashboard/template", paper)
    blocks = [each for sheet in template.sheets for each in sheet.blocks(template.minutes)]
    assert re.findall(r"^\s*(\d\d:\d\d)\S\d\d:\d\d +\d", week, re.M) == [
        clock(each.start) for each in blocks
    ]
    assert max(each.start for each in blocks) >= 19 * 60
    assert week.count("Booked ahead") >= week.count("\f") >= 2


def test_the_weekly_page_is_accessible_and_keeps_odd_text_as_text(page, troubled_url):
    page.set_viewport_size({"width": 320, "height": 640})
    page.goto(f"{troubled_url}/dashboard/template")
    assert ODD_COMPLAINT in page.inner_text("main")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    audit = Axe().run(page)
    assert audit.violations_count == 0, audit.generate_report()
    assert (
        ": main" in printed(page, page.url, "A4").partition("Booked ahead")[0].split("Monday")[-1]
    )
    page.goto(f"{troubled_url}/dashboard/template?calendar=room-2")
    assert "No weekly template yet" in page.inner_text("main")
