import json
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime, time, timedelta

import pytest

from clinicloop import __version__
from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError, NotFoundError
from clinicloop.pipeline import steps
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import live_version, live_versions, load_document, versions
from clinicloop.warehouse.policies.day_results import recent_day_results
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment
from solver import Policy
from tests.clinicloop.conftest import FIRST, THROUGH, days_later, live, night, sqlite_only
from tests.clinicloop.histories import QUICK_CLINIC, history, store_history

MONDAY = days_later(3)
SECOND_CALENDAR = '\n[calendars.annex]\nhours = { mon = ["08:00-11:00"] }\n'


def test_a_night_publishes_each_open_day_with_its_provenance(published, tmp_path):
    assert live(published) == [(day, 1, THROUGH, "solved") for day in (9, 11, 13)]
    document = load_document(published, live_version(published, "main", MONDAY))
    provenance = document["provenance"]
    assert provenance["code_version"] == __version__
    assert provenance["data_window"]["first_day"] == str(FIRST)
    assert provenance["data_window"]["last_day"] == str(THROUGH)
    assert provenance["settings"]["solver"]["effort"] == 0.02
    cough = provenance["estimates"]["complaints"]["cough"]
    assert cough["mean_minutes"] == pytest.approx(11, rel=0.08)
    assert document["evaluation"]["baselines"]["first_fit"]["policy_lead"] > 0
    assert document["diary"]["evaluation"]["baselines"]["first_available"]["policy_lead"] > 0

    (tmp_path / "pulled.json").write_text(json.dumps(document))
    assert Policy.load(tmp_path / "pulled.json").problem.closed_slots == (9, 10)


def test_a_rerun_solves_nothing_and_adds_nothing(published):
    before = live(published)
    figures = night(published, THROUGH).figures
    assert (figures["solves"], figures["days"]) == ({"reused": 1}, {"unchanged": 3})
    assert live(published) == before
    assert len(versions(published, "main", MONDAY)) == 1


@sqlite_only
def test_another_warehouse_given_the_records_backwards_publishes_the_same(published, tmp_path):
    with Clinic.open(published.home, f"sqlite:///{tmp_path}/other.sqlite") as other:
        store_records(other.warehouse, list(history(other.settings, FIRST, THROUGH))[::-1])
        night(other, THROUGH)
        ours, theirs = (live_version(each, "main", MONDAY) for each in (published, other))
    assert (ours.solution, ours.context) == (theirs.solution, theirs.context)


@sqlite_only
def test_identical_problems_are_solved_once(open_clinic):
    hours = 'hours = { mon = ["08:00-11:00"] }'
    clinic = open_clinic(
        f'timezone = "UTC"\nhorizon_days = 14\n[solver]\neffort = 0.02\n'
        f"[calendars.a]\n{hours}\n[calendars.b]\n{hours}"
    )
    records = list(history(clinic.settings, FIRST, THROUGH, calendar="a"))
    twins = [r._replace(appointment_id=f"b{r.appointment_id}", calendar="b") for r in records]
    store_records(clinic.warehouse, records + twins)
    first, second = (result.figures for result in run_night(clinic, THROUGH))
    assert (first["solves"], second["solves"]) == ({"cold": 1}, {"reused": 1})
    assert first["days"] == second["days"] == {"published": 2}


@pytest.mark.slow
def test_the_next_night_starts_warm_and_a_backfill_replaces_nothing_newer(published):
    store_history(published, MONDAY, MONDAY)
    assert night(published, MONDAY).figures["solves"] == {"warm": 1}
    newest = [(11, 2, MONDAY, "solved"), (13, 2, MONDAY, "solved"), (16, 1, MONDAY, "solved")]
    assert live(published) == newest

    backfill = night(published, days_later(-2))
    assert backfill.figures["days"] == {"past": 2, "newer_kept": 1}
    assert live(published) == newest
    assert versions(published, "main", THROUGH) == []


@sqlite_only
def test_a_rerun_adds_nothing_after_a_backfill(published):
    night(published, days_later(-2))
    assert night(published, THROUGH).figures["days"] == {"unchanged": 3}


@sqlite_only
def test_days_that_are_over_stay_as_they_were_served(published, open_clinic):
    store_history(published, MONDAY, days_later(5))
    night(published, days_later(5))
    served = live_versions(published, "main", date.min, date.max)

    # The earlier night would now give other policies, and would close a day that was worked.
    changed = open_clinic(f"closed = [{MONDAY}]\n{QUICK_CLINIC}[money]\nwait_cost_per_minute = 9")
    assert night(changed, THROUGH).figures["days"] == {"past": 1, "newer_kept": 1}
    assert night(changed, days_later(4)).figures["days"] == {"past": 1, "newer_kept": 2}
    steps.record_failure(changed, "main", days_later(-7), "solving", "It failed.")
    assert live_versions(changed, "main", date.min, date.max) == served


def test_two_publishers_at_once_add_one_version(published):
    store_history(published, MONDAY, MONDAY)
    steps.update_visits(published, MONDAY)
    for step in (steps.fit_estimates, steps.solve_policies, steps.check_policies):
        step(published, "main", MONDAY)
    with ThreadPoolExecutor() as pool:
        results = pool.map(lambda _: steps.publish_policies(published, "main", MONDAY), range(2))
        assert sorted(next(iter(each["days"])) for each in results) == ["published", "unchanged"]
    assert [version for _, version, *_ in live(published)] == [2, 2, 1]


@sqlite_only
def test_policies_that_skipped_the_gate_are_not_published(published):
    steps.fit_estimates(published, "main", MONDAY)
    steps.solve_policies(published, "main", MONDAY)
    with pytest.raises(ClinicError, match="no checked policy"):
        steps.publish_policies(published, "main", MONDAY)


def test_a_failure_while_publishing_leaves_the_last_good_policies(published, monkeypatch):
    def fail(*_, **__):
        raise OSError("disk full")

    store_history(published, MONDAY, MONDAY)
    monkeypatch.setattr("clinicloop.pipeline.publishing.record_night", fail)
    (result,) = run_night(published, MONDAY)
    assert "disk full" in result.error
    kept = [(day, 1, THROUGH, "solved") for day in (9, 11, 13)]
    assert live(published) == [*kept, (16, 1, THROUGH, "carried")]


@sqlite_only
def test_a_calendar_without_data_holds_back_no_other(open_clinic):
    clinic = open_clinic(
        QUICK_CLINIC.replace("\n[calendars.main]", SECOND_CALENDAR + "[calendars.main]")
    )
    store_history(clinic, FIRST, THROUGH)
    annex, main = run_night(clinic, THROUGH)
    assert "annex has no appointments" in annex.error
    assert main.figures["days"] == {"published": 3}


@sqlite_only
def test_a_day_closed_later_is_withdrawn(published, open_clinic):
    clinic = open_clinic(f"closed = [{MONDAY}]\n{QUICK_CLINIC}")
    assert night(clinic, THROUGH).figures["days"]["withdrawn"] == 1
    with pytest.raises(NotFoundError, match="closed on Monday"):
        live_version(clinic, "main", MONDAY)


@sqlite_only
def test_predicted_profit_is_tracked_against_the_days_own_at_its_costs(published, open_clinic):
    def visit(name, hour, minute, wait, length, revenue=None):
        start = datetime.combine(MONDAY, time(hour, minute), published.settings.zone)
        seen = start + timedelta(minutes=wait)
        times = {"consult_start": seen, "consult_end": seen + timedelta(minutes=length)}
        return Appointment(name, start, "fulfilled", revenue=revenue, **times)

    day = [visit("a", 8, 0, 4, 10, revenue=70), visit("b", 11, 45, 6, 12, revenue=130)]
    store_records(published.warehouse, day)
    night(open_clinic(f"{QUICK_CLINIC}\n[money]\nwait_cost_per_minute = 9"), MONDAY)
    with published.warehouse.read() as connection:
        (result,) = recent_day_results(connection, "main", 5)
    assert result.realised == pytest.approx(200 - (4 + 6) * 1 - 3 * 8)
    served = load_document(published, live_version(published, "main", MONDAY))
    assert result.predicted == served["diary"]["evaluation"]["policy"]["profit_by_weekday"]["mon"]


@sqlite_only
def test_a_night_in_the_future_is_refused(clinic):
    assert steps.resolve_through(clinic, None) == clinic.settings.today() - timedelta(days=1)
    with pytest.raises(ClinicError, match="in the future"):
        steps.resolve_through(clinic, "2199-01-01")
