"""Airflow's UI in Chromium, in a window as narrow as a small laptop's."""

from contextlib import contextmanager
from urllib.parse import quote

from playwright.sync_api import expect, sync_playwright

from tests.conftest import require_program

_PATIENCE = 300_000  # milliseconds


@contextmanager
def signed_in(url, password):
    chromium = require_program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        context = browser.new_context(base_url=url, viewport={"width": 1280, "height": 1600})
        context.set_default_timeout(_PATIENCE)
        page = context.new_page()
        page.goto("/")
        page.locator("input[name=username]").fill("admin")
        page.locator("input[name=password]").fill(password)
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Browse").wait_for()
        yield page


def open_task(page, run, task):
    """The page of a run's first mapped task of this name, which shows its newest log."""
    run_id = quote(run["dag_run_id"], safe="")
    page.goto(f"/dags/{run['dag_id']}/runs/{run_id}/tasks/{task}/mapped/0")


def log_entries(page, last):
    """What the log shows, once it has an entry with the text `last`."""
    log = page.get_by_test_id("virtualized-list")
    expect(log).to_contain_text(last, timeout=_PATIENCE)
    return log.locator("[data-index]").all_inner_texts()


def broken_lines(page, text):
    """How many lines of the log's entry with this text are wrapped, or cut off at the side."""
    entry = page.get_by_test_id("virtualized-list").locator(".event", has_text=text).last
    return entry.evaluate(
        """entry => {
            const boxes = [...entry.getClientRects()].filter(box => box.width);
            const edge = entry.closest("[data-testid=virtual-scroll-container]")
                .getBoundingClientRect().right;
            const lines = entry.textContent.split("\\n").filter(line => line.trim()).length;
            const rows = new Set(boxes.map(box => box.top)).size;
            return rows - lines + boxes.filter(box => box.right > edge).length;
        }"""
    )


def clear_task(page):
    page.get_by_role("button", name="to clear").click()
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("all_published", timeout=_PATIENCE)
    dialog.get_by_role("button", name="Confirm").click()
    dialog.wait_for(state="hidden")


def follow_link(page, name):
    """The tab that a link in the Browse menu opens."""
    page.get_by_role("button", name="Browse").click()
    with page.context.expect_page() as opened:
        page.get_by_role("menuitem", name=name).click()
    opened.value.wait_for_load_state()
    return opened.value
