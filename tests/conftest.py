import gc
import os
import shutil
import sqlite3
from contextlib import ExitStack, closing
from datetime import timedelta
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.reference import ABSENT, reference_folder
from tests.servers.commands import run_command
from tests.servers.mosquitto import Mosquitto
from tests.servers.postgres import Postgres
from tests.servers.process import find_program

pytest_plugins = ["tests.selection", "tests.sharing"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# A developer's own clinic must never be touched by a test.
for _name in ("HOME", "DATABASE_URL", "MQTT_URL", "API_TOKEN", "WEBHOOK_URL"):
    os.environ.pop(f"CLINICLOOP_{_name}", None)

# The tests fill the cores already, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# The default has the collector walk the large libraries' objects again and again.
gc.set_threshold(50_000)
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).with_name("startup"))])
)

TESTS_OF_MIGRATIONS = ("tests.clinicloop.warehouse.", "tests.released.")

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
    with Postgres("-c fsync=off -c full_page_writes=off") as server:
        yield server


@pytest.fixture
def home(tmp_path):
    folder = tmp_path / "home"
    folder.mkdir()
    (folder / "clinic.toml").write_text(SMALL_CLINIC)
    return folder


@pytest.fixture(scope="session")
def warehouse_copy(request, built_once):
    """Returns the URL of a copy of the warehouse that `fill(url)` made, once for each database."""
    templates = {}

    def copy(fill, database, home):
        if database == "sqlite":
            file = "warehouse.sqlite"
            folder = built_once(fill.__name__, lambda folder: fill(f"sqlite:///{folder / file}"))
            return f"sqlite:///{shutil.copy(folder / file, home)}"
        server = request.getfixturevalue("postgres")
        if fill not in templates:
            url = server.create_database()
            fill(url)
            templates[fill] = url.rpartition("/")[2]
        return server.create_database(f"TEMPLATE {templates[fill]}")

    return copy


def migrate(url):
    from clinicloop.warehouse.database import Warehouse

    Warehouse(url).close()


@pytest.fixture(scope="module", autouse=True)
def _new_warehouses_are_copies(request, built_once):
    """An empty SQLite file gets a copy of what the migrations made, which is far quicker."""
    if request.module.__name__.startswith(TESTS_OF_MIGRATIONS):
        yield
        return
    from clinicloop.warehouse.database import Warehouse

    file, migrate_in_full = "warehouse.sqlite", Warehouse._migrate
    folder = built_once("migrate", lambda folder: migrate(f"sqlite:///{folder / file}"))

    def copy_or_migrate(warehouse):
        if warehouse.engine.dialect.name == "sqlite":
            with warehouse.read() as connection:
                own = connection.connection.driver_connection
                if not own.execute("SELECT 1 FROM sqlite_master").fetchall():
                    address = f"{(folder / file).as_uri()}?immutable=1"
                    with closing(sqlite3.connect(address, uri=True)) as migrated:
                        return migrated.backup(own)
        return migrate_in_full(warehouse)

    with patch.object(Warehouse, "_migrate", copy_or_migrate):
        yield


@pytest.fixture
def fill_warehouse():
    """What `database_url` starts with. A test may set it to None, for a database without tables."""
    return migrate


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, home, fill_warehouse, warehouse_copy):
    if fill_warehouse:
        return warehouse_copy(fill_warehouse, request.param, home)
    if request.param == "sqlite":
        return f"sqlite:///{home / 'warehouse.sqlite'}"
    return request.getfixturevalue("postgres").create_database()


without_tables = pytest.mark.parametrize("fill_warehouse", [None], ids=["no tables"])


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
    result = run_command(["--home", str(home), *map(str, arguments)], environment)
    assert "Traceback" not in result.stderr, result.stderr
    return result


@pytest.fixture(scope="session")
def published_home(built_once, tmp_path_factory):
    """A home with policies for the coming week, from two nights. Copy it before writing to it."""
    original = built_once("published", publish_two_nights)
    return shutil.copytree(original, tmp_path_factory.mktemp("published"), dirs_exist_ok=True)


def publish_two_nights(folder):
    from clinicloop.clinic import Clinic
    from clinicloop.pipeline.night import run_night
    from tests.clinicloop.histories import QUICK_CLINIC, store_history

    (folder / "clinic.toml").write_text(QUICK_CLINIC)
    with Clinic.open(folder) as clinic:
        yesterday = clinic.settings.today() - timedelta(days=1)
        store_history(clinic, yesterday - timedelta(weeks=8), yesterday)
        for through in (yesterday - timedelta(days=3), yesterday):
            (night,) = run_night(clinic, through)
            assert (night.error, night.held) == (None, [])


@pytest.fixture(scope="session")
def compiled(published_home):
    """A night's kernels are in Numba's cache, so the processes that a test starts compile none."""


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
