import json

import pytest
from typer.testing import CliRunner

from benchmarks.exact import thesis_day
from clinicloop.cli.main import app
from clinicloop.common.errors import ClinicError
from solver import METHODS, Policy
from tests.conftest import run_clinicloop

THREE_SLOTS = json.dumps(thesis_day(3).to_dict(), indent=1).replace("call_in", "téléphone")
OPTIMUM = 1.705


@pytest.fixture
def problem_file(tmp_path):
    path = tmp_path / "problem.json"
    path.write_text(THREE_SLOTS, encoding="utf-8")
    return path


def solve(*arguments):
    result = CliRunner().invoke(app, ["solve", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def test_solves_and_saves_without_a_clinic(tmp_path, problem_file):
    result = run_clinicloop(tmp_path, "solve", problem_file, "--output", tmp_path / "policy.json")
    assert result.returncode == 0
    assert result.stdout == "Method: exact\nExpected profit: 1.705000000\n"
    assert Policy.load(tmp_path / "policy.json").decide(0, [], "walk_in") == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["policy.json", "problem.json"]


@pytest.mark.parametrize("method", [method for method in METHODS if method != "auto"])
def test_every_method_is_reachable(problem_file, method):
    summary = json.loads(solve(problem_file, "--method", method, "--effort", 0.2, "--json"))
    assert (summary["method"], summary["slots"], summary["steps"]) == (method, 3, 3)
    assert summary["value"] == pytest.approx(OPTIMUM, abs=1e-9 + 5 * summary["standard_error"])


def test_a_tree_too_large_ends_in_one_line_with_its_size(tmp_path, problem_file):
    problem_file.write_text(json.dumps(thesis_day(12).to_dict()))
    result = run_clinicloop(tmp_path, "solve", problem_file, "--method", "thesis-3")
    assert (result.returncode, result.stdout) == (1, "")
    [line] = result.stderr.splitlines()
    assert "27,644,437 nodes" in line


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_saved_on_windows_gives_the_same_result(problem_file, encoding):
    problem_file.write_bytes(THREE_SLOTS.replace("\n", "\r\n").encode(encoding))
    assert json.loads(solve(problem_file, "--json"))["value"] == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "line 1, column 1: not valid JSON"),
        (b'{"slots": 3,\n}', "line 2, column 1: not valid JSON"),
        (b'{"slots": 3, "slots": 4}', "'slots' appears twice"),
        (b"[]", "must be an object"),
        (b"[" * 100_000, "nested too deeply"),
        (THREE_SLOTS.encode("cp1252"), r"line \d+: the text is not UTF-8"),
        (THREE_SLOTS.replace("0.3", "NaN").encode(), r"periods\[0\].demand.walk_in: .* finite"),
    ],
    ids=["empty", "comma", "repeat", "list", "deep", "code page", "nan"],
)
def test_a_bad_file_is_explained(problem_file, content, message):
    problem_file.write_bytes(content)
    with pytest.raises(ClinicError, match=f"problem.json.*{message}"):
        solve(problem_file)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.json"], "Cannot read absent.json"),
        (["problem.json", "--method", "guess"], "method.*guess"),
        (["problem.json", "--effort", "nan"], "effort"),
        (["problem.json", "--output", "absent/policy.json"], "folder that exists"),
        (["problem.json", "--output", "./problem.json"], "overwrite the problem"),
    ],
)
def test_a_bad_argument_is_explained(monkeypatch, problem_file, arguments, message):
    monkeypatch.chdir(problem_file.parent)
    with pytest.raises(ClinicError, match=message):
        solve(*arguments)
    assert problem_file.read_text(encoding="utf-8") == THREE_SLOTS
