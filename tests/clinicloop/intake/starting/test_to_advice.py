"""Real diaries in tests/cases, from the settings that `init --from` writes to the advice.

A night plans the coming days, so every date is moved by as many days as have passed since the
cases were exported.
"""

import csv
import gzip
import re
from collections import defaultdict
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from clinicloop.advice.offers import earlier_offers
from clinicloop.advice.recommending import advise
from clinicloop.clinic import Clinic
from clinicloop.intake.importing import import_file
from clinicloop.intake.starting.findings import study_export
from clinicloop.intake.starting.writing import settings_text
from clinicloop.pipeline.night import run_night
from clinicloop.visits.queries import load_visits
from clinicloop.visits.refresh import refresh_visits
from tests.clinicloop.intake.test_cases import CASES

EXPORTED = date(2026, 12, 25)
SHIFT = datetime.now(UTC).date() - EXPORTED
ASKED = datetime.combine(EXPORTED + SHIFT, time(7), UTC)
ISO = r"(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>\d\d)"
DAY_FIRST = r"(?P<day>\d\d)/(?P<month>\d\d)/(?P<year>\d{4})"
MONTH_FIRST = r"(?P<month>\d\d)/(?P<day>\d\d)/(?P<year>\d{4})"


def moved(text, dates):
    def move(found):
        return str(date(**{part: int(n) for part, n in found.groupdict().items()}) + SHIFT)

    return re.sub(dates, move, text)


@pytest.fixture
def adopt(tmp_path):
    """Runs init and import on an export. `edits` are what its user then changes in the settings."""
    clinics = []

    def run(text, dates=ISO, edits=None):
        (path := tmp_path / "export").write_text(moved(text, dates))
        settings = str(settings_text(study_export(path, ZoneInfo("UTC"), {})))
        for old, new in (edits or {}).items():
            assert old in settings
            settings = settings.replace(old, new)
        (tmp_path / "clinic.toml").write_text(f"{settings}\n[solver]\neffort = 0.02\n")
        clinics.append(clinic := Clinic.open(tmp_path))
        assert import_file(clinic.settings, clinic.warehouse, path).bad_rows == []
        refresh_visits(clinic)
        return clinic

    yield run
    for clinic in clinics:
        clinic.warehouse.close()


def case(name):
    return (CASES / name).read_text()


def publish(clinic):
    nights = run_night(clinic, EXPORTED + SHIFT - timedelta(1))
    assert [(each.error, each.held) for each in nights] == [(None, [])] * len(nights)


def slots(clinic, complaint, first, last=None, calendars=None):
    window = first + SHIFT, (last or first) + SHIFT
    return advise(clinic, calendars, *window, complaint=complaint, requested_at=ASKED).answer.slots


def free(found):
    return sorted(f"{each.start:%H:%M}" for each in found if "Free slot" in each.reason)


def only_calendar(clinic):
    ((name, calendar),) = clinic.settings.calendars.items()
    return load_visits(clinic, name, date.max), set(calendar.hours.values())


def test_blocked_time_rows(adopt):
    visits, hours = only_calendar(adopt(case("blocked-time-rows/export.csv"), MONTH_FIRST))
    assert (list(visits.groupby("day").size()), hours) == (15 * [4], {("09:00-11:00",)})


def test_blocked_time_flag(adopt):
    visits, hours = only_calendar(adopt(case("blocked-time-flag/export.csv")))
    assert (list(visits["outcome"]), hours) == (75 * ["unknown"], {("09:00-11:30",)})


@pytest.mark.slow
def test_long_booking_slots_offered(adopt):
    clinic = adopt(case("long-booking-slots-offered/export.csv"), edits={"-11:00": "-12:00"})
    publish(clinic)
    found = slots(clinic, "review", date(2026, 12, 29))
    assert free(found) == ["11:00", "11:30"]
    assert "67% booked" in found[0].reason


@pytest.mark.slow
def test_all_day_leave(adopt):
    leave = case("all-day-leave/pto.csv").partition("\n")[2]
    publish(clinic := adopt(case("all-day-leave/hist.csv") + leave))
    found = slots(clinic, "Follow-up", date(2027, 1, 4), date(2027, 1, 6))
    assert {each.start.date() - SHIFT for each in found} == {date(2027, 1, 4), date(2027, 1, 6)}


@pytest.mark.slow
def test_two_providers_one_visit(adopt):
    export = case("two-providers-one-visit/appointments.ndjson")
    publish(clinic := adopt(export, edits={"-11:00": "-12:00"}))
    assert free(slots(clinic, "review", date(2026, 12, 29), None, "birch")) == ["11:00", "11:30"]


@pytest.mark.slow
def test_group_session(adopt):
    publish(clinic := adopt(case("group-session/export.csv")))
    visits, _ = only_calendar(clinic)
    assert set(visits.groupby("day")["booked_minutes"].sum()) == {240}
    assert slots(clinic, "Individual therapy", date(2026, 12, 29))


def span(start, minutes):
    first = 60 * start.hour + start.minute
    return set(range(first, first + minutes))


def hours_of(who, day):
    """The group practice's hours, as the minutes that are open."""
    weekday, is_chens_week = day.weekday(), (day - date(2026, 6, 26)).days % 14 == 0
    weekdays = {"adams": range(5), "baker": (0, 1, 3), "chen": (0, 2, 4)[: 2 + is_chens_week]}
    if day in (EXPORTED, date(2026, 12, 28), date(2027, 1, 1)):
        return set()
    if weekday not in weekdays.get(who, range(5)):
        return set()
    spans = {("adams", 3): (540, 960), ("diaz", 4): (510, 720)}
    return set(range(*spans.get((who, weekday), (510, 1020))))


def broken(diary, who, kind, start, minutes):
    """The group practice's rules that a booking made ahead would break."""
    day, taken = start.date(), span(start, minutes)
    is_morning = start.hour < 12
    blocks = [own for name, own in diary[who, day] if name.isupper()]
    alike = [
        own for name, own in diary[who, day] if name == kind and (min(own) < 720) == is_morning
    ]
    rules = {
        "hours": min(taken) in hours_of(who, day),
        "blocked": all(map(taken.isdisjoint, blocks)),
        "nurse": (who == "nurse") == (kind == "Nurse Visit"),
        "new": kind != "New Patient" or (who in ("baker", "diaz") and len(alike) < 2),
        "procedure": kind != "Procedure" or (who == "adams" and day.weekday() in (1, 4)),
        "physical": kind != "Physical" or start.hour < 15,
        "kept": kind in ("Acute", "Nurse Visit") or taken.isdisjoint((675, 690, 945, 960)),
    }
    return [name for name, holds in rules.items() if not holds]


@pytest.mark.slow
def test_a_group_practice_gets_advice_that_breaks_none_of_its_rules(adopt):
    export = gzip.decompress((CASES / "group-practice/export.csv.gz").read_bytes()).decode()
    diary, minutes = defaultdict(list), {}
    for row in csv.DictReader(export.splitlines()):
        start = datetime.strptime(f"{row['Appt Date']} {row['Appt Time']}", "%d/%m/%Y %H:%M")
        kind, who = row["Visit Type"], row["Provider"].split(",")[0].lower()
        minutes[kind] = int(row["Duration"])
        if row["Status"] != "Cancelled":
            diary[who, start.date()].append((kind, span(start, minutes[kind])))
    # Twelve weeks are too few to show the cap and the latest start.
    edits = {
        '[complaints."New Patient"]': '[complaints."New Patient"]\nmax_per_session = 2',
        "[complaints.Physical]": '[complaints.Physical]\nhours = ["08:00-15:00"]',
        "exports_only = true": "exports_only = true\nhorizon_days = 14",  # for a shorter night
    }
    publish(clinic := adopt(export, DAY_FIRST, edits))

    def check(calendar, kind, start):
        who = calendar.split("-")[0]
        assert broken(diary, who, kind, start - SHIFT, minutes[kind]) == [], (who, kind, start)

    for kind in (each for each in minutes if not each.isupper()):
        # The first hour that is free for a procedure is on 29 January.
        found = slots(clinic, kind, date(2026, 12, 26), date(2027, 1, 31))
        assert found, kind
        for each in found:
            check(each.calendar, kind, each.start)
    for calendar in clinic.settings.calendars:
        for offer in earlier_offers(clinic, calendar, ASKED, 0):
            assert offer.complaint != "Weekly Series"
            check(calendar, offer.complaint, offer.offered)
