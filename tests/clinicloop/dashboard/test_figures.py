"""The sums behind the pages, against values worked out by hand."""

from datetime import UTC, date, datetime, timedelta

import pytest
from fastapi.testclient import TestClient
from scipy.stats import binomtest

from clinicloop.api.app import create_app
from clinicloop.booking.layout import DayLayout
from clinicloop.clinic import Clinic
from clinicloop.dashboard import wording
from clinicloop.dashboard.complaint_charts import demand_map, no_show_chart, wilson_percent
from clinicloop.dashboard.groups import Group
from clinicloop.dashboard.observed import Attendance, attendance, waits_and_declines
from clinicloop.dashboard.policy import gains, simulated_groups
from clinicloop.dashboard.timeline import day_timeline
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.pipeline.steps import update_visits
from clinicloop.warehouse.policies.day_results import DayResult, replace_day_results
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment
from solver.template import Template, TemplateSlot
from tests.conftest import SMALL_CLINIC

MONDAY = date(2026, 3, 2)


@pytest.fixture(scope="module")
def estimate(healthy):
    return latest_estimate(healthy, "main")


def test_visits_are_counted_under_the_estimates_names(open_clinic, estimate):
    settings = f'ignore_days = [2026-03-03]\ncomplaints.cough.aliases = ["tos"]\n{SMALL_CLINIC}'
    clinic = open_clinic(settings)
    rows = [
        (0, "Cough", "advance", "fulfilled", 30),
        (0, "TOS", "advance", "fulfilled", -5),
        (0, "cough", "advance", "noshow", None),
        (0, "cough", "walk_in", "declined", None),
        (0, "gout", "walk_in", "fulfilled", None),
        (1, "cough", "advance", "noshow", None),
    ]
    records = []
    for number, (days, complaint, channel, status, wait) in enumerate(rows):
        start = datetime(2026, 3, 2 + days, 15 + number, tzinfo=UTC)
        began = None if wait is None else start + timedelta(minutes=wait)
        record = Appointment(str(number), start, status, complaint=complaint, channel=channel)
        records.append(record._replace(consult_start=began))
    store_records(clinic.warehouse, records)
    known = estimate.model_copy(update={"through": MONDAY + timedelta(days=1)})
    update_visits(clinic, known.through)

    groups = waits_and_declines(clinic, "main", known, MONDAY)
    assert groups.by_complaint == {"cough": Group(4, 1, 2, 30, 1), "other": Group(1)}
    walk_in = groups.by_channel["walk_in"]
    assert (walk_in.declined_share, walk_in.mean_wait) == (0.5, None)
    days = attendance(clinic, "main", known, "cough", MONDAY)
    assert no_show_chart(days, 0.1).summary == "1 of 3 appointments missed in 1 week."


def test_simulated_waits_are_weighted_by_patients_seen():
    groups = simulated_groups(
        {
            "advance/ear/nose": {"requests": 4, "declined": 1, "seen": 3, "mean_wait_minutes": 2},
            "walk_in/ear/nose": {"requests": 1, "declined": 0, "seen": 1, "mean_wait_minutes": 10},
        }
    )
    both = groups.by_complaint["ear/nose"]
    assert (both.mean_wait, both.declined_share) == (4, 0.2)


@pytest.mark.parametrize(("missed", "total"), [(0, 1), (7, 7), (9, 60)])
def test_the_band_is_wilsons_interval(missed, total):
    expected = binomtest(missed, total).proportion_ci(0.9, method="wilson")
    assert wilson_percent(missed, total)[1:] == pytest.approx([100 * end for end in expected])


def test_a_week_with_no_outcomes_is_a_gap_and_thin_weeks_are_pooled():
    gap = no_show_chart([Attendance(MONDAY, 50, 5), Attendance(date(2026, 3, 16), 50, 10)], 0.1)
    assert (gap.labels, gap.series[0].values) == (["2 Mar", "9 Mar", "16 Mar"], [10, None, 20])
    thin = no_show_chart([Attendance(MONDAY + timedelta(weeks=n), 10, 1) for n in range(48)], 0.1)
    assert (thin.x_title, thin.series[0].values) == ("4 weeks ending", [10] * 12)


def test_the_heat_map_spreads_the_days_requests(estimate):
    cough = estimate.complaints["cough"]
    for weekday, hours in demand_map(estimate, cough).by_hour.items():
        assert sum(hours) == pytest.approx(sum(cough.daily_demand[weekday].values()), rel=0.02)


def test_a_slot_kept_for_the_same_day_is_not_shown_as_open_ahead():
    layout = DayLayout.of_sessions([(480, 540), (555, 570)], 15, 1)
    both, walk_in = ("advance/cough", "walk_in/cough"), ("walk_in/cough",)
    template = [
        TemplateSlot(1, 1, both, 0, ()),
        TemplateSlot(2, 2, both, 1, walk_in),
        TemplateSlot(3, 1, both, 1, walk_in),
        TemplateSlot(4, 1, ("advance/cough",), 0, ()),
        TemplateSlot(5, 0, (), 0, ()),
        TemplateSlot(6, 1, ("advance/injury",), 0, ()),
    ]
    timeline = day_timeline(layout, template, ["cough"], [480, 490, 555])
    assert timeline.lanes["cough"] == [
        ("any", 2, 480, 510),
        ("same_day", 1, 510, 525),
        ("ahead", 1, 525, 540),
        ("closed", 1, 540, 555),
        ("none", 1, 555, 570),
    ]
    assert [column.booked for column in timeline.columns] == [2, 0, 0, 0, 0, 1]


def test_a_day_taken_alone_is_set_against_the_best_rule_that_a_desk_can_follow():
    baselines = {
        name: {"profit": profit, "standard_error": 4, "policy_lead": 1000 - profit}
        | {"policy_lead_error": 2}
        for name, profit in (("first_fit", 600), ("spaced_template", 800), ("myopic", 950))
    }
    desk, live, template = gains({"baselines": baselines}, Template((), 900, 3))
    assert (desk, live, template) == ("spaced_template", (200, 1.645 * 2), (100, 1.645 * 5))
    assert gains({"baselines": baselines}, None)[2] is None


def test_earned_profit_stands_beside_predicted(home):
    results = [
        DayResult(MONDAY, 1, 1000, 700, 9, 8, followed_share=0.9),
        DayResult(date(2026, 3, 3), 1, 1000, 1100, 9, 9, followed_share=0.8),
        DayResult(date(2026, 3, 4), 1, 1000, 300, 9, 9, followed_share=0.1),
    ]
    with Clinic.open(home) as clinic:
        start = datetime(2026, 3, 2, 15, tzinfo=UTC)
        store_records(clinic.warehouse, [Appointment("1", start, "fulfilled")])
        with clinic.warehouse.write() as connection:
            replace_day_results(connection, "main", MONDAY, results[-1].day, results)
        page = (
            TestClient(create_app(clinic), base_url="http://127.0.0.1")
            .get("/dashboard/system")
            .text
        )
    assert "score was <strong>1,800</strong>" in page
    assert "<strong>2,000</strong> predicted (90%)" in page
    assert "The wait of 1 patient is unknown" in page


def test_wording():
    assert [wording.signed(gain) for gain in (-0.2, 1234.4, -3)] == ["0", "+1,234", "\u22123"]
    now = datetime(2026, 3, 2, tzinfo=UTC)
    ages = [wording.ago(now - timedelta(minutes=m), now) for m in (-5, 1, 119, 2000, 4400)]
    assert ages == ["just now", "1 minute ago", "1 hour ago", "33 hours ago", "3 days ago"]
    assert wording.commands("<i> `clinicloop <b>`") == "&lt;i&gt; <code>clinicloop &lt;b&gt;</code>"
