"""A program written against a release keeps working: its interface may grow, and never shrink."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from clinicloop.pipeline import steps

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text())


def losses(released, current):
    for name, old in released.items():
        if name not in current:
            yield f"{name} is gone"
            continue
        new, order = current[name], old.get("positional", [])
        if new.get("positional", [])[: len(order)] != order:
            yield f"{name} no longer starts with {order}"
        for lost in set(old.get("named", ())).difference(new.get("named", ())):
            yield f"{name} has lost {lost}"
        for needed in set(new.get("required", ())).difference(old.get("required", ())):
            yield f"{name} now needs {needed}"


def test_nothing_that_was_released_is_lost(tmp_path):
    # In a process of its own, since it imports Airflow.
    printed = subprocess.check_output(
        [sys.executable, "-m", "tests.released.interface"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"AIRFLOW_HOME": str(tmp_path)},
    )
    assert list(losses(RELEASED, json.loads(printed))) == []


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        ({"positional": ["a", "b", "c"], "named": ["a", "b", "c"], "required": []}, []),
        ({"positional": ["b", "a"]}, ["f no longer starts with ['a', 'b']"]),
        ({"named": ["a"]}, ["f has lost b"]),
        ({"required": ["a", "b"]}, ["f now needs b"]),
    ],
)
def test_an_addition_passes_and_a_loss_is_named(change, lost):
    old = {"positional": ["a", "b"], "named": ["a", "b"], "required": ["a"]}
    assert list(losses({"f": old, "g": {}}, {"f": old | change, "h": {}})) == [*lost, "g is gone"]


def test_the_steps_that_copied_dag_files_name_are_there():
    named = "check_data fit_estimates solve_policies check_policies publish_policies"
    assert set(named.split()) <= steps.CALENDAR_STEPS.keys() & vars(steps).keys()
