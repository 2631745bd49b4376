"""The policy file: versioned JSON, described in docs/reference/policy-files.md."""

import hashlib
import json
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from solver import thesis
from solver.approximate.features import FEATURE_SET
from solver.approximate.network import WEIGHTS, as_numbers
from solver.compiled import Singles
from solver.problem import MAX_BOOKING_LIMIT, MAX_VISIT_TICKS, Problem
from solver.simulation.quotas import Quotas
from solver.template import Template, TemplateSlot

FORMAT = "clinicloop-policy"
VERSION = 2  # adds the problem's break_cost; a policy without one is written as version 1
_FIRST_FEATURE_SET = "day-1"  # of files that name none
MAX_FILE_BYTES = 32 * 2**20
STORED_METHODS = ("exact", "approximate", *thesis.METHODS)


@dataclass(frozen=True, eq=False)
class PolicyRecord:
    """All that is stored of a policy."""

    problem: Problem
    method: str
    seed: int
    effort: float
    value: float
    standard_error: float = 0.0
    weights: Singles | None = None
    rule: Quotas | None = None
    template: Template | None = None


_Number = Annotated[float, Field(strict=True)]


class _StoredSlot(BaseModel):
    slot: int
    capacity: Annotated[int, Field(ge=0)]
    classes: tuple[str, ...]
    held: Annotated[int, Field(ge=0)]
    held_for: tuple[str, ...]


class _StoredTemplate(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    profit: _Number
    standard_error: Annotated[_Number, Field(ge=0)]
    slots: list[_StoredSlot]


class _StoredRule(BaseModel):
    quota: list[list[Annotated[int, Field(ge=0, le=MAX_BOOKING_LIMIT)]]]
    span: list[Annotated[int, Field(ge=1, le=MAX_VISIT_TICKS)]]


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    method: str
    seed: int
    effort: Annotated[_Number, Field(ge=0)]
    value: _Number
    standard_error: Annotated[_Number, Field(ge=0)]
    problem: dict[str, Any]
    weights: list[Annotated[_Number, Field(ge=-1e4, le=1e4)]] | None
    rule: _StoredRule | None
    template: _StoredTemplate
    checksum: str


def encode(record: PolicyRecord, template: Template) -> dict[str, Any]:
    data = {
        "format": FORMAT,
        "version": VERSION if record.problem.break_cost else 1,
        "method": record.method,
        "seed": record.seed,
        "effort": record.effort,
        "value": record.value,
        "standard_error": record.standard_error,
        "template": template.to_dict(),
        "problem": record.problem.to_dict(),
        "features": FEATURE_SET,
        "weights": None if record.weights is None else as_numbers(record.weights),
        "rule": record.rule
        and {"quota": record.rule.quota.tolist(), "span": record.rule.span.tolist()},
    }
    return data | {"checksum": _checksum(data)}


def as_version_1(data: Mapping[str, Any]) -> dict[str, Any]:
    """The same weights and template for an older reader, which takes work in a break as free."""
    problem = {name: value for name, value in data["problem"].items() if name != "break_cost"}
    older = {**data, "version": 1, "problem": problem}
    return older | {"checksum": _checksum(older)}


def decode(data: Mapping[str, Any]) -> PolicyRecord:
    """Read a policy file's data into a record. A ValueError names the field that is wrong."""
    if isinstance(data, Mapping) and isinstance(data.get("policy"), Mapping):
        data = data["policy"]
    _check_format(data)
    try:
        stored = _Stored.model_validate(dict(data))
    except ValidationError as error:
        fault = error.errors()[0]
        raise damaged(".".join(map(str, fault["loc"])), fault["msg"].lower()) from None
    if stored.method not in STORED_METHODS:
        raise damaged("method", f"{stored.method!r:.40} is unknown")
    if len(stored.weights or ()) != WEIGHTS * (stored.method == "approximate"):
        raise damaged("weights", f"{len(stored.weights or ())} do not suit {stored.method}")
    try:
        problem = Problem.from_dict(stored.problem)
    except ValueError as error:
        raise ValueError(f"problem.{error} (the policy file is damaged)") from None
    template = _read_template(stored.template, problem)
    rule = _read_rule(stored.rule, problem) if stored.rule else None
    if stored.checksum != _checksum(data):
        raise damaged("checksum", "does not match the content")
    return PolicyRecord(
        problem=problem,
        method=stored.method,
        seed=stored.seed,
        effort=stored.effort,
        value=stored.value,
        standard_error=stored.standard_error,
        weights=np.array(stored.weights, dtype=np.float32) if stored.weights else None,
        rule=rule,
        template=template,
    )


def damaged(field: str, fault: str) -> ValueError:
    return ValueError(f"{field}: {fault}; the policy file is damaged, so pull or solve it again")


def _check_format(data: object) -> None:
    if not isinstance(data, Mapping) or data.get("format") != FORMAT:
        raise ValueError(f"format: must be {FORMAT!r}; this is not a policy file")
    version = data.get("version")
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise damaged("version", "must be a whole number from 1")
    if version > VERSION:
        raise ValueError(
            f"version: the policy file has version {version}, newer than the {VERSION} that this "
            "release reads; upgrade clinicloop"
        )
    if (features := data.get("features", _FIRST_FEATURE_SET)) != FEATURE_SET:
        raise ValueError(
            f"features: the weights belong to {features!r:.40}, and this release has "
            f"{FEATURE_SET!r}; upgrade clinicloop"
        )


def _read_rule(stored: _StoredRule, problem: Problem) -> Quotas:
    classes = len(problem.classes)
    widths = [len(row) for row in stored.quota]
    if widths != [problem.slots] * classes or len(stored.span) != classes:
        raise damaged("rule", f"must cover {classes} classes and {problem.slots} slots")
    return Quotas(np.array(stored.quota, dtype=np.int64), np.array(stored.span, dtype=np.int64))


def _read_template(stored: _StoredTemplate, problem: Problem) -> Template:
    if [each.slot for each in stored.slots] != list(range(1, problem.slots + 1)):
        raise damaged("template.slots", f"must list slots 1 to {problem.slots} in order")
    names = {each.name for each in problem.classes}
    for position, each in enumerate(stored.slots):
        if unknown := {*each.classes, *each.held_for} - names:
            raise damaged(f"template.slots.{position}", f"unknown class {min(unknown)!r:.40}")
    slots = tuple(TemplateSlot(**dict(each)) for each in stored.slots)
    return Template(slots, stored.profit, stored.standard_error)


def _checksum(data: Mapping[str, Any]) -> str:
    return checksum_of({name: data[name] for name in _Stored.model_fields if name != "checksum"})


def checksum_of(content: Mapping[str, Any]) -> str:
    """Hash a policy's content, ignoring what JSON tools change: key order, and 1.0 against 1."""
    as_floats = json.loads(json.dumps(content), parse_int=float, parse_float=lambda x: float(x) + 0)
    return hashlib.sha256(json.dumps(as_floats, sort_keys=True).encode()).hexdigest()


def read_json(path: Path) -> Any:
    with path.open("rb") as file:
        content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise ValueError(
            f"{path}: is over the limit of {MAX_FILE_BYTES >> 20} MB for a policy file"
        )
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise damaged(str(path), f"is not JSON ({error!s:.80})") from None


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    content = json.dumps(data, separators=(",", ":")) + "\n"
    if len(content) > MAX_FILE_BYTES:
        raise ValueError(
            f"problem: its policy file would be over the limit of {MAX_FILE_BYTES >> 20} MB; "
            "merge periods or classes"
        )
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        draft.write_text(content, encoding="ascii")
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
