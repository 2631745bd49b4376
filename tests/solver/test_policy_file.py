import hashlib
import json
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.exact import thesis_day
from solver import Policy, evaluate, solve
from solver.approximate.features import FEATURE_SET, REQUEST_FEATURES, SLOT_FEATURES
from solver.exact import policy_value
from tests.solver.days import REVIEW, WALK_IN, clinic_day


@pytest.fixture(scope="module")
def policy():
    return solve(clinic_day(busy=1.4), effort=0.3)


@pytest.mark.parametrize("method", ["approximate", "exact", "thesis-3"])
def test_a_loaded_policy_answers_as_the_saved_one(tmp_path, method):
    saved = solve(thesis_day(6), method, effort=0.1)
    saved.save(tmp_path / "policy.json")
    loaded = Policy.load(tmp_path / "policy.json")
    assert (loaded.value, loaded.template) == (saved.value, saved.template)
    assert loaded.rank(1, [(3, "call_in")], "call_in") == saved.rank(1, [(3, "call_in")], "call_in")
    assert policy_value(loaded.problem, loaded.decide) == policy_value(saved.problem, saved.decide)


@pytest.mark.slow
def test_it_answers_without_the_application(tmp_path, policy):
    policy.save(tmp_path / "policy.json")
    script = (
        "import sys; from solver import Policy;"
        "print(Policy.load(sys.argv[1]).decide(0, [(1, 'review')], 'review'),"
        "{'clinicloop', 'sqlalchemy', 'airflow', 'pandas'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "policy.json"])
    assert printed.decode().strip() == f"{policy.decide(0, [(1, 'review')], 'review')} set()"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_survives_being_reformatted(tmp_path, policy, encoding):
    text = json.dumps(policy.to_dict(), indent=2, sort_keys=True).replace(".0,\n", ",\n")
    (tmp_path / "policy.json").write_text(text, encoding=encoding, newline="\r\n")
    assert Policy.load(tmp_path / "policy.json").to_dict() == policy.to_dict()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"version": 3}, "version: .* newer"),
        ({"format": "other"}, "format"),
        ({"features": "day-9"}, "features: the weights belong to 'day-9'"),
        ({"weights": [1.0]}, "weights"),
        ({"value": float("nan")}, "value"),
        ({"value": 1.0}, "checksum"),
        ({"rule": {"quota": [[1]], "span": [1]}}, "rule"),
        ({"method": "guess"}, "method"),
        ({"problem": {"slots": 0}}, "problem.slots"),
        ({"template": {"profit": 0, "standard_error": 0, "slots": []}}, "template.slots"),
    ],
)
def test_damage_is_named(policy, change, named):
    with pytest.raises(ValueError, match=f"^{named}"):
        Policy.from_dict(policy.to_dict() | change)


@settings(max_examples=60)
@given(place=st.floats(0, 1), byte=st.binary(max_size=2))
def test_a_changed_byte_is_refused_or_harmless(tmp_path_factory, policy, place, byte):
    content, path = json.dumps(policy.to_dict()).encode(), tmp_path_factory.getbasetemp() / "p.json"
    at = int(place * len(content))
    path.write_bytes(content[:at] + byte + content[at + 1 :])
    try:
        loaded = Policy.load(path)
    except ValueError:
        return
    assert loaded.to_dict() == policy.to_dict()


@pytest.mark.slow
def test_the_template_earns_what_it_says_and_beats_even_spacing():
    well_paid = WALK_IN | {"revenue": 200}  # worth holding places for
    policy = solve(clinic_day(busy=1.4, classes=[REVIEW, well_paid]), effort=0.3)
    template = policy.template
    contenders = {"template": template, "spaced": "spaced_template", "policy": policy}
    found = evaluate(policy.problem, contenders, days=6000)
    error = template.standard_error + found["template"].standard_error
    assert abs(template.profit - found["template"].profit) < 3 * error
    assert found["spaced"].profit < found["template"].profit < found["policy"].profit
    assert template.slots[8].capacity == 0
    assert all(0 <= slot.held <= slot.capacity <= 2 for slot in template.slots)


def test_the_template_never_shuts_out_a_rare_class():
    rare = REVIEW | {"name": "rare", "revenue": 5}
    periods = [{"now": 0, "repeat": 40, "demand": {"review": 0.7, "rare": 0.01}}]
    template = solve(clinic_day(classes=[REVIEW, rare], periods=periods), effort=0.2).template
    assert any("rare" in slot.classes for slot in template.slots)


def test_other_features_need_another_name():
    listed = " ".join(REQUEST_FEATURES + SLOT_FEATURES)
    digest = hashlib.sha256(listed.encode()).hexdigest()[:12]
    assert (FEATURE_SET, digest) == (
        "day-1",
        "355d457f5bd0",
    )
