"""A program written against a release keeps working: its interface may grow, and never shrink."""

import json
import os
import re
import subprocess
import sys

import pytest

from clinicloop.pipeline import steps
from tests.released.outputs import COMMANDS, FOLDER, keys_in, outputs

# Keys inside these may go. There is no hopeful replay now, and a replay may rule no change out.
MAY_BE_EMPTY = re.compile(r"\.gains\.(hopeful|ruled_out\[\])\.")


def released(pattern):
    """Each release's list, by the name of its file."""
    lists = {path.name: json.loads(path.read_text()) for path in FOLDER.glob(pattern)}
    assert lists
    return lists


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
            # A released program sends no object that is new, and so lacks none of its fields.
            if needed.rpartition(".")[0] not in {*new.get("named", ())} - {*old.get("named", ())}:
                yield f"{name} now needs {needed}"


def test_nothing_that_was_released_is_lost(tmp_path):
    # In a process of its own, since it imports Airflow.
    printed = subprocess.check_output(
        [sys.executable, "-m", "tests.released.interface"],
        cwd=FOLDER.parents[1],
        env=os.environ | {"AIRFLOW_HOME": str(tmp_path)},
    )
    current = json.loads(printed)
    for name, listed in released("interface*.json").items():
        assert list(losses(listed, current)) == [], name
    asked = {re.match(r"[a-z][a-z-]*( list| replay)?", command)[0] for command in COMMANDS}
    with_json = [name for name, each in current.items() if "--json" in each.get("named", ())]
    assert {name.removeprefix("$ clinicloop ") for name in with_json} == asked


@pytest.mark.usefixtures("compiled")
def test_no_command_has_lost_a_key_of_its_json(tmp_path):
    current = outputs(tmp_path)
    for name, listed in released("outputs-*.json").items():
        assert [lost for lost in losses(listed, current) if not MAY_BE_EMPTY.search(lost)] == [], (
            name
        )


def test_keys_are_found_at_any_depth():
    document = {"a": [{"b": None}, {"c": {"2026-03-02": {"d": 1}}}], "e": []}
    assert keys_in(document) == {".a", ".a[].b", ".a[].c", ".a[].c.*", ".a[].c.*.d", ".e"}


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
