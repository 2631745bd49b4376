"""A synced file that may have left the diary wrong is an alert, until a clean one comes."""

import pytest

from clinicloop.settings.file import parse_settings
from clinicloop.sources.syncing import sync_sources
from clinicloop.visits.refresh import calendar_remedy
from tests.clinicloop.conftest import sqlite_only
from tests.clinicloop.sources.diaries import TWO_CALENDARS, day, export, statuses, sync, write
from tests.clinicloop.sources.test_ages import told
from tests.clinicloop.sources.test_snapshots import WEEK

SETTINGS = f"""{TWO_CALENDARS}
[sources.pm]
folder = "inbox"
snapshot = true
[imports.pm]
files = ["*.csv"]
others = {{ calendar = "other" }}
"""
DIARY = [*WEEK, ("far", day(20), "booked")]


@pytest.fixture
def clinic(open_clinic, home):
    clinic = open_clinic(SETTINGS)
    export(home / "inbox/1.csv", DIARY, age=900)
    sync(clinic)
    return clinic


@sqlite_only
@pytest.mark.parametrize(
    ("rows", "fact"),
    [
        ([("", day(1), "unheard-of"), *DIARY[1:]], "nothing is cancelled until"),
        (WEEK[:14], "may be cut short"),
        (WEEK, "1 booking after that day"),
        ([*DIARY, ("new", day(2), "booked", "Dr Patel")], "list the provider"),
    ],
)
def test_a_doubt_is_an_alert_until_a_newer_file_is_clean(clinic, home, rows, fact):
    export(home / "inbox/2.csv", rows, age=800)
    assert "aliases [" not in " ".join(sync(clinic).warnings)
    export(home / "inbox/late.csv", DIARY, age=2000)
    for _ in range(2):
        sync(clinic)
        assert fact in told(clinic)["doubtful_file"]
    export(home / "inbox/3.csv", DIARY, age=700)
    sync(clinic)
    assert "doubtful_file" not in told(clinic)


@sqlite_only
def test_a_footer_or_a_provider_who_has_left_is_no_doubt(clinic, home):
    file = export(home / "inbox/2.csv", [("old", day(-30), "fulfilled", "Dr Gone"), *DIARY[1:]])
    write(file, f"{file.read_text()}Total appointments:,29\n", age=800)
    assert (sync(clinic).rejected, statuses(clinic)["A0"]) == (0, "cancelled")
    assert "doubtful_file" not in told(clinic)


@sqlite_only
def test_a_folders_doubts_do_not_disturb_a_server(open_clinic, home, stand_in):
    clinic = open_clinic(f'{SETTINGS}[sources.ehr]\nfhir = "{stand_in().url}"')
    export(home / "inbox/1.csv", [("new", day(2), "booked", "Dr Patel"), *DIARY])
    assert [report.errors for report in sync_sources(clinic)] == [[], []]
    assert "doubtful_file" in told(clinic)


def test_the_name_for_unlisted_providers_is_never_offered_as_an_alias():
    settings = parse_settings(SETTINGS)
    assert 'aliases = ["Dr Patel"]' in calendar_remedy(settings, "Dr Patel")
    assert "aliases = " not in calendar_remedy(settings, "other")
