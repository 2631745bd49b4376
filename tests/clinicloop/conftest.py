import shutil
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from clinicloop.clinic import Clinic
from clinicloop.pipeline.night import run_night
from clinicloop.policies.catalog import horizon_versions
from tests.clinicloop.histories import QUICK_CLINIC, store_history

FIRST = date(2026, 1, 5)
# A Friday. The clocks go forward on the Sunday after it.
THROUGH = date(2026, 3, 6)


def days_later(count):
    return THROUGH + timedelta(days=count)


def night(clinic, through):
    (result,) = run_night(clinic, through)
    assert result.error is None
    return result


def live(clinic):
    """(day of the month, version, through, origin) of what is live in the horizon."""
    return [(v.day.day, v.version, v.through, v.origin) for v in horizon_versions(clinic, "main")]


def publish_one_night(url):
    with TemporaryDirectory() as home:
        Path(home, "clinic.toml").write_text(QUICK_CLINIC)
        with Clinic.open(Path(home), url) as clinic:
            store_history(clinic, FIRST, THROUGH)
            assert night(clinic, THROUGH).held == []


@pytest.fixture
def fill_warehouse(request, fill_warehouse):
    return publish_one_night if "published" in request.fixturenames else fill_warehouse


@pytest.fixture
def published(open_clinic):
    """A clinic after its first night, through THROUGH."""
    return open_clinic(QUICK_CLINIC)


sqlite_only = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


PARTNERS = """
timezone = "America/Denver"
horizon_days = 7
solver = { effort = 0.02 }

[calendars.aster]
display_name = "Dr Aster"
hours = { tue = ["08:00-11:00"], thu = ["08:00-11:00"] }

[calendars.birch]
display_name = "Dr Birch"
hours = { tue = ["08:00-11:00"], thu = ["08:00-11:00"] }
"""


def publish_partners(folder):
    (folder / "clinic.toml").write_text(PARTNERS)
    with Clinic.open(folder) as clinic:
        yesterday = clinic.settings.today() - timedelta(days=1)
        for name in clinic.settings.calendars:
            store_history(
                clinic, yesterday - timedelta(weeks=5), yesterday, calendar=name, per_day=8
            )
        assert not any(each.error or each.held for each in run_night(clinic, yesterday))


@pytest.fixture
def partners(built_once, tmp_path):
    """Two providers with last night's policies, who both work on Tuesday and Thursday mornings."""
    home = shutil.copytree(built_once("partners", publish_partners), tmp_path / "partners")
    with Clinic.open(home) as clinic:
        yield clinic


@pytest.fixture
def tuesday(partners):
    """One that is 7 to 13 days off."""
    today = partners.settings.today()
    return today + timedelta(days=7 + (1 - today.weekday()) % 7)
