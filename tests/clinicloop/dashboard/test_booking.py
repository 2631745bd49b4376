"""Finding a slot, in Chromium, and the choices behind the page."""

import random
from datetime import datetime, time, timedelta
from itertools import combinations

import pytest
from playwright.sync_api import expect

from clinicloop.advice.recommending import advise
from clinicloop.booking.ranking import SlotOption
from clinicloop.dashboard.diary import Block, in_lanes
from clinicloop.dashboard.slot_search import Search, best_few
from clinicloop.policies.catalog import horizon_versions
from clinicloop.warehouse.records.store import stored_counts
from tests.clinicloop.dashboard.test_pages import visit


def tab_to(page, target):
    for _ in range(60):
        page.keyboard.press("Tab")
        if target.evaluate("node => node === document.activeElement"):
            return
    pytest.fail(f"Tab never reaches {target}")


def test_the_best_few_are_spread_over_half_days_and_dates():
    def few(count, *slots):
        ranked = [
            SlotOption(datetime(2026, 3, day, hour), None, 1, 0, 0, good, "", calendar)
            for calendar, day, hour, good in slots
        ]
        return [ranked.index(slot) for slot in best_few(ranked, count)]

    slots = [("a", 2, 9, True), ("a", 2, 10, True), ("b", 2, 9, True), ("c", 2, 9, True)]
    slots += [("a", 3, 9, True), ("a", 4, 9, False)]
    assert few(3, *slots) == [0, 2, 4]
    assert few(4, *slots) == [0, 2, 3, 4]
    assert few(9, *slots) == [0, 1, 2, 3, 4]
    assert few(2, slots[-1]) == [0]


def test_visits_that_overlap_never_share_a_lane():
    draw = random.Random(1)
    for _ in range(100):
        blocks = [
            Block(15 * draw.randrange(16), draw.uniform(2, 60), "booked", "") for _ in "x" * 9
        ]
        for one, later in combinations(in_lanes(blocks, 5), 2):
            if later.start < one.start + max(one.minutes - 5, 1):
                assert one.lane != later.lane
                assert one.lanes == later.lanes > max(one.lane, later.lane)


def test_any_number_of_providers_are_ranked_together(troubled):
    day = horizon_versions(troubled, "main")[0].day
    asked = datetime.combine(day - timedelta(days=1), time(12))
    search = Search("injury", ["room-2", "bare", "main"], day, day, None, asked, (), [])
    together = search.answer(troubled).slots
    assert {slot.calendar for slot in together} == {"bare", "main"}
    everyone = search._replace(calendars=list(troubled.settings.calendars))
    assert [slot.gain for slot in everyone.answer(troubled).slots] == [s.gain for s in together]


def test_it_opens_on_the_best_few_of_the_coming_days(page, healthy, healthy_url):
    visit(page, f"{healthy_url}/dashboard/booking")
    first, last = (
        datetime.fromisoformat(page.get_by_label(name).input_value()).date()
        for name in ("First day", "Last day")
    )
    best = advise(healthy, "main", first, last, complaint="cough").answer.slots[0]
    times = page.locator("#slots .time").all_inner_texts()
    assert len(times) == 5
    assert len({each.partition(",")[0] for each in times}) >= 3
    assert times[0].endswith(f"{best.start:%H:%M}")
    expect(page.locator("#slots li").first).to_contain_text(best.reason)
    expect(page.locator("#results")).to_contain_text("Assumed The records do not say which days")
    expect(page.locator("#slots .assumed")).to_have_count(0)

    hours = [each.bounding_box()["y"] for each in page.locator(".hours span").all()]
    drawn = page.locator(".day .offer", has_text="1 ·").bounding_box()
    minute = (hours[1] - hours[0]) / 60
    assert drawn["height"] / minute == pytest.approx(best.expected_minutes, abs=1)
    after_eight = 60 * (best.start.hour - 8) + best.start.minute
    assert (drawn["y"] - hours[0]) / minute == pytest.approx(after_eight, abs=2)
    page.get_by_role("button", name="Show more").click()
    expect(page.locator("#slots li")).to_have_count(15)


def test_a_slot_is_tried_by_keyboard_and_nothing_is_stored(page, healthy, healthy_url):
    before = stored_counts(healthy.warehouse)
    day = horizon_versions(healthy, "main")[-1].day
    visit(page, f"{healthy_url}/dashboard/booking?date={day}&until={day}")
    tab_to(page, page.get_by_label("Visit type", exact=False).first)
    page.keyboard.type("i")
    page.wait_for_url("**complaint=injury**")
    best = advise(healthy, "main", day, day, complaint="injury").answer.slots[0]
    first = page.locator("#slots .time").first
    expect(first).to_contain_text(f"{best.start:%H:%M}")

    tab_to(page, page.locator("#slots button").first)
    page.keyboard.press("Enter")
    expect(page.locator("#trials")).to_contain_text(f"{best.start:%H:%M}")
    expect(first).not_to_contain_text(f"{best.start:%H:%M}")
    expect(page.locator("#slots button").first).to_be_focused()
    page.reload()
    expect(page.locator(".day .trial")).to_contain_text("Injury")
    page.get_by_role("button", name="Remove Injury").press("Enter")
    expect(page.locator(".day .trial")).to_have_count(0)
    assert stored_counts(healthy.warehouse) == before


def test_hours_walk_ins_notes_and_failures(page, troubled, troubled_url):
    (live,) = horizon_versions(troubled, "main")
    path = f"/dashboard/booking?complaint=injury&date={live.day}&until={live.day}"
    visit(page, troubled_url + path)
    # One record is too few to show that `bare` never sees the type.
    expect(page.locator("#results")).to_contain_text("with 2 providers.")
    visit(page, f"{troubled_url}{path}&calendar=main")
    times, note = page.locator("#slots .time"), page.locator("#note")
    page.get_by_text("Time of day").click()
    page.get_by_label("Can come from").fill("10:30")
    expect(times).to_have_count(2)
    page.get_by_label("Until").fill("09:00")
    expect(note).to_contain_text("must end after it starts")
    page.get_by_label("Until").fill("")
    page.get_by_label("Walk-in").check()
    page.get_by_label("As if asked at").fill(f"{live.day}T10:40")
    expect(times).to_contain_text(["10:45"])
    expect(note).to_contain_text("rests on the bookings alone")
    page.route("**/dashboard/booking?*", lambda route: route.abort())
    page.get_by_role("button", name="Find slots").click()
    expect(note).to_contain_text("cannot be reached")
    expect(times).to_have_count(0)


def test_lengths_that_no_record_gives_are_called_assumed(page, troubled_url):
    visit(page, f"{troubled_url}/dashboard/booking?calendar=bare")
    expect(page.locator("#slots li").first).to_contain_text("min Assumed")
    expect(page.locator(".card", has=page.locator(".diary"))).to_contain_text("is assumed to take")
