"""The manual's measured tables are the benchmarks', and only a full run rewrites them."""

import argparse
import importlib
import re
import sys
from pathlib import Path

import pytest

from benchmarks import reporting
from benchmarks.reporting import MANUAL, REGION, Aside, Table, asides, start

SPEED = Table("race.speed", ("Runner", "Seconds"), timed=True)
PAGE = (
    "Before\n<!-- table race.speed -->\nold\n<!-- end -->\n<!-- table other -->\nx\n<!-- end -->\n"
)


def written_tables():
    """Each table that a benchmark declares and hands to `Run.write`, by name."""
    tables = {}
    for source in Path(reporting.__file__).parent.glob("*.py"):
        module = importlib.import_module(f"benchmarks.{source.stem}")
        for variable, table in vars(module).items():
            if isinstance(table, Table):
                assert table.benchmark == source.stem
                assert f"run.write({variable}," in source.read_text(), table.name
                assert tables.setdefault(table.name, table) is table
    return tables


def test_each_region_is_one_benchmarks_table_in_the_form_that_it_writes():
    tables, text = written_tables(), "\n".join(page.read_text() for page in MANUAL.rglob("*.md"))
    regions = REGION.findall(text)
    assert len(regions) == text.count("<!-- table") == text.count("<!-- end")
    assert sorted(name for name, _ in regions) == sorted(tables)
    for name, body in regions:
        lines = re.findall(r"^\|(.*)\|$", body, re.MULTILINE)[2:]
        rows = [[cell.strip() for cell in line.split("|")] for line in lines]
        machine = re.search(r"` on (.+)\.\n\Z", body)
        assert rows, name
        assert body == tables[name].markdown(rows, machine and machine[1])


@pytest.fixture
def page(tmp_path, monkeypatch):
    """The only page of a manual that stands in for the real one."""
    monkeypatch.setattr(reporting, "MANUAL", tmp_path / "docs")
    reporting.MANUAL.mkdir()
    (reporting.MANUAL / "page.md").write_text(PAGE)
    return reporting.MANUAL / "page.md"


@pytest.fixture
def started(monkeypatch):
    def with_arguments(*arguments):
        monkeypatch.setattr(sys, "argv", ["race", *map(str, arguments)])
        parser = argparse.ArgumentParser()
        parser.add_argument("--laps", type=int, default=50)
        return start(parser, laps=1)

    return with_arguments


def test_a_full_run_replaces_its_region_and_only_prints_asides(page, started, capsys):
    started().write(SPEED, [(r"Hare \1", "3", Aside("target: 4")), asides("Snail", "900")])
    table = (
        "| Runner | Seconds |\n|---|---|\n| Hare \\1 | 3 |\n\n"
        f"Measured by `python -m benchmarks.race` on {reporting.this_machine()}.\n"
    )
    assert page.read_text() == PAGE.replace("old\n", table)
    assert "| 3 | target: 4 |\n| Snail | 900 |" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "laps"), [("--short", 1), ("--laps 2", 2), ("--short --laps 3", 3)]
)
def test_a_run_with_options_leaves_the_manual_alone(page, started, arguments, laps):
    run = started(*arguments.split())
    run.write(SPEED, [("Hare", "3")])
    assert (run.options.laps, page.read_text()) == (laps, PAGE)


def test_a_short_run_writes_to_a_copy_but_never_to_the_manual(page, started, tmp_path):
    copy = tmp_path / "copy" / "page.md"
    copy.parent.mkdir()
    copy.write_text(PAGE)
    started("--short", "--into", copy.parent).write(SPEED, [("Hare", "3")])
    assert "| Hare | 3 |" in copy.read_text()
    for folder in (page.parent, tmp_path, tmp_path / "missing"):
        with pytest.raises(SystemExit):
            started("--short", "--into", folder)
    assert page.read_text() == PAGE


def test_a_run_that_fails_writes_nothing(page, started):
    with pytest.raises(ZeroDivisionError):
        started().write(SPEED, (("Hare", str(1 / laps)) for laps in (1, 0)))
    with pytest.raises(ValueError, match="2 columns"):
        started().write(SPEED, [("Hare",)])
    with pytest.raises(LookupError, match="unmarked"):
        started().write(Table("race.unmarked", ("Runner",)), [("Hare",)])
    assert page.read_text() == PAGE
