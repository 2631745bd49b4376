"""Which tests `make quick` leaves out, and the order in which the files start."""

from functools import cache
from inspect import isfunction, unwrap
from pathlib import Path
from types import CodeType

import pytest

# A test gets a mark if it, a fixture or one of their helpers in tests/ uses one of these names.
MARKS = {
    "server": {
        "Airflow",
        "ApiServer",
        "Medplum",
        "Mosquitto",
        "Postgres",
        "Stack",
        "require_program",
    },
    "slow": {
        *("run_night", "solve_policies", "solve_week", "what_if", "replay"),  # nights and the like
        *("run_clinicloop", "start_command", "executable"),  # another Python process
        "reference_folder",  # public data
    },
}
# These fixtures run their nights once for all tests, and so make none slow.
SHARED_NIGHTS = {"fill_warehouse", "published_home"}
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
    "tests/solver/diary/test_quality.py",
    "tests/solver/exact/test_optimum.py",
    "tests/test_whole_loop.py",
    "tests/test_tutorial.py",
    "tests/test_histories.py",
    "tests/test_docs.py",
]
# The other files and tests that take over half a second.
LISTED_AS_SLOW = set(Path(__file__).with_name("slow.txt").read_text().split())


def _file_of(item):
    return item.nodeid.partition("::")[0]


def _names_in(code):
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*map(_names_in, inner))


@cache
def _names_used_by(function):
    names, seen, waiting = set(), set(), [function]
    while waiting:
        each = unwrap(waiting.pop())
        if isfunction(each) and each.__module__.startswith("tests.") and each not in seen:
            seen.add(each)
            names |= (own := _names_in(each.__code__))
            waiting += filter(isfunction, map(each.__globals__.get, own))
    return names


def _marks_of(item):
    fixtures = item._fixtureinfo.name2fixturedefs
    used = [each.func for name in fixtures.keys() - SHARED_NIGHTS for each in fixtures[name]]
    names = set().union(*map(_names_used_by, (item.function, *used)))
    marks = {mark for mark, signs in MARKS.items() if names & signs}
    if hasattr(item, "callspec") and item.callspec.params.get("database_url") == "postgresql":
        marks.add("server")
    if LISTED_AS_SLOW & {_file_of(item), item.nodeid.partition("[")[0]}:
        marks.add("slow")
    return marks


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        for mark in _marks_of(item):
            item.add_marker(mark)
    places = {name: place for place, name in enumerate(LONGEST_FILES)}
    items.sort(key=lambda item: places.get(_file_of(item), len(places)))
