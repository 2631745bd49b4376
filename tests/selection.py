"""Which tests `make quick` leaves out, and the order in which the files start."""

from inspect import unwrap

import pytest

# A test needs a server if it, or one of its fixtures, calls one of these.
STARTERS = {"Airflow", "ApiServer", "Medplum", "Mosquitto", "Postgres", "Stack", "require_program"}
# Started first, so that no process is left with one of them while the others have finished.
LONGEST_FILES = [
    "tests/docker/test_stack.py",
    "tests/clinicloop/orchestration/test_launcher.py",
    "tests/test_benchmarks.py",
    "tests/test_install.py",
    "tests/dags/test_dags.py",
    "tests/clinicloop/pipeline/test_gate.py",
    "tests/clinicloop/dashboard/test_pages.py",
    "tests/solver/approximate/test_quality.py",
    "tests/solver/exact/test_optimum.py",
    "tests/test_whole_loop.py",
    "tests/test_tutorial.py",
    "tests/test_docs.py",
]
# Statistical studies, or whole nights, from end to end.
SLOW_FILES = {
    "tests/clinicloop/pipeline/test_gate.py",
    "tests/clinicloop/pipeline/test_goals.py",
    "tests/clinicloop/pipeline/test_night.py",
    "tests/clinicloop/policies/test_overrides.py",
    "tests/estimation/test_backtesting.py",
    "tests/estimation/test_intervals.py",
    "tests/estimation/test_shifts.py",
    "tests/solver/approximate/test_quality.py",
    "tests/solver/diary/test_quality.py",
}


def _file_of(item):
    return item.nodeid.partition("::")[0]


def _needs_a_server(item):
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    fixtures = [
        each.func for named in item._fixtureinfo.name2fixturedefs.values() for each in named
    ]
    called = {name for f in (item.function, *fixtures) for name in unwrap(f).__code__.co_names}
    return parameters.get("database_url") == "postgresql" or bool(called & STARTERS)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if _needs_a_server(item):
            item.add_marker("server")
        if _file_of(item) in SLOW_FILES or "reference" in item.fixturenames:  # public data
            item.add_marker("slow")
    places = {name: place for place, name in enumerate(LONGEST_FILES)}
    items.sort(key=lambda item: places.get(_file_of(item), len(places)))
