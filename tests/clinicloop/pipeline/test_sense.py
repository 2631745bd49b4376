"""Nights that no clinic could have, and odd ones that real clinics do have."""

import pytest

from clinicloop.common.errors import NotFoundError
from clinicloop.health.assessment import check_health
from clinicloop.pipeline import steps
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.pipeline.gate.sense_checks import check_policy
from clinicloop.policies.catalog import live_version
from clinicloop.warehouse.policies.nights import find_night
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment
from tests.clinicloop.conftest import THROUGH, days_later, live, night, sqlite_only
from tests.clinicloop.histories import QUICK_CLINIC, history, store_history

pytestmark = sqlite_only
FIRST = days_later(-27)


def blocking(clinic, through=THROUGH):
    """What holds a night before anything is solved."""
    steps.update_visits(clinic, through)
    steps.fit_estimates(clinic, "main", through)
    with clinic.warehouse.read() as connection:
        findings = find_night(connection, "main", through).findings
    return " ".join(str(found.message) for found in findings if found.blocking)


def stretched(record, factor):
    if record.consult_end is None:
        return record
    length = record.consult_end - record.consult_start
    return record._replace(consult_end=record.consult_start + factor * length)


def bare(record, **fields):
    return Appointment(record.appointment_id, record.start, record.status)._replace(**fields)


SWAPPED = {"fulfilled": "noshow", "noshow": "fulfilled"}
RECORDS = {
    "seconds": (lambda r: stretched(r, 60), "in seconds"),
    "seconds for one": (lambda r: stretched(r, 60 if r.complaint == "injury" else 1), "for injury"),
    "booked in seconds": (lambda r: bare(r, booked_minutes=300), "in seconds (5 min)"),
    "hours": (lambda r: stretched(r, 1 / 60), "in hours"),
    "all no-shows": (lambda r: bare(r, status="noshow"), "arrivals are not recorded"),
    "swapped": (lambda r: bare(r, status=SWAPPED[r.status]), "swapped"),
    "all cancelled": (lambda r: bare(r, status="cancelled"), "100% of requests were cancelled"),
    "all left": (lambda r: bare(r, status="left"), "left unseen"),
    "long visits": (lambda r: stretched(r, 6), None),
    "only fulfilled": (lambda r: bare(r, status="fulfilled"), None),
    "only booked": (lambda r: bare(r, status="booked"), None),
    "id, start and status": (bare, None),
}


@pytest.mark.parametrize(("change", "cause"), RECORDS.values(), ids=RECORDS)
def test_absurd_records_are_told_from_odd_ones(open_clinic, change, cause):
    clinic = open_clinic(QUICK_CLINIC)
    store_records(clinic.warehouse, list(map(change, history(clinic.settings, FIRST, THROUGH))))
    found = blocking(clinic)
    assert cause in found if cause else found == ""


def test_very_long_visits_pass_where_the_settings_expect_them(open_clinic):
    clinic = open_clinic(f"{QUICK_CLINIC}default_visit_minutes = 200")
    store_history(clinic, FIRST, THROUGH, stretch=25)
    assert blocking(clinic) == ""


@pytest.mark.slow
def test_an_absurd_first_night_serves_nothing_until_it_is_forced(open_clinic):
    clinic = open_clinic(QUICK_CLINIC)
    store_history(clinic, FIRST, THROUGH, no_show=1.0)
    for _ in range(2):
        result = night(clinic, THROUGH)
        assert "arrivals are not recorded" in result.held[0]
        assert (result.figures["days"], live(clinic)) == ({"withheld": 3}, [])
    assert "night_held" in {alert.name for alert in check_health(clinic).alerts}
    with pytest.raises(NotFoundError, match="its first was held"):
        live_version(clinic, "main", days_later(3))

    steps.publish_policies(clinic, "main", THROUGH, force=True)
    assert live(clinic) == [(day, 1, THROUGH, "forced") for day in (9, 11, 13)]
    assert blocking(clinic, days_later(1)) == ""


@pytest.mark.parametrize(
    ("per_day", "money", "cause"),
    [
        (70, "", "`providers`, `hours`"),
        (14, "revenue_per_visit = 0\ndecline_cost = 0", "different units"),
        (20, "", None),
    ],
)
@pytest.mark.slow
def test_a_policy_that_declines_most_requests_is_held(open_clinic, per_day, money, cause):
    clinic = open_clinic(f"{QUICK_CLINIC}\n[money]\n{money}")
    store_history(clinic, FIRST, THROUGH, per_day=per_day)
    held = " ".join(night(clinic, THROUGH).held)
    assert cause in held if cause else held == ""
    assert bool(live(clinic)) == (cause is None)


def test_a_clinic_that_already_declines_most_is_merely_busy(open_clinic):
    clinic = open_clinic(QUICK_CLINIC)
    records = list(history(clinic.settings, FIRST, THROUGH, per_day=42))
    full = [r if n % 3 == 0 else bare(r, status="declined") for n, r in enumerate(records)]
    store_records(clinic.warehouse, full)
    assert blocking(clinic) == ""

    def faults(declined, turned_away=0):
        figures = {"declined_share": declined, "seen": 10, "turned_away": turned_away}
        found = check_policy(clinic.settings, "main", figures, latest_estimate(clinic, "main"))
        return " ".join(str(each.message) for each in found)

    assert faults(0.7) == ""
    assert "would decline 95%" in faults(0.95)
    assert "50% of those who come would leave" in faults(0.7, turned_away=10)


@pytest.mark.slow
def test_a_jump_in_revenue_is_held_on_a_rerun_too_and_one_mistyped_row_is_none(open_clinic):
    clinic = open_clinic(QUICK_CLINIC)
    records = [r._replace(revenue=90) for r in history(clinic.settings, FIRST, THROUGH)]
    coughs = [r for r in records if r.complaint == "cough" and r.status == "fulfilled"]
    store_records(clinic.warehouse, records)
    assert night(clinic, THROUGH).held == []

    store_records(clinic.warehouse, [coughs[-1]._replace(revenue=900_000)])
    assert blocking(clinic) == ""
    store_records(clinic.warehouse, [r._replace(revenue=2520) for r in coughs])
    assert "Revenue for cough jumped from 90 to 2," in night(clinic, THROUGH).held[0]
    assert live(clinic) == [(day, 1, THROUGH, "solved") for day in (9, 11, 13)]
    assert "Revenue for cough" in blocking(clinic, days_later(1))
    stated = open_clinic(f"{QUICK_CLINIC}\n[complaints.cough]\nrevenue = 90")
    assert blocking(stated, days_later(1)) == ""
