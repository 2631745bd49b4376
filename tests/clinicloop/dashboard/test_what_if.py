"""The pages that try other settings, What if and Goals, in Chromium."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from clinicloop.clinic import Clinic
from clinicloop.pipeline.night import run_night
from clinicloop.policies.goals import live_goals
from tests.clinicloop.dashboard.conftest import serving
from tests.clinicloop.dashboard.headlines import check_sentence, column


def check_layout(page):
    audit = Axe().run(page)
    assert audit.violations_count == 0, audit.generate_report()
    page.set_viewport_size({"width": 320, "height": 640})
    page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")


def test_a_change_is_refused_mended_and_compared(page, healthy_url):
    page.goto(f"{healthy_url}/dashboard/what-if")
    page.get_by_label("Saturday").fill("<b id=odd>9 to 5")
    page.get_by_label("No-shows (% change)").fill("-50")
    page.get_by_role("button", name="Compare").click()
    expect(page.get_by_role("alert")).to_contain_text("Saturday's hours: '<b id=odd>9 to 5' is not")

    page.get_by_label("Saturday").fill("8-12")
    page.get_by_label("Start from").select_option("advice")
    page.get_by_role("button", name="Compare").click()
    answer = page.locator("#answer")
    expect(answer.get_by_role("heading")).to_have_text(
        "Open 08:00-12:00 on Saturday; 50% fewer no-shows"
    )
    profit = answer.locator("[data-measure=profit]")
    expect(profit.locator(".change.better")).to_be_visible()
    expect(profit.locator(".range")).to_contain_text(" to +")
    expect(answer.locator("[data-measure=revenue] .pill")).to_have_text("Default")
    expect(page.locator("#baseline")).to_contain_text("Both sides follow clinicloop's advice")
    changes = column(answer.locator("table"), "With the change")
    check_sentence(page.locator("#headline").inner_text(), changes)
    expect(answer).to_contain_text("The score does not count the cost of 4 more provider hours")
    check_layout(page)


def test_a_point_of_the_trade_gives_a_goal_that_the_night_meets(page, served):
    with serving(served) as url:
        page.goto(f"{url}/dashboard/goals")
        expect(page.locator("#goals")).to_contain_text("There is none yet")
        canvas = page.locator("#trade")
        expect(canvas).to_be_visible()
        page.wait_for_function("() => window.Chart?.getChart('trade')")
        curve = page.evaluate("Chart.getChart('trade').data.datasets[1].data")
        assert curve[0]["x"] < 0.5 * curve[-1]["x"]
        assert curve[0]["y"] < curve[-1]["y"]
        spot = page.evaluate("Chart.getChart('trade').getDatasetMeta(1).data[2].getCenterPoint()")
        canvas.click(position=spot)
        lines = page.locator("#point pre").inner_text()
        expect(page.locator("#point [data-measure=wait_minutes] .better")).to_be_visible()
        changes = column(page.locator("#point table"), "This point")
        check_sentence(page.locator("#headline").inner_text(), changes)

    with (served.home / "clinic.toml").open("a") as settings:
        settings.write(f"\n{lines}\n")
    with Clinic.open(served.home) as clinic, serving(clinic) as url:
        (night,) = run_night(clinic, clinic.settings.today())
        (result,) = live_goals(clinic, "main")
        assert (night.held, result.met) == ([], True)
        assert result.expected == pytest.approx(curve[2]["x"], rel=0.25)
        page.goto(f"{url}/dashboard/goals?point=0")
        expect(page.locator("#goals")).to_contain_text(str(result.message))
        expect(page.locator("#trade")).to_be_visible()
        page.wait_for_function("() => window.Chart?.getChart('trade')")
        assert page.evaluate("Chart.getChart('trade').config.plugins.map(p => p.id)") == ["goal"]
        check_layout(page)


@pytest.mark.parametrize("path", ["what-if", "goals"])
def test_before_the_first_night_a_page_says_what_to_do(page, home, path):
    with Clinic.open(home) as clinic, serving(clinic) as url:
        assert page.goto(f"{url}/dashboard/{path}?demand=10&point=1").status == 200
        expect(page.locator("main")).to_contain_text("clinicloop nightly")
