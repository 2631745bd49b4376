"""A date's policy as plain data, described in docs/background/diary.md."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from solver.diary.dates import DateModel, DatePolicy
from solver.diary.forecast import ComingWork
from solver.diary.prices import FEATURE_SET, WEIGHTS
from solver.diary.problem import MAX_DAYS, Patients, check_patients
from solver.policy_file import checksum_of, damaged
from solver.problem import Cost, Number, Problem, first_fault

_Rows = Annotated[list[tuple[Cost, Cost]], Field(min_length=1, max_length=MAX_DAYS)]
_PATIENTS = TypeAdapter(dict[str, Patients])


class _Stored(BaseModel):
    features: str
    problem: dict[str, Any]
    patients: dict[str, Any]
    claims_by_lead: _Rows
    claims_by_now: _Rows
    weights: Annotated[list[Number], Field(min_length=WEIGHTS, max_length=WEIGHTS)]
    tick_worth: Cost


def encode_date(policy: DatePolicy) -> dict[str, Any]:
    data = {
        "features": FEATURE_SET,
        "problem": policy.model.problem.to_dict(),
        "patients": {name: asdict(each) for name, each in policy.model.patients.items()},
        "claims_by_lead": policy.claims.by_lead.tolist(),
        "claims_by_now": policy.claims.by_now.tolist(),
        "weights": policy.weights.tolist(),
        "tick_worth": policy.tick_worth,
    }
    return dict(json.loads(json.dumps(data)), checksum=checksum_of(data))


def decode_date(data: Mapping[str, Any]) -> DatePolicy:
    """Check everything; a ValueError names the field that is wrong."""
    if data.get("features") != FEATURE_SET:
        raise ValueError(
            f"features: the weights belong to {data.get('features')!r:.40}, and this release has "
            f"{FEATURE_SET!r}; upgrade clinicloop"
        )
    try:
        stored = _Stored.model_validate(dict(data))
        model = _model(json.dumps([stored.problem, stored.patients], sort_keys=True))
    except ValidationError as error:
        raise damaged(*first_fault(error).split(": ", 1)) from None
    if len(stored.claims_by_now) != model.problem.slots + 1:
        raise damaged("claims_by_now", f"must have {model.problem.slots + 1} rows")
    if data.get("checksum") != checksum_of({name: data[name] for name in _Stored.model_fields}):
        raise damaged("checksum", "does not match the content")
    claims = ComingWork(np.array(stored.claims_by_lead), np.array(stored.claims_by_now))
    return DatePolicy(model, claims, np.array(stored.weights), stored.tick_worth)


@lru_cache(maxsize=64)
def _model(content: str) -> DateModel:
    """A night's dates mostly have the same hours, and then share one chain."""
    spec, habits = json.loads(content)
    problem, patients = Problem.from_dict(spec), _PATIENTS.validate_python(habits)
    check_patients(problem, patients)
    return DateModel(problem, patients)
