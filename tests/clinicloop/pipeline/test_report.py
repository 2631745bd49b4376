"""A night's report: what it says, and that the command and the page say the same."""

import re
from datetime import date

import pytest
from fastapi.testclient import TestClient

from clinicloop.api.app import create_app
from clinicloop.common.dates import date_runs
from clinicloop.pipeline import steps
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.pipeline.report.advice import advice_section
from clinicloop.pipeline.report.night import night_report
from clinicloop.pipeline.report.parts import WIDTH, Cell, Section
from clinicloop.policies.catalog import horizon_versions, load_policy
from tests.clinicloop.conftest import FIRST, THROUGH, days_later, night, sqlite_only
from tests.clinicloop.histories import COMPLAINTS, QUICK_CLINIC, store_history
from tests.conftest import run_clinicloop

MONDAY = days_later(3)


def estimated(clinic, through):
    """The cells of the night's estimates, by visit type and column, and its report."""
    steps.update_visits(clinic, through)
    steps.fit_estimates(clinic, "main", through)
    report = night_report(clinic, "main", through)
    table = report.sections[0]
    cells = {
        (name, column): cell
        for name, row in table.rows
        for column, cell in zip(table.columns, row, strict=True)
    }
    return cells, report


def marked(cells):
    return {key for key, cell in cells.items() if cell.has_shifted}


@pytest.mark.slow
@sqlite_only
def test_a_night_is_set_beside_the_last_by_the_command_and_the_page(published, home):
    before = latest_estimate(published, "main").complaints["cough"]
    store_history(published, MONDAY, MONDAY)
    told = run_clinicloop(home, "nightly", "--through", MONDAY).stdout
    now = latest_estimate(published, "main").complaints["cough"]
    report = night_report(published, "main")
    assert told.splitlines() == report.text()
    assert run_clinicloop(home, "report").stdout == told
    assert max(map(len, report.text())) <= WIDTH

    words = " ".join(told.split())
    asked = [sum(each.asked.values()) for each in (now, before)]
    assert (
        f"cough {asked[0]:.1f} ({asked[1]:.1f}) {now.mean_minutes:.1f} ({before.mean_minutes:.1f}) "
        f"{now.no_show:.1%} ({before.no_show:.1%}) injury"
    ) in words
    assert "3 days published: 2026-03-11 to 2026-03-13 v2, 2026-03-16 v1" in words
    assert f"The advice in simulated weeks, with the night of {THROUGH} in brackets" in words
    assert f"The template has not changed since {THROUGH}." in words
    assert "*" not in told

    page = TestClient(create_app(published), "http://127.0.0.1").get("/dashboard/night").text
    shown = " ".join(re.sub("<[^>]*>", " ", page).lower().split())
    for line in report.text()[2:]:
        assert " ".join(line.lower().split()) in shown


@sqlite_only
@pytest.mark.parametrize(("lead", "is_told"), [(-40, True), (-5, False), (40, False)])
def test_a_template_that_clearly_loses_is_said_to(published, lead, is_told):
    plan = load_policy(published, horizon_versions(published, "main")[0]).plan
    figures = plan.evaluation | {"template": {"lead": lead, "lead_error": 10}}
    plan = plan.model_copy(update={"diary": plan.diary.model_copy(update={"evaluation": figures})})
    lines = advice_section(plan, None, published.settings.money).lines
    assert any("The template does worse" in line for line in lines) == is_told


@pytest.mark.slow
@sqlite_only
def test_a_real_shift_is_marked_once_and_chance_never(open_clinic):
    clinic = open_clinic(QUICK_CLINIC)
    store_history(clinic, FIRST, THROUGH)
    for day in (-9, -7, -4, -2, 0):
        assert marked(estimated(clinic, days_later(day))[0]) == set()

    longer = COMPLAINTS | {"cough": (0.6, 17, "bronchitis")}
    store_history(clinic, MONDAY, days_later(17), complaints=longer)
    cells, report = estimated(clinic, days_later(14))
    assert ("cough", "Mean minutes") in marked(cells)
    assert {column for _, column in marked(cells)} == {"Mean minutes"}
    assert not cells["injury", "Mean minutes"].has_shifted
    assert report.headline.endswith("real shifts in 1 visit type")
    assert any(line.startswith("New: The mean visit length") for line in report.sections[0].lines)

    cells, report = estimated(clinic, days_later(17))
    assert marked(cells) == set()
    assert report.sections[0].lines[0].startswith("Recent: The mean visit length")


@pytest.mark.slow
@sqlite_only
def test_a_held_night_ends_with_its_days_its_cause_in_units_and_its_remedy(published, open_clinic):
    clinic = open_clinic(f"{QUICK_CLINIC}\n[gate]\nmax_mean_wait_minutes = 0.1")
    night(clinic, THROUGH)
    report = night_report(clinic, "main")
    assert report.outcome.startswith(f"data through {THROUGH}; held")
    assert re.search(
        r"is held for 3 open days, 2026-03-09 to 2026-03-13 The policy's mean wait, [\d.]+ min, "
        r"is over gate.max_mean_wait_minutes = 0.1; raise \S+ or ease the limit.$",
        " ".join(" ".join(report.text()).split()),
    )


@pytest.mark.slow
@sqlite_only
def test_the_report_says_what_to_retype_in_the_template(published, open_clinic):
    store_history(published, MONDAY, MONDAY)
    clinic = open_clinic(QUICK_CLINIC.replace('wed = ["08:00-11:00"]', 'wed = ["13:00-16:00"]'))
    changes = night(clinic, MONDAY).figures["template_changes"]
    lines = night_report(clinic, "main").sections[1].lines
    assert changes
    assert [f"Template: {each}" for each in changes] == lines[1:]


def test_a_night_that_never_ran_is_one_line(home):
    told = run_clinicloop(home, "report")
    assert (told.returncode, told.stderr) == (1, "error: Calendar main has no night yet.\n")


def test_odd_names_keep_the_columns_in_line():
    names = ["頭痛", "two\nlines", "a very long name of a visit type " * 4]
    lines = list(Section("Title", [], ["Figure"], [(n, [Cell("1", "2")]) for n in names]).text())
    assert lines[1:4] == ["  Visit type  Figure", "  頭痛        1 (2)", "  two\ufffdlines   1 (2)"]
    assert lines[-1] == "              1 (2)"
    assert max(map(len, lines)) <= WIDTH


def test_a_run_of_dates_skips_closed_days_but_no_open_one():
    open_days = [date(2026, 3, day) for day in (2, 4, 6, 9, 11)]
    days = [each for each in open_days if each.day != 9]
    assert date_runs(days, open_days) == ["2026-03-02 to 2026-03-06", "2026-03-11"]
