"""Finding a slot in a practice with rules, blocked time and partners, in Chromium."""

from datetime import datetime, time, timedelta

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from clinicloop.advice.holds import hold_slot
from clinicloop.common.errors import ClinicError
from clinicloop.dashboard import wording
from clinicloop.dashboard.booking import booking_view
from clinicloop.dashboard.policy import policy_view
from clinicloop.policies.catalog import horizon_versions
from clinicloop.settings.file import parse_settings
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment
from tests.clinicloop.conftest import PARTNERS
from tests.clinicloop.dashboard.conftest import serving
from tests.clinicloop.dashboard.headlines import check_plan_page
from tests.clinicloop.dashboard.test_pages import NARROW, fits_the_screen, visit

RULES = """
[[calendars.aster.reserved]]
hours = ["10:30-11:00"]
complaints = ["injury"]
release_days = 0

[money]
other_provider_cost = 60  # more than the partners' estimates differ by

[complaints]
class.group_size = 6
lunch.blocks = true
injury.hours = ["09:00-11:00"]
"""


@pytest.fixture
def group(partners):
    partners.settings = parse_settings(PARTNERS + RULES)
    return partners


@pytest.fixture
def url(group):
    with serving(group) as address:
        yield f"{address}/dashboard/booking"


def store(clinic, day, *rows):
    records = []
    for number, (clock, calendar, complaint, minutes, *others) in enumerate(rows):
        start = datetime.combine(day, time.fromisoformat(clock), clinic.settings.zone)
        facts = "booked" if complaint else "blocked", calendar, complaint
        fields = {"booked_minutes": minutes, "other_calendars": tuple(others) or None}
        records.append(Appointment(f"{day}-{number}", start, *facts, **fields))
    store_records(clinic.warehouse, records)


def test_the_diary_is_drawn_as_it_stands(page, group, tuesday, url):
    store(
        group,
        tuesday,
        *[("08:00", "aster", "class", 60)] * 3,
        ("09:00", "aster", "injury", 45, "birch"),
        ("10:00", "birch", "lunch", 30),
    )
    visit(page, f"{url}?date={tuesday}&until={tuesday}&more=1")
    hours = [each.bounding_box()["y"] for each in page.locator(".hours span").all()]
    drawn = [
        [
            (each.get_attribute("title"), round(60 * each.bounding_box()["height"] / hour))
            for each in column.locator("li:not(.offer)").all()
        ]
        for column in page.locator(".day").all()
        if (hour := hours[1] - hours[0])
    ]
    assert drawn == [
        [
            ("Kept for injury: 10:30 to 11:00", 30),
            ("Class, 3 patients: 08:00 to 09:00", 60),
            ("Injury, with Dr Birch: 09:00 to 09:45", 45),
        ],
        [("Lunch: 10:00 to 10:30", 30), ("Injury, with Dr Aster: 09:00 to 09:45", 45)],
    ]
    expect(page.locator(".day .blocked")).to_contain_text("Lunch")
    assert "Lunch" not in page.locator("[name=complaint]").inner_text()
    assert "stands in" not in page.inner_text("main")
    audit = Axe().run(page)
    assert audit.violations_count == 0, audit.generate_report()


def test_leave_is_drawn_and_leads_to_the_next_open_day_and_to_who_is_in(page, group, tuesday, url):
    store(group, tuesday, ("00:00", "aster", None, 4 * 24 * 60))
    back, asked = tuesday + timedelta(7), f"{url}?calendar=aster&date={tuesday}&until={tuesday}"
    page.set_viewport_size(NARROW)
    visit(page, asked)
    expect(page.locator("#note")).to_contain_text(f"to {wording.day(tuesday + timedelta(2))};")
    expect(page.locator(".day .blocked")).to_contain_text("08:00 to 11:00")
    assert "% booked" not in page.inner_text("main")
    assert fits_the_screen(page)
    page.get_by_role("link", name=f"From {wording.day(back)} with Dr Aster").click()
    expect(page.get_by_label("First day")).to_have_value(str(back))
    assert set(page.locator("#slots .who").all_inner_texts()) == {"Dr Aster"}
    visit(page, asked)
    page.get_by_role("link", name="With Dr Birch").click()
    expect(page.locator("#slots li").first).to_contain_text("Dr Birch")
    expect(page.locator("#slots li").first).to_contain_text(wording.day(tuesday))
    visit(page, f"{url}?date={tuesday + timedelta(1)}&until={tuesday + timedelta(1)}")
    expect(page.locator("#note a")).to_have_text([f"From {wording.day(tuesday + timedelta(2))}"])


def test_it_takes_providers_a_length_and_a_series(page, tuesday, url):
    visit(page, f"{url}?date={tuesday}&until={tuesday}")
    first = page.locator("#slots li").first
    for name in ("Dr Aster", "Dr Birch"):
        page.get_by_label("Usual provider").select_option(label=name)
        expect(first).to_contain_text(name)
        expect(first).to_contain_text("With the usual provider")
    page.get_by_text("Providers: anyone").click()
    page.get_by_role("checkbox", name="Dr Aster").check()
    expect(first).to_contain_text("Not the usual provider")
    page.get_by_role("checkbox", name="Dr Birch").check()
    expect(page.locator("#results")).to_contain_text("with 2 providers")
    page.get_by_text("Length and repeats").click()
    page.get_by_label("Minutes").fill("45")
    page.get_by_label("Visits in all").fill("3")
    page.keyboard.press("Tab")
    later = (wording.day(tuesday + timedelta(weeks=weeks)) for weeks in (1, 2))
    expect(first).to_contain_text(f"Then {', '.join(later)}.")
    expect(first).to_contain_text("book 45 min")
    first.get_by_role("button").click()
    expect(page.locator("#trials li")).to_have_count(3)
    page.reload()
    expect(page.locator("#providers")).to_have_text("Providers: 2 chosen")
    expect(page.locator("#length")).to_have_text("Length and repeats: 45 min, 3 visits")
    page.get_by_label("Minutes").fill("0")
    page.keyboard.press("Tab")
    expect(page.locator("#note")).to_contain_text("The length must be a whole number from 1 to")


def test_the_form_shows_the_days_that_were_searched(page, group, tuesday, url):
    store(group, tuesday, ("08:00", "aster", None, 120))
    later = tuesday + timedelta(7)
    visit(page, f"{url}?calendar=aster&date={later}&until={later}&asked={tuesday}T08:01")
    page.get_by_label("Walk-in").check()
    expect(page.get_by_label("First day")).to_have_value(str(tuesday))
    expect(page.locator("#slots li").first).to_contain_text("Beyond the walk-in limit")
    expect(page.locator("#slots .time").first).to_contain_text("10:00")
    page.reload()
    page.get_by_label("Walk-in").uncheck()
    expect(page.locator("#slots .time").first).to_contain_text(wording.day(later))
    for name in ("First day", "Last day"):
        expect(page.get_by_label(name)).to_have_value(str(later))
    page.get_by_label("First day").fill(str(tuesday - timedelta(30)))
    expect(page.locator("#note")).to_contain_text("Days that have passed are left out")
    page.get_by_label("First day").blur()
    expect(page.get_by_label("First day")).to_have_value(str(tuesday))


def test_a_full_day_is_called_full_and_leads_to_the_next_with_room(partners, tuesday):
    partners.settings = parse_settings(f"{PARTNERS}[complaints]\ninjury.may_overlap = false\n")
    store(partners, tuesday, *(("08:00", name, "injury", 180) for name in ("aster", "birch")))
    days = {"date": str(tuesday), "until": str(tuesday), "complaint": "injury"}
    found = booking_view(partners, "aster", days)
    assert found["note"].startswith("No slot is free")
    (link,) = found["ways_round"]
    assert f"date={tuesday + timedelta(2)}" in link.query


def test_no_day_that_has_passed_is_offered(group):
    today = group.settings.today()
    first, last = (str(today - timedelta(days)) for days in (9, 1))
    for query in ({"date": first}, {"until": last}, {"date": first, "until": last}):
        slots = booking_view(group, "aster", query)["slots"]
        assert min(slot.start for slot in slots) >= datetime.now(group.settings.zone)
    with pytest.raises(ClinicError, match="has passed"):
        booking_view(group, "aster", {"asked": f"{last}T08:00"})


def test_the_template_shows_no_type_where_it_may_not_be_booked(group):
    day = horizon_versions(group, "aster")[-1].day
    store(group, day, ("09:30", "aster", "lunch", 30), *[("08:00", "aster", "class", 60)] * 3)
    timeline = policy_view(group, "aster", {"date": str(day)})["timeline"]
    uses = {
        name: [run.use for run in runs for _ in range(run.slots)]
        for name, runs in timeline.lanes.items()
    }
    assert uses["injury"][:4] == ["none"] * 4
    assert uses["injury"][6:8] == uses["cough"][6:8] == ["blocked"] * 2
    assert {"any", "ahead"} & {*uses["cough"][:6]}
    assert not {"any", "ahead"} & {*uses["cough"][10:]}
    assert [column.booked for column in timeline.columns] == [1] + [0] * 11


def test_a_hold_is_drawn_apart_and_the_plans_verdicts_are_its_tables(page, group, tuesday, url):
    hold_slot(group, "clerk", "aster", datetime.combine(tuesday, time(8)), "cough")
    visit(page, f"{url}?date={tuesday}&until={tuesday}&more=1")
    expect(page.locator(".day .held")).to_contain_text("On hold: Cough")
    expect(page.locator(".key")).to_contain_text("On hold")

    visit(page, url.replace("booking", "policy"))
    verdict = check_plan_page(page, "#group" if page.locator("#group").count() else "#ways")
    visit(page, url.replace("booking", "template"))
    assert page.locator("#loss").count() == (verdict == "A loss")
