"""Prints all that a program may rely on, as JSON. Keep it at each release, under its commit.

Functions, commands, routes and tables of settings are described alike: what they take by
position, what they take or give by name, and what they cannot do without.
"""

import inspect
import json
import re
import tempfile
from importlib import import_module
from pathlib import Path
from typing import get_args

from pydantic import BaseModel
from typer.main import get_command

import clinicloop
from clinicloop.api.app import create_app
from clinicloop.cli.main import app
from clinicloop.clinic import Clinic
from clinicloop.settings.clinic import Settings

PACKAGES = ("solver", "solver.diary", "estimation", "clinicloop.client")
# Shown in the docs, or used by DAG files that users have copied.
OTHER_NAMES = {
    "solver.exact": "policy_value",
    "solver.problem": "TooLargeError",
    "clinicloop.orchestration.wiring": "BATCH_NAME ESTIMATES POLICIES Wiring through_param",
    "clinicloop.orchestration.mapped_tasks": "run_step",
    "clinicloop.orchestration.tasks": "announce_estimates announce_policies check_health "
    "choose_day choose_nights update_visits",
}


def takes(positional=(), named=(), required=()):
    parts = {"positional": list(positional), "named": sorted(named), "required": sorted(required)}
    return {part: names for part, names in parts.items() if names}


def signature_of(value):
    try:
        given = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return {}
    given = [each for each in given if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    return takes(
        (each.name for each in given if each.kind != each.KEYWORD_ONLY),
        (each.name for each in given if each.kind != each.POSITIONAL_ONLY),
        (each.name for each in given if each.default is each.empty),
    )


def members_of(kind):
    for owner in kind.__mro__:
        if owner.__module__.startswith(("solver", "estimation", "clinicloop")):
            assigned = re.findall(r"self\.(\w+)(?::.*)? = ", inspect.getsource(owner))
            yield from (*vars(owner), *inspect.get_annotations(owner), *assigned)


def python_names():
    names = {package: import_module(package).__all__ for package in PACKAGES}
    for module, exported in (names | {m: text.split() for m, text in OTHER_NAMES.items()}).items():
        for name in exported:
            value = getattr(import_module(module), name)
            is_code = inspect.isfunction(value) or inspect.isclass(value)
            yield f"{module}.{name}", signature_of(value) if is_code else {}
            for member in members_of(value) if inspect.isclass(value) else ():
                if not member.startswith(("_", "model_")):
                    yield f"{module}.{name}.{member}", signature_of(getattr(value, member, None))


def commands(name, command):
    options = [each for each in command.params if each.param_type_name == "option"]
    yield (
        name,
        takes(
            (each.name for each in command.params if each not in options),
            (flag for each in options for flag in (*each.opts, *each.secondary_opts)),
            (each.name for each in command.params if each.required),
        ),
    )
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {word}", inner)


def settings_tables(path, annotation):
    if not (inspect.isclass(annotation) and issubclass(annotation, BaseModel)):
        for inner in get_args(annotation):
            yield from settings_tables(path, inner)
        return
    fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
    yield path, takes(named=fields, required=(n for n in fields if fields[n].is_required()))
    for name, field in fields.items():
        yield from settings_tables(f"{path} {name}", field.annotation)


def fields_in(node, path, schemas):
    """Each field's dotted path and whether it is required, at any depth of an OpenAPI node."""
    if isinstance(node, dict) and "$ref" in node:
        others = dict(schemas)  # a schema may hold itself
        yield from fields_in(others.pop(node["$ref"].rpartition("/")[2], None), path, others)
    elif isinstance(node, dict) and "properties" in node:
        for name, inner in node["properties"].items():
            yield f"{path}.{name}", name in node.get("required", ())
            yield from fields_in(inner, f"{path}.{name}", schemas)
    elif isinstance(node, dict | list):
        for inner in node.values() if isinstance(node, dict) else node:
            yield from fields_in(inner, path, schemas)


def routes(server):
    description = server.openapi()
    schemas = description["components"]["schemas"]
    for route in server.routes:  # the pages, which OpenAPI leaves out
        yield from ((f"{verb} {route.path}", {}) for verb in getattr(route, "methods", None) or ())
    for path, verbs in description["paths"].items():
        for verb, operation in verbs.items():
            asked = {each["name"]: each["required"] for each in operation.get("parameters", ())}
            asked |= fields_in(operation.get("requestBody"), "body", schemas)
            answer = dict(fields_in(operation["responses"].get("200"), "answer", schemas))
            yield f"{verb.upper()} {path}", takes((), asked | answer, filter(asked.get, asked))


def interface():
    sources = "".join(path.read_text() for path in Path(clinicloop.__file__).parent.rglob("*.py"))
    with tempfile.TemporaryDirectory() as home:
        settings = 'timezone = "UTC"\ncalendars.main.hours.mon = "08:00-12:00"'
        Path(home, "clinic.toml").write_text(settings)
        with Clinic.open(Path(home)) as clinic:
            served, mqtt = dict(routes(create_app(clinic))), clinic.settings.mqtt
    return {
        **dict(python_names()),
        **dict(commands("$ clinicloop", get_command(app))),
        **dict(settings_tables("clinic.toml", Settings)),
        **served,
        "topics": takes(named=[*mqtt.filters.values(), mqtt.policies_topic]),
        "variables": takes(named=set(re.findall(r"\bCLINICLOOP_[A-Z_]+", sources))),
    }


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in interface().items())
    print("{\n" + ",\n".join(sorted(lines)) + "\n}")
