"""A date's policy as plain data, described in docs/reference/policy-files.md."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from solver.diary.dates import DateModel, DatePolicy
from solver.diary.forecast import EARLIEST, ComingWork
from solver.diary.prices import FEATURE_SET, LEARNED_WEIGHTS, WEIGHTS, WEIGHTS_ALONE, all_weights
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
    weights: Annotated[list[Number], Field(min_length=WEIGHTS_ALONE, max_length=WEIGHTS_ALONE)]
    tick_worth: Cost


class _AmongNeighbours(BaseModel):
    """What a date needs to heed its neighbours. A reader that does not know it does without."""

    work_by_lead: _Rows  # the columns EARLIEST and DUE
    work_by_now: _Rows
    weights: Annotated[list[Number], Field(min_length=LEARNED_WEIGHTS, max_length=WEIGHTS)]


def encode_date(policy: DatePolicy) -> dict[str, Any]:
    weights, (by_lead, by_now) = all_weights(policy.weights[:WEIGHTS]).tolist(), policy.coming_work
    among: dict[str, Any] = {
        "work_by_lead": by_lead[:, EARLIEST:].tolist(),
        "work_by_now": by_now[:, EARLIEST:].tolist(),
        "weights": weights,
    }
    data = {
        "features": FEATURE_SET,
        "problem": policy.model.problem.to_dict(),
        "patients": {
            name: vars(each) | {"windows": list(map(vars, each.windows))}
            for name, each in policy.model.patients.items()
        },
        "claims_by_lead": by_lead[:, :EARLIEST].tolist(),
        "claims_by_now": by_now[:, :EARLIEST].tolist(),
        "weights": (policy.weights[WEIGHTS:].tolist() or weights)[:WEIGHTS_ALONE],
        "tick_worth": policy.tick_worth,
    }
    among |= {"checksum": checksum_of(among)}
    return dict(json.loads(json.dumps(data)), checksum=checksum_of(data), among_neighbours=among)


def decode_date(data: Mapping[str, Any]) -> DatePolicy:
    """Check everything; a ValueError names the field that is wrong."""
    if data.get("features") != FEATURE_SET:
        raise ValueError(
            f"features: the weights belong to {data.get('features')!r:.40}, and this release has "
            f"{FEATURE_SET!r}; upgrade clinicloop"
        )
    later = data.get("among_neighbours")
    try:
        stored = _Stored.model_validate(dict(data))
        among = None if later is None else _AmongNeighbours.model_validate(later)
        model = _model(json.dumps([stored.problem, stored.patients], sort_keys=True))
    except ValidationError as error:
        raise damaged(*first_fault(error).split(": ", 1)) from None
    if len(stored.claims_by_now) != model.problem.slots + 1:
        raise damaged("claims_by_now", f"must have {model.problem.slots + 1} rows")
    _check_sum(data, _Stored, "checksum")
    work, weights = (
        [np.array(stored.claims_by_lead), np.array(stored.claims_by_now)],
        stored.weights,
    )
    if among:
        _check_sum(data["among_neighbours"], _AmongNeighbours, "among_neighbours.checksum")
        work = [np.hstack([work[0], among.work_by_lead]), np.hstack([work[1], among.work_by_now])]
        weights = among.weights
    return DatePolicy(model, ComingWork(*work), np.array(weights), stored.tick_worth)


def _check_sum(data: Mapping[str, Any], fields: type[BaseModel], name: str) -> None:
    if data.get("checksum") != checksum_of({each: data[each] for each in fields.model_fields}):
        raise damaged(name, "does not match the content")


@lru_cache(maxsize=64)
def _model(content: str) -> DateModel:
    """A night's dates mostly have the same hours, and then share one chain."""
    spec, habits = json.loads(content)
    problem, patients = Problem.from_dict(spec), _PATIENTS.validate_python(habits)
    check_patients(problem, patients)
    return DateModel(problem, patients)
