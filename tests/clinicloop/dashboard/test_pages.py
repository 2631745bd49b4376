"""Every page in Chromium, served by the real application."""

import csv
import re
from datetime import timedelta

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from clinicloop.clinic import Clinic
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.policies.catalog import horizon_versions, load_policy
from clinicloop.settings.file import load_settings
from tests.clinicloop.dashboard.conftest import ODD_COMPLAINT, PAGES, serving
from tests.clinicloop.dashboard.headlines import check_plan_page

NARROW = {"width": 320, "height": 640}


def visit(page, url):
    response = page.goto(url)
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    return response.status


def tile(page, title):
    return page.locator(".tile", has=page.locator("dt", has_text=title))


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_every_page_is_accessible_and_draws_its_charts(page, healthy_url):
    drawn = 0
    for path in PAGES:
        assert visit(page, healthy_url + path) == 200
        audit = Axe().run(page)
        assert audit.violations_count == 0, audit.generate_report()
        assert not re.findall(r"(?i)complaint|channel|polic[yi]|bailey", page.inner_text("body"))
        assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
        for canvas in page.locator("canvas").all():
            assert canvas.evaluate("node => Chart.getChart(node).chartArea.width") > 200
            drawn += 1
    assert drawn >= 3


def test_odd_text_stays_text_and_fits_a_phone(page, troubled_url):
    page.set_viewport_size(NARROW)
    for path in PAGES:
        assert visit(page, troubled_url + path) == 200
        expect(page.locator("main")).to_contain_text(ODD_COMPLAINT)
        assert page.locator("#odd").count() == 0
        assert fits_the_screen(page), path
    visit(page, f"{troubled_url}/dashboard/complaints?complaint=injury")
    page.get_by_role("link", name="fever").click()
    expect(page.locator("h1")).to_have_text(f"{ODD_COMPLAINT}: main")


def test_a_new_clinic_is_told_what_to_do(page, home):
    with Clinic.open(home) as clinic, serving(clinic) as url:
        for path in PAGES:
            assert visit(page, url + path) == 200
            expect(page.locator("main")).to_contain_text("clinicloop import")


def test_a_healthy_system_is_one_line_of_the_overview(page, healthy_url):
    visit(page, healthy_url)
    access = page.locator(".card", has_text="How soon is each visit type seen?")
    expect(access.locator("tbody th")).to_have_text(["Cough*", "Injury*", "All visit types*"])
    expect(access).to_contain_text("do not say which day was wanted")
    expect(access.locator("td").last).to_have_text("\N{EN DASH}")
    expect(page.locator(".notice")).to_have_count(0)
    page.get_by_role("link", name="See the system").click()
    expect(page.locator("h1")).to_have_text("Everything is running")
    expect(tile(page, "Last nightly run")).to_contain_text("Published")
    expect(tile(page, "Booking plans ready")).to_contain_text("3 open days")
    assert "reader" not in page.inner_text("main").lower()
    expect(page.get_by_role("button", name="Sign out")).to_have_count(0)


def test_trouble_among_a_hundred_calendars(page, troubled_url):
    visit(page, troubled_url)
    expect(page.get_by_role("group", name="Providers").locator("tbody tr")).to_have_count(100)
    told = page.locator(".notice").all_inner_texts()
    assert 2 <= len(told) <= 3  # The third is for the 98 with no plan, on days when they open soon.
    page.get_by_role("link", name="System").click()
    assert page.locator(".notice").all_inner_texts() == told
    expect(page.locator("h1")).to_contain_text("attention")
    expect(page.locator(".notice", has_text="held back")).to_contain_text("tripled")
    expect(page.get_by_role("row", name="unplugged")).to_contain_text("Quiet")
    expect(page.get_by_role("group", name="Providers").locator("tbody tr")).to_have_count(100)
    page.get_by_role("combobox", name="Provider").select_option("room-42")
    page.get_by_role("button", name="Switch").click()
    page.get_by_role("link", name="Booking plan").click()
    expect(page).to_have_title("Booking plan · room-42 · clinicloop")
    expect(page.locator("h1")).to_have_text("No booking plan yet")


def test_the_practices_night_puts_trouble_first_and_counts_its_own_rows(page, troubled_url):
    visit(page, f"{troubled_url}/dashboard/night")
    states = page.locator("#practice .state").all_inner_texts()
    assert (len(states), states[0]) == (100, "Held")
    expect(page.locator("h1")).to_contain_text(f"for {states.count('Published')} of 100 providers")
    expect(page.locator(".notice")).to_contain_text("tripled")
    figures = page.locator("#practice tbody tr").first.locator(".figure").all_inner_texts()
    page.locator("#practice").get_by_role("link", name="main").click()
    whole = page.get_by_role("row", name="All visits").first
    assert whole.locator(".figure").all_inner_texts() == figures != []


def test_the_overview_follows_new_settings_at_once(page, home):
    with Clinic.open(home) as clinic, serving(clinic) as url:
        page.request.get(url)
        with (home / "clinic.toml").open("a") as file:
            file.write('[calendars.added]\nhours.mon = ["08:00-09:00"]\n')
        clinic.settings = load_settings(home)
        assert page.request.get(f"{url}/?calendar=added").status == 200


def test_defaults_are_called_assumed(page, troubled_url):
    for path in PAGES:
        assert visit(page, f"{troubled_url}{path}?calendar=bare") == 200
        assert "nan" not in page.inner_text("main").lower().split()
        if path.endswith("complaints"):
            for title in ("Average visit", "No-shows", "Revenue"):
                expect(tile(page, title)).to_contain_text("Assumed")
        if path.endswith("policy"):
            expect(page.locator("main")).to_contain_text("do not show no-show rates, visit lengths")


def test_the_day_shows_the_published_figures_and_template(page, healthy, healthy_url):
    monday = next(live for live in horizon_versions(healthy, "main") if live.day.weekday() == 0)
    policy = load_policy(healthy, monday)
    evaluation = policy.document["diary"]["evaluation"]
    visit(page, f"{healthy_url}/dashboard/policy?date={monday.day}")
    desk = evaluation["baselines"]["first_available"]
    for title, name in (("live advice", "policy"), ("fixed template", "template")):
        for measure in ("seen", "revenue", "profit"):
            shown = tile(page, title).locator(f"[data-measure={measure}] strong").inner_text()
            gain = evaluation[name][measure] - desk[measure]
            assert float(shown.replace("\N{MINUS SIGN}", "-")) == pytest.approx(gain, abs=0.51)
    expect(tile(page, "best ordinary desk")).to_contain_text(f"Score a day {desk['profit']:,.0f}")
    expect(page.locator("main")).to_contain_text("Revenue rests on a default of 100 a visit")
    check_plan_page(page, "#ways")
    rules, access = (
        page.get_by_role("group", name=n) for n in ("simpler rules", "Simulated access")
    )
    row = rules.get_by_role("row", name="First available")
    expect(row).to_contain_text(f"{desk['overtime_minutes']:.1f} min")
    row = access.locator("tbody", has_text="Injury").get_by_role("row", name="First available")
    expect(row).to_contain_text(f"{desk['by_complaint']['injury']['declined_share']:.1%}")
    places = [each.capacity for each in policy.policy.template.slots]
    assert page.locator(".places i").all_inner_texts() == [str(n) for n in places if n]
    expect(page.locator(".lane .closed").first).to_have_text("10:00 to 10:30: break")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download as CSV").click()
    assert "08:00" in str(list(csv.reader(download.value.path().read_text().splitlines()))[1])


def test_a_complaint_has_its_own_figures_in_charts_and_tables(page, healthy, healthy_url):
    injury = latest_estimate(healthy, "main").complaints["injury"]
    visit(page, f"{healthy_url}/dashboard/complaints?complaint=INJURY")
    expect(tile(page, "Average visit")).to_contain_text(f"{injury.mean_minutes:.1f} min")
    expect(page.get_by_role("group", name="Diagnoses")).to_contain_text("Sprain")
    expect(page.locator(".heat tbody th")).to_have_text(["Mon", "Wed", "Fri"])
    lengths = page.locator(".card", has_text="How long visits take")
    lengths.get_by_text("Show as a table").press("Enter")
    listed = [float(text[:-1]) for text in lengths.locator("td:nth-child(2)").all_inner_texts()]
    drawn = lengths.locator("canvas").evaluate("node => Chart.getChart(node).data.datasets[0].data")
    assert listed == pytest.approx(drawn, abs=0.051)
    assert sum(drawn) == pytest.approx(100)


def test_a_wrong_address_is_explained(page, healthy, healthy_url):
    today = healthy.settings.today()
    sunday = today + timedelta(days=6 - today.weekday())
    for path, status, words in [
        ("/?calendar=<b>nope", 404, "Unknown calendar '<b>nope'"),
        (f"/dashboard/policy?date={sunday}", 404, "closed on Sunday"),
        ("/dashboard/booking?date=soon", 400, "is not a date"),
        ("/dashboard/booking?trials=[[1]]", 400, "are damaged"),
        ("/dashboard/booking?asked=noon", 400, "is not a date"),
        ("/?weeks=5", 400, "The period must be"),
        ("/dashboard/complaints?complaint=gout", 404, "no estimates of its own"),
        ("/dashboard/waits?weeks=-1", 400, "The period must be"),
    ]:
        assert visit(page, healthy_url + path) == status
        expect(page.locator("main")).to_contain_text(words)


def test_signing_in_and_out(page, healthy, monkeypatch):
    token = "a-token-made-up-for-this-test-only"
    monkeypatch.setenv("CLINICLOOP_API_TOKEN", token)
    with serving(healthy) as url:
        page.goto(f"{url}/dashboard/booking")
        page.get_by_label("Access token").fill("wrong")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("not right")
        page.get_by_label("Access token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("#slots li").first).to_be_visible()
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_label("Access token")).to_be_visible()
