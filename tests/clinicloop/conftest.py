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
