"""The exports in tests/cases whose headers or layout mislead, and those that describe patients."""

import re
from datetime import date

import pytest

from clinicloop.common.errors import ClinicError
from estimation import Defaults, estimate
from tests.clinicloop.intake.test_cases import CASES
from tests.ingest.decoding import decode

pytestmark = pytest.mark.slow

PLANTED = re.compile(
    r"(?i)zebulon|quillfeather|nakagawara|vandersloot|marchbanks|philomena|303-555|77880|zzsecret"
    r"|depression|opioid|pregnancy|medicaid|employer"
)


@pytest.fixture
def case(adopted):
    def run(name, file="export.*"):
        (export,) = (CASES / name).glob(file)
        found = adopted(export)
        assert not PLANTED.findall(found.kept())
        return found

    return run


@pytest.mark.parametrize(
    ("name", "outcomes"),
    [
        ("rescheduled-flag-cancels", {"fulfilled": 68, "noshow": 10, "cancelled": 2}),
        ("noshow-in-cancel-reason", {"fulfilled": 70, "noshow": 13, "cancelled": 7}),
        ("status-with-note", {"fulfilled": 284, "noshow": 28, "cancelled": 38}),
        ("free-slots-as-noshows", {"unknown": 80}),
        ("status-change-log", {"fulfilled": 20, "noshow": 4}),
    ],
)
def test_outcomes(case, name, outcomes):
    assert case(name).outcomes() == outcomes


def test_a_no_show_in_the_reason_of_a_fhir_cancellation():
    message = (CASES / "fhir-noshow-in-cancel-reason/a.ndjson").read_bytes()
    other = message.replace(b"No show", b"Doctor absent")
    assert [decode(each)[0].status for each in (message, other)] == ["noshow", "cancelled"]


def test_a_log_of_those_seen_leaves_no_shows_assumed(case):
    visits, last = case("seen-only-zero-noshows").visits(), date(2026, 11, 20)
    found = estimate(visits, through=last, open_days=[], slot_minutes=30)
    assert "no_show" in found.assumed
    assert found.no_shows.overall.value == pytest.approx(Defaults().no_show)


def test_statuses_in_an_unknown_language_are_asked_about(case):
    found = case("persian-statuses")
    assert found.outcomes()["fulfilled"] == 72
    assert all(word in found.questions["status"] for word in ("لغو", "غایب"))


@pytest.mark.parametrize(
    ("name", "timed", "minutes"),
    [
        ("triage-end-as-consult-end", 90, 20.1),
        ("midnight-means-unset", 55, 40.6),
        ("earliness-as-length", 0, 0),
        ("payer-and-lab-cost", 0, 0),
    ],
)
def test_the_consultations_length(case, name, timed, minutes):
    visits = case(name).visits()
    lengths = visits["minutes"].dropna()
    assert (len(visits), len(lengths)) == (90, timed)
    assert lengths.sum() / max(timed, 1) == pytest.approx(minutes, abs=0.05)


@pytest.mark.parametrize(
    "name",
    [
        "clock-without-am-pm",
        "two-providers-one-surname",
        "sheet-per-provider",
        "provider-headings",
        "patient-headings",
        "short-rows",
        "dotted-times",
    ],
)
def test_one_clinic_in_many_layouts(case, name):
    found = case(name)
    visits = found.visits()
    assert list(visits.groupby("calendar").size()) == [175, 175]
    assert found.outcomes() == {"fulfilled": 289, "noshow": 29, "cancelled": 32}
    assert set(visits["start_minute"]) == {*range(540, 690, 30), *range(780, 930, 30)}
    assert found.settings.calendars[visits["calendar"].iloc[0]].sessions("mon")[-1] == (780, 930)


def test_dates_with_no_year_are_refused_by_line_and_column(case):
    with pytest.raises(ClinicError, match="column 'Date' on line 2 has no year"):
        case("no-year")


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("status-change-log", {"visits": 24, "updates": 64}),
        ("free-slots-as-noshows", {"visits": 80, "free_slots": 10}),
        ("blocked-time-rows", {"visits": 60, "blocks": 30}),
        ("provider-headings", {"visits": 350, "skipped": 2}),
        ("patient-headings", {"visits": 350, "rejects": 64}),
    ],
)
def test_every_row_is_accounted_for(case, name, rows):
    found, export = case(name), CASES / name / "export.csv"
    total = len(export.read_text().splitlines()) - 1
    assert {kind: n for kind, n in found.rows.items() if n} == rows | {"total": total}
    unstored = {kind: rows[kind] for kind in ("skipped", "rejects") if kind in rows}
    again = {"total": total, "repeats": total - sum(unstored.values()), **unstored}
    assert {kind: n for kind, n in found.add(export)["rows"].items() if n} == again


def test_clients_are_no_calendars(case):
    assert list(case("clients-as-providers").settings.calendars) == ["main"]


@pytest.mark.parametrize(("file", "others"), [("export.csv", 7), ("once.csv", 1)])
def test_a_name_is_no_visit_type(case, file, others):
    found = case("name-as-reason", file)
    assert set(found.settings.complaints) == {"New patient", "Follow-up", "Physical"}
    assert found.said[0]["unlisted"]["complaint"] >= others


def test_a_later_export_brings_in_no_name(case):
    found = case("name-in-later-export")
    later = CASES / "name-in-later-export/later.csv"
    said, text = found.add(later), later.read_text()
    assert said["unlisted"] == {"complaint": text.count("zzsecret")}
    assert said["statuses"]["cancelled"] == text.count(",Cancelled")
    assert "in 'Type' are not listed" in said["warnings"][0]
    found.visits()
    assert not PLANTED.findall(found.kept())


def test_a_diagnosis_is_no_visit_type(case):
    assert set(case("diagnosis-as-visit-type").settings.complaints) == {"ambulatory", "wellness"}


def test_the_revenue_is_the_consultations(case):
    assert case("payer-and-lab-cost").visits()["revenue"].mean() == pytest.approx(20.1, abs=0.05)
