"""What would change, in Chromium."""

from playwright.sync_api import expect

from clinicloop.clinic import Clinic
from clinicloop.warehouse.records.store import store_records
from tests.clinicloop.comparing.test_replay import (
    EASY_DAY,
    HOURS,
    LAST,
    OVERRUNS,
    SETTINGS,
    mornings,
    with_estimates,
)
from tests.clinicloop.dashboard.conftest import serving
from tests.clinicloop.dashboard.headlines import check_changes_page
from tests.clinicloop.dashboard.test_what_if import check_layout

ODD_TYPE = "<b id=odd>physical</b> & more"
CALENDARS = f"""money.currency = "£"
calendars.slow = {{ hours = {HOURS}, display_name = "Dr <Slow>" }}
calendars.new = {{ hours = {HOURS} }}
"""


def test_a_manager_goes_from_the_overview_to_a_fault_and_its_evidence(page, tmp_path):
    (tmp_path / "clinic.toml").write_text(SETTINGS + CALENDARS)
    day = [(at, ODD_TYPE if kind == "physical" else kind, takes) for at, kind, takes in OVERRUNS]
    with Clinic.open(tmp_path) as clinic, serving(clinic) as url:
        page.goto(f"{url}/dashboard/changes")
        expect(page.get_by_role("heading", level=1)).to_have_text("Nothing to replay yet")
        records = [*mornings(day, "slow"), *mornings(EASY_DAY, "new", first=LAST.replace(day=1))]
        store_records(clinic.warehouse, records)
        with_estimates(clinic)

        page.goto(url)
        page.get_by_role("link", name="See what would change").click()
        expect(page.locator("#verdict h2")).to_contain_text("would have been a gain")
        expect(page.locator("#verdict")).to_contain_text("a default of £100 a visit")
        check_changes_page(page)
        expect(page.locator(".ways .tile dt")).to_contain_text(
            ["Desk changes", "Printed template", "Live advice"]
        )
        expect(page.locator("#changes h3").first).to_have_text(
            f"Dr <Slow>: Book “{ODD_TYPE}” visits for 30 minutes instead of 15."
        )
        expect(page.locator("#providers")).to_contain_text("too little history to replay for new")
        check_layout(page)

        assert 'id="job"' not in page.request.get(f"{url}/dashboard/changes?calendar=slow").text()
        page.locator("#providers").get_by_role("link", name="Dr <Slow>").click()
        expect(page.locator("h1")).to_have_text("What would change: Dr <Slow>")
        check_changes_page(page)
        waits = page.locator("#outcomes [data-measure=wait_minutes]")
        expect(waits.locator(".change.better")).to_have_count(3)
        expect(page.locator("#fit tr", has_text="Average wait")).to_contain_text("Close")
        expect(page.locator("#fit tr", has_text="Left unseen")).to_contain_text("Cannot be checked")
        expect(page.locator("#assumptions")).to_contain_text("turned away are not in the records")
        page.get_by_text("are not worth making").click()
        expect(page.locator("#odd")).to_have_count(0)
        check_layout(page)

        page.goto(f"{url}/dashboard/changes?calendar=new")
        expect(page.locator("#verdict")).to_contain_text("import a longer export")
