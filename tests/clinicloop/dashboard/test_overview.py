"""The overview's measures, against values worked out by hand, and its page in Chromium."""

from datetime import date, datetime, time, timedelta

import numpy as np
import pandas as pd
from playwright.sync_api import expect

from clinicloop.clinic import Clinic
from clinicloop.dashboard.overview import overview_view
from clinicloop.intake.importing import import_file
from clinicloop.visits.measures import MEASURES, count_days, is_beyond_chance
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.imports.ledger import withdraw_import
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment
from tests.clinicloop.dashboard.conftest import serving
from tests.clinicloop.dashboard.test_pages import NARROW, fits_the_screen, tile, visit
from tests.servers.process import wait_until

MONDAY = date(2019, 3, 4)
TWO_DOCTORS = """
timezone = "America/Denver"
ignore_days = [2019-03-05]
[calendars.a]
display_name = "Dr Ahn"
hours = { mon = ["08:00-10:00", "11:00-12:00"], tue = ["08:00-10:00"] }
[calendars.b]
display_name = "Dr Bell"
providers = 2
hours.mon = ["08:00-10:00"]
"""


def record(clinic, calendar, day, minute, status, *, lead=None, seen=None, **fields):
    midnight = datetime.combine(day, time(), clinic.settings.zone)
    start = midnight + timedelta(minutes=minute)
    if lead is not None:
        fields["requested_at"] = start - timedelta(days=lead)
    if seen:
        fields["consult_start"], fields["consult_end"] = (
            midnight + timedelta(minutes=each) for each in seen
        )
    return Appointment(f"{calendar}{day}{minute}{status}", start, status, calendar, **fields)


def test_each_measure_is_counted_from_the_visits(open_clinic):
    clinic = open_clinic(TWO_DOCTORS)
    wanted = MONDAY - timedelta(days=2)
    rows = [
        record(clinic, "a", MONDAY, 480, "fulfilled", lead=10, seen=(480, 500), booked_minutes=30),
        record(clinic, "a", MONDAY, 510, "noshow", lead=90, wanted_from=wanted),
        record(clinic, "a", MONDAY, 525, "cancelled", lead=50, booked_minutes=60),
        record(clinic, "a", MONDAY, 585, "fulfilled", lead=3, seen=(591, 607), booked_minutes=15),
        record(clinic, "a", MONDAY, 705, "fulfilled", lead=0, seen=(729, 741)),  # a walk-in
        record(clinic, "a", MONDAY + timedelta(days=1), 480, "noshow"),
        record(clinic, "b", MONDAY, 570, "fulfilled", seen=(570, 601)),
        record(clinic, "b", MONDAY, 575, "fulfilled", seen=(575, 604)),
        record(clinic, "b", MONDAY, 585, "fulfilled", seen=(601, 616)),
    ]
    store_records(clinic.warehouse, rows)
    refresh_visits(clinic)
    days = count_days(clinic, MONDAY, MONDAY + timedelta(days=6))
    assert {name: measure.values(days) for name, measure in MEASURES.items()} == {
        "days": [(10 + 2 + 3) / 3, None],
        "wait": [(0 + 6 + 24) / 3, 16 / 3],
        "no_shows": [1 / 4, 0],
        "overtime": [7 + 21, (4 + 16) / 2],
        "full": [(30 + 15 + 15 + 12) / 180, (31 + 29 + 15) / 240],
    }


def test_chance_is_seldom_called_a_change_and_a_doubling_mostly_is():
    random = np.random.default_rng(1)

    def month(rate):
        missed = random.binomial(25, rate, 20)
        return pd.DataFrame({"no_shows": missed, "seen": 25 - missed, "turned_away": 0})

    def share_called(rate):
        measure = MEASURES["no_shows"]
        return np.mean([is_beyond_chance(measure, month(0.1), month(rate)) for _ in range(100)])

    assert share_called(0.1) <= 0.1
    assert share_called(0.2) >= 0.95


def test_an_old_export_is_measured_before_any_night(page, home):
    (home / "clinic.toml").write_text(TWO_DOCTORS)
    with Clinic.open(home) as clinic, serving(clinic) as url:
        rows = [
            record(
                clinic,
                calendar,
                MONDAY + timedelta(weeks=week),
                480 + 15 * n,
                "booked" if week == 8 else "noshow" if n == 0 and calendar == "a" else "fulfilled",
                lead=3 if week < 4 else 9,
                booked_minutes=15 if calendar == "a" else 30,
            )
            for calendar in "ab"
            for week in range(9)
            for n in range(5)
        ]
        store_records(clinic.warehouse, rows)
        visit(page, url)
        expect(page.locator(".title")).to_contain_text("to 22 Apr 2019, where the records end")
        expect(tile(page, "Days to an appointment")).to_contain_text("9.0 days ↑ Up from 3.0 days")
        expect(tile(page, "No-shows")).to_contain_text("10.0% Was 10.0%")
        expect(tile(page, "Wait to be seen")).to_contain_text("Not known The records do not say")
        expect(tile(page, "Overtime").locator(".value")).to_have_text("Not known")
        ahn = page.get_by_role("row", name="Dr Ahn").locator("td")
        expect(ahn).to_have_text(["9.0 days", "20.0%", "42%", "20"])
        expect(page.locator(".notice h2")).to_have_text("Run clinicloop nightly.")
        assert "reader" not in page.inner_text("main").lower()

        page.get_by_role("columnheader", name="Hours booked").get_by_role("link").click()
        expect(page.locator("[aria-sort]")).to_have_text("Hours booked")
        expect(page.locator(".providers tbody th")).to_have_text(["Dr Bell", "Dr Ahn"])
        page.locator("#trend").get_by_role("link", name="No-shows").click()
        page.wait_for_load_state()
        drawn = page.locator("canvas").evaluate("c => Chart.getChart(c).data.datasets[0].data")
        assert drawn == [10] * 8
        page.set_viewport_size(NARROW)
        page.get_by_role("link", name="Dr Bell").click()
        expect(page.locator("h1")).to_have_text("Dr Bell")
        expect(tile(page, "Hours booked").locator(".value")).to_have_text("62%")
        assert fits_the_screen(page)

        store_records(clinic.warehouse, [rows[-1]._replace(status="fulfilled")])
        page.reload()
        expect(page.locator(".title")).to_contain_text("to 29 Apr 2019")


def test_an_export_of_only_those_who_came_shows_no_false_zero(page, home):
    (home / "clinic.toml").write_text(TWO_DOCTORS)
    with Clinic.open(home) as clinic, serving(clinic) as url:
        timed = record(clinic, "a", MONDAY, 480, "fulfilled", seen=(480.5, 490))
        untimed = [record(clinic, "a", MONDAY, start, "fulfilled") for start in (495, 510)]
        store_records(clinic.warehouse, [timed, *untimed])
        refresh_visits(clinic)
        visit(page, url)
        expect(tile(page, "No-shows")).to_contain_text("Not known No record is marked as missed")
        expect(tile(page, "Wait to be seen")).to_contain_text("Not known Visits begin at the very")
        expect(tile(page, "Overtime")).to_contain_text("do not say when most visits ended")
        expect(tile(page, "Hours booked")).to_contain_text("Assumed")
        visit(page, f"{url}/?calendar=b")
        expect(page.locator(".tile", has_text="no appointments in these weeks")).to_have_count(5)


def test_every_page_is_within_two_taps_on_a_phone(page, healthy_url):
    visit(page, healthy_url)
    links = page.get_by_role("navigation", name="Pages").get_by_role("link")
    titles = links.all_inner_texts()
    top, name = (page.locator(each).bounding_box() for each in (".top", ".top .brand"))
    assert top["height"] < 3 * name["height"]  # two rows on a desk
    page.set_viewport_size(NARROW)
    assert len({link.bounding_box()["y"] for link in links.all()}) == 1
    page.get_by_role("button", name="More").click()
    assert links.all_inner_texts() == titles
    assert fits_the_screen(page)


def test_the_figures_follow_an_import_after_the_night_and_its_withdrawal(served):
    def appointments():
        shown = wait_until(
            lambda: (view := overview_view(served, "main", {}))["job"] is None and view, "the count"
        )
        return shown["counts"]["appointments"]

    before, today = appointments(), served.settings.today()
    day = served.settings.open_days("main", today - timedelta(days=9), today - timedelta(days=2))[
        -1
    ]
    newer = served.home / "newer.csv"
    newer.write_text(f"appointment_id,start,status\nlate,{day} 09:00,fulfilled\n")
    number = import_file(served.settings, served.warehouse, newer).import_id
    assert appointments() == before + 1
    withdraw_import(served.warehouse, number, "", served.settings.zone)
    assert appointments() == before
