"""The docs' examples run, their links lead somewhere, and no setting is left out."""

import ast
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel
from typer.main import get_command

from clinicloop.api.app import create_app
from clinicloop.cli.main import app
from clinicloop.clinic import Clinic
from clinicloop.health.notices import AlertName
from clinicloop.settings.clinic import Settings
from examples.make_appointments import write_export
from tests.command_reference import PAGE as COMMANDS
from tests.command_reference import command_reference
from tests.conftest import SMALL_CLINIC
from tests.selection import LISTED_AS_SLOW
from tests.servers.api import ApiServer

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
INTEGRATION = ROOT / "docs" / "guides" / "integration.md"
RUNBOOK = ROOT / "docs" / "guides" / "runbook.md"
BACKUP = ROOT / "docs" / "guides" / "backup.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.DOTALL | re.MULTILINE)


def pages_with(language, but=()):
    found = [page for page in PAGES if blocks(page, language) and page not in but]
    return pytest.mark.parametrize("page", found, ids=[page.name for page in found])


def run(command, script, folder, **environment):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | environment | {"PATH": path}
    result = subprocess.run(
        [*command, script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-2000:]


@pages_with("python", but=[INTEGRATION])
@pytest.mark.slow
def test_python_examples_run(page, tmp_path):
    script = "\n".join(blocks(page, "python"))
    run([sys.executable, "-c"], script, tmp_path)


def test_the_integration_guide_runs_against_a_server(served, coming_day, tmp_path):
    with ApiServer(served.home, CLINICLOOP_API_TOKEN="secret") as server:
        given = {"URL": server.url, "DAY": str(coming_day), "CLINICLOOP_API_TOKEN": "secret"}
        run(["bash", "-euc"], "\n".join(blocks(INTEGRATION, "sh")), tmp_path, **given)
        run([sys.executable, "-c"], "\n".join(blocks(INTEGRATION, "python")), tmp_path, **given)


def test_the_runbook_runs_with_its_backup_and_restore(served, coming_day, postgres):
    served.warehouse.close()
    source, restored = postgres.create_database(), postgres.create_database()
    given = {"DAY": str(coming_day), "WAREHOUSE": source, "NEW_WAREHOUSE": restored}
    script = "\n".join(blocks(RUNBOOK, "sh") + blocks(BACKUP, "sh"))
    create = 'CLINICLOOP_DATABASE_URL="$WAREHOUSE" clinicloop status\n'
    run(["bash", "-euc"], create + script, served.home, **given)


def merged(base, fragment):
    for key, value in fragment.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        base[key] = merged(base[key], value) if nested else value
    return base


@pages_with("toml")
def test_settings_examples_are_valid(page):
    for block in blocks(page, "toml"):
        Settings.model_validate(merged(tomllib.loads(SMALL_CLINIC), tomllib.loads(block)))


every_page = pytest.mark.parametrize("page", PAGES, ids=[page.name for page in PAGES])


@every_page
def test_commands_and_options_exist(page):
    text, commands = page.read_text(), get_command(app).commands
    typed = re.findall(r"(?:^|`|\$ )clinicloop ((?:--home \S+ )?[a-z]+[^`\n|#]*)", text, re.M)
    typed = [line for line in typed if not line.startswith("policy  ")]  # a row of the demo's table
    in_code = "\n".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))
    for line in (line for line in typed if f"clinicloop {line}" in in_code):
        name, *words = shlex.split(re.sub(r"^--home \S+ ", "", line).rstrip("\\"))
        command = commands[name]
        accepted = {"--help"} | {
            flag
            for each in (command, *getattr(command, "commands", {}).values())
            for parameter in each.params
            for flag in (*parameter.opts, *parameter.secondary_opts)
        }
        assert set(re.findall(r"--[a-z-]+", " ".join(words))) <= accepted, line


def anchors(page):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_command_reference_is_current():
    assert COMMANDS.read_text() == command_reference(), "It is stale; run `make docs`."


@pages_with("math")
def test_each_equation_links_to_a_function_that_exists(page):
    _, *after_each_equation = page.read_text().split("```math")
    assert after_each_equation
    for text in after_each_equation:
        links = re.findall(r"\[`(\w+)`\]\(([^)]+\.py)\)", text)
        assert links, text
        for name, source in links:
            nodes = ast.walk(ast.parse((page.parent / source).read_text()))
            assert name in {node.name for node in nodes if isinstance(node, ast.FunctionDef)}, (
                source
            )


def test_the_sample_export_is_what_its_script_writes(tmp_path):
    write_export(tmp_path / "again.csv")
    sample = ROOT / "examples" / "appointments.csv"
    assert sample.read_text().splitlines() == (tmp_path / "again.csv").read_text().splitlines()


def models_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
        annotations = [field.annotation for field in annotation.model_fields.values()]
    else:
        annotations = get_args(annotation)
    for inner in annotations:
        yield from models_in(inner)


def test_every_setting_and_variable_is_in_the_reference():
    reference = (ROOT / "docs" / "reference" / "settings.md").read_text()
    names = {f.alias or name for m in models_in(Settings) for name, f in m.model_fields.items()}
    for source in (ROOT / "clinicloop").rglob("*.py"):
        names.update(re.findall(r"\bCLINICLOOP_[A-Z_]+[A-Z]\b", source.read_text()))
    assert sorted(name for name in names if not re.search(rf"[`\[.]{name}\b", reference)) == []


def test_every_route_is_in_the_reference(home):
    reference = (ROOT / "docs" / "reference" / "api.md").read_text()
    with Clinic.open(home) as clinic:
        routes = create_app(clinic).openapi()["paths"]
    assert routes
    assert [route for route in routes if f" {route}`" not in reference] == []


def test_every_alert_is_in_the_runbook():
    assert [name for name in get_args(AlertName) if f"`{name}`" not in RUNBOOK.read_text()] == []


def test_every_test_that_is_listed_as_slow_exists():
    for entry in LISTED_AS_SLOW:
        file, _, name = entry.partition("::")
        assert f"def {name}" in (ROOT / file).read_text(), entry


def test_every_page_is_in_the_index():
    index = ROOT / "docs" / "index.md"
    linked = {index.parent / target for target in re.findall(r"\]\(([^)#]+)", index.read_text())}
    assert sorted(set(PAGES[1:]) - linked - {index}) == []
