import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from datetime import timedelta

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.reference import ABSENT, reference_folder
from tests.servers.mosquitto import Mosquitto
from tests.servers.postgres import Postgres
from tests.servers.process import find_program

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# A developer's own clinic must never be touched by a test.
for _name in ("HOME", "DATABASE_URL", "MQTT_URL", "API_TOKEN", "WEBHOOK_URL"):
    os.environ.pop(f"CLINICLOOP_{_name}", None)

SMALL_CLINIC = """
timezone = "America/Denver"

[calendars.main]
providers = 1
slot_minutes = 15
hours = { mon = ["08:00-12:00", "13:00-17:00"], tue = ["08:00-12:00"] }
"""


def pytest_addoption(parser):
    parser.addoption(
        "--fail-on-skip", action="store_true", help="fail on a skip, unless for public data"
    )


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    skipped = reporter.stats.get("skipped", []) if reporter else []
    if not os.environ.get("CLINICLOOP_REFERENCE"):  # a clone comes without the public data
        skipped = [report for report in skipped if ABSENT not in str(report.longrepr)]
    if skipped and session.config.getoption("--fail-on-skip"):
        reporter.write_line("\nA test was skipped, and --fail-on-skip is set.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def require_program(name):
    return find_program(name) or pytest.skip(f"{name} is not installed")


@pytest.fixture(scope="session")
def reference():
    return reference_folder() or pytest.skip(ABSENT)


@pytest.fixture
def mosquitto(tmp_path):
    require_program("mosquitto")
    with Mosquitto(tmp_path / "mosquitto") as broker:
        yield broker


@pytest.fixture(scope="session")
def postgres():
    """Shared by all tests; one that stops a server makes its own."""
    require_program("initdb")
    with Postgres() as server:
        yield server


@pytest.fixture
def home(tmp_path):
    folder = tmp_path / "home"
    folder.mkdir()
    (folder / "clinic.toml").write_text(SMALL_CLINIC)
    return folder


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, home):
    if request.param == "sqlite":
        return f"sqlite:///{home / 'warehouse.sqlite'}"
    return request.getfixturevalue("postgres").create_database()


@pytest.fixture
def open_clinic(home, database_url):
    """Opens the clinic on each database, after replacing clinic.toml if text is given."""
    from clinicloop.clinic import Clinic

    with ExitStack() as stack:

        def open_with(text=None):
            if text is not None:
                (home / "clinic.toml").write_text(text)
            return stack.enter_context(Clinic.open(home, database_url))

        yield open_with


@pytest.fixture
def clinic(open_clinic):
    return open_clinic()


def run_clinicloop(home, *arguments, **environment):
    """Runs the real command in a process of its own. No outcome may show a traceback."""
    result = subprocess.run(
        [sys.executable, "-m", "clinicloop", "--home", str(home), *map(str, arguments)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result


@pytest.fixture(scope="session")
def published_home(tmp_path_factory):
    """A home with policies for the coming week, from two nights. Copy it before writing to it."""
    from clinicloop.clinic import Clinic
    from clinicloop.pipeline.night import run_night
    from tests.clinicloop.histories import QUICK_CLINIC, store_history

    folder = tmp_path_factory.mktemp("published")
    (folder / "clinic.toml").write_text(QUICK_CLINIC)
    with Clinic.open(folder) as clinic:
        yesterday = clinic.settings.today() - timedelta(days=1)
        store_history(clinic, yesterday - timedelta(weeks=8), yesterday)
        for through in (yesterday - timedelta(days=3), yesterday):
            (night,) = run_night(clinic, through)
            assert (night.error, night.held) == (None, [])
    return folder


@pytest.fixture
def served(published_home, tmp_path):
    """An open clinic on a copy of `published_home`."""
    from clinicloop.clinic import Clinic

    with Clinic.open(shutil.copytree(published_home, tmp_path / "served")) as clinic:
        yield clinic


@pytest.fixture
def coming_day(served):
    """The first open day after today; both of the published nights cover it."""
    today = served.settings.today()
    return served.settings.open_days("main", today + timedelta(1), today + timedelta(3))[0]
