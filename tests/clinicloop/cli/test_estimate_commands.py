"""`clinicloop estimate` and `clinicloop backtest`, as typed."""

import json
from datetime import date
from statistics import fmean

import pytest

from clinicloop.clinic import Clinic
from clinicloop.pipeline.estimates import estimate_calendar
from clinicloop.visits.refresh import refresh_visits
from tests.clinicloop.histories import QUICK_CLINIC, history, store_history
from tests.conftest import run_clinicloop
from tests.estimation.public_data import HANGU, ITAJAI

FIRST, LAST = date(2026, 1, 5), date(2026, 3, 1)
ANNEX = '\n[calendars.annex]\nhours = { tue = ["08:00-12:00"] }\n'


@pytest.fixture(scope="module")
def practice(tmp_path_factory):
    """Eight weeks of one calendar, and a second calendar with no records."""
    home = tmp_path_factory.mktemp("practice")
    (home / "clinic.toml").write_text(QUICK_CLINIC + ANNEX)
    with Clinic.open(home) as clinic:
        store_history(clinic, FIRST, LAST)
    return home


def losses(comparison):
    return [score["loss"] for score in comparison["scores"].values()]


def test_estimate_as_json_has_the_public_fields_and_warns_of_an_empty_calendar(practice):
    result = run_clinicloop(practice, "estimate", "--through", "2026-02-15", "--json")
    printed = json.loads(result.stdout)
    assert (printed["through"], list(printed["calendars"])) == ("2026-02-15", ["main"])
    assert "annex has no appointments" in result.stderr
    main = printed["calendars"]["main"]
    cough = main["complaints"]["cough"]
    with Clinic.open(practice) as clinic:
        records = history(clinic.settings, FIRST, date(2026, 2, 15))
        missed = fmean(each.status == "noshow" for each in records if each.complaint == "cough")
    assert cough["q"][0] == cough["no_show"] == pytest.approx(missed, abs=0.03)
    assert cough["mean_minutes"] == pytest.approx(11, rel=0.08)
    assert (sum(cough["minutes"]), sum(cough["q"])) == pytest.approx((1, 1))
    assert list(main["daily_demand"]["mon"]) == ["advance", "call_in", "walk_in"]
    assert sum(main["daily_demand"]["mon"].values()) == pytest.approx(14, rel=0.1)
    assert main["window"]["last_day"] == "2026-02-13"


def test_estimate_prints_its_tables(practice):
    printed = run_clinicloop(practice, "estimate", "--through", LAST).stdout
    for words in ("90% intervals", "1-7 days ahead", "Requests a day", "bronchitis"):
        assert words in printed
    assert "Days most wanted" in printed
    assert "are assumed to come on the next open day" in printed


def test_a_bare_export_takes_lengths_and_windows_from_the_settings(home):
    stated = "[complaints.unspecified]\nminutes = 25\nnot_before_days = 2\nwithin_days = 9\n"
    (home / "clinic.toml").write_text(QUICK_CLINIC + stated)
    rows = [f"A{hour},2026-01-05 {hour}:00,fulfilled" for hour in (10, 11)]
    (home / "bare.csv").write_text("\n".join(["appointment_id,start,status", *rows]))
    run_clinicloop(home, "import", home / "bare.csv")
    printed = run_clinicloop(home, "estimate", "--through", FIRST).stdout
    assert "25.0 assumed" in printed
    assert "2 to 9 (100%)" in printed


def test_standing_bookings_in_an_export_give_requests_windows_and_cancellations(home):
    (home / "clinic.toml").write_text(QUICK_CLINIC)
    rows = [
        "appointment_id,start,status,requested_at,wanted_from,wanted_until,cancelled_at,"
        "booked_minutes,complaint",
        "A1,2026-01-05 10:00,left,2026-01-05 09:00,,,,,cough",
        "A2,2026-07-06 10:00,booked,2026-01-05 09:10,2026-07-04,2026-07-14,,40,review",
        "A3,2026-07-06 11:00,cancelled,2026-01-05 09:20,2026-07-04,2026-07-14,2026-01-06 09:00,"
        "40,review",
        "A4,2026-07-06 09:00,booked,2026-01-20 09:00,2026-07-04,2026-07-14,,10,review",
    ]
    (home / "diary.csv").write_text("\n".join(rows))
    run_clinicloop(home, "import", home / "diary.csv")
    printed = run_clinicloop(home, "estimate", "--through", "2026-01-06", "--json").stdout
    found = json.loads(printed)["calendars"]["main"]
    review = found["complaints"]["review"]
    assert review["windows"] == [{"first": 180, "last": 190, "walk_in": False, "share": 1}]
    assert (review["mean_minutes"], review["assumed"]) == (40, ["lengths"])
    assert review["asked"]["mon"] > found["complaints"]["cough"]["asked"]["mon"]
    assert min(found["demand"]["cancel_hazard"]) > 0


def test_backtest_prints_scores_beside_the_plain_estimators(practice):
    printed = run_clinicloop(practice, "backtest", "--from", "2026-02-09").stdout
    assert "3 forecasts from 2026-02-09 to 2026-02-23, each scored on the next 7 days" in printed
    for words in ("Log loss", "CRPS", "Deviance", "empirical per complaint", "calibration"):
        assert words in printed


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["estimate", "--through", "2025-12-31"], "has no appointments up to 2025-12-31"),
        (["backtest", "--from", "2026-03-01", "--through", "2026-02-01"], "after the last day"),
        (["backtest", "--through", "2026-01-09"], "needs 7 days of data before a Monday"),
    ],
)
def test_bad_input_is_one_line(practice, arguments, cause):
    result = run_clinicloop(practice, *arguments)
    (line,) = result.stderr.splitlines()
    assert (result.returncode, result.stdout) == (1, "")
    assert cause in line


def test_the_settings_closed_and_ignored_days_are_not_counted(home):
    days = 'closed = ["01-19", "2026-02-02..2026-02-08"]\nignore_days = [2026-02-11]\n'
    (home / "clinic.toml").write_text(days + QUICK_CLINIC)
    with Clinic.open(home) as clinic:
        store_history(clinic, FIRST, LAST)
        refresh_visits(clinic)
        found = estimate_calendar(clinic, "main", LAST)
    assert (found.window.open_days, found.window.missing_days) == (24 - 5, 0)
    assert sum(found.daily_demand["mon"].values()) == pytest.approx(14, rel=0.1)


def test_hangus_lengths_and_demand_are_forecast_better_than_by_the_best_plain_way(
    tmp_path, reference
):
    HANGU.import_into(tmp_path, reference)
    found = HANGU.estimate(tmp_path)["complaints"]
    means = found["return"]["mean_minutes"], found["first_visit"]["mean_minutes"]
    assert means == pytest.approx((12.2, 14.8), rel=0.03)
    scores = HANGU.backtest(tmp_path)
    ours, *plain = losses(scores["demand"])
    assert ours < min(plain)
    ours, *plain = (round(loss, 3) for loss in losses(scores["lengths"]))
    assert plain == [3.205, 3.058]
    assert ours <= 3.02


def test_itajais_no_shows_and_demand_are_forecast_better_than_by_the_best_plain_way(
    tmp_path, reference
):
    ITAJAI.import_into(tmp_path, reference)
    scores = ITAJAI.backtest(tmp_path)
    ours, *plain = losses(scores["demand"])
    assert ours < min(plain)
    _, low, _, high = (row["observed"] for row in scores["demand"]["calibration"])
    assert 0.85 <= high - low <= 0.95
    ours, *plain = (round(loss, 4) for loss in losses(scores["no_shows"]))
    assert plain == [0.3171, 0.3146, 0.3102]
    assert ours <= 0.3102
