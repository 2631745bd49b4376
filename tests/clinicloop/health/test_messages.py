"""A message is a code, facts and a remedy, whoever shows it and whichever release stored it."""

import ast
import json
from datetime import date, datetime, time
from pathlib import Path

import numpy as np
import pytest

import clinicloop
from clinicloop.common.errors import ClinicError
from clinicloop.common.messages import Message
from clinicloop.common.phrases import PHRASES, REMEDIES
from clinicloop.dashboard.rendering import _TEMPLATES
from clinicloop.health.assessment import check_health
from clinicloop.health.notices import Trouble, notice
from clinicloop.pipeline import steps
from clinicloop.warehouse.tables.policies import candidates, nights
from tests.clinicloop.conftest import THROUGH, days_later, night, sqlite_only
from tests.clinicloop.histories import QUICK_CLINIC
from tests.conftest import run_clinicloop


def told(clinic):
    now = datetime.combine(days_later(1), time(7), clinic.settings.zone)
    return check_health(clinic, now).notices


def last_night(clinic):
    status = json.loads(run_clinicloop(clinic.home, "status", "--json").stdout)
    return status["calendars"]["main"]["last_night"]


def test_every_code_in_the_source_has_its_words_and_no_words_are_unused():
    package = Path(clinicloop.__file__).parent
    files = [path for path in package.rglob("*.py") if path.name != "phrases.py"]
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_text()))]
    calls = [n for n in nodes if isinstance(n, ast.Call) and getattr(n.func, "id", "") == "Message"]
    for call in calls:
        for argument, known in zip(call.args, (PHRASES, REMEDIES), strict=False):
            assert not isinstance(argument, ast.Constant) or argument.value in known
    named = {node.value for node in nodes if isinstance(node, ast.Constant)}
    listed = {code for code in PHRASES if any(f":{code}|" in text for text in PHRASES.values())}
    assert {*PHRASES, *REMEDIES} - named - listed == set()


def test_a_message_equals_its_stored_copy():
    days = [{"day": date(2026, 3, 9), "count": np.int64(0), "usual": np.float32(20.2)}] * 2
    message = Message("odd_volume", "check_feed", days=days)
    day = "Mon 2026-03-09 has 0 where about 20 are usual"
    assert str(message) == f"Appointments with a known outcome: {day}; {day}; check the feed."
    assert Message.from_stored(json.loads(json.dumps(message.to_stored()))) == message


@pytest.mark.parametrize("change", [{"code": "gone"}, {"remedy": "gone"}, {"facts": {}}])
def test_a_stored_message_that_can_no_longer_be_worded_shows_its_text(change):
    message = Message("no_policy_yet", "run_night", calendar="a")
    assert str(Message.from_stored(message.to_stored() | change)) == str(message)


def test_a_name_is_never_taken_for_a_remedy_or_a_term():
    name = "the policy; check {old} up"
    facts = {"change": "length_jumped", "name": name, "old": 9, "new": 30, "since": THROUGH}
    jump = Message("jump", "correct_or_ignore", days=3, **facts)
    held = notice([Trouble("night_held", "main", "", [jump])])
    assert held.remedy == "Correct any wrong records, or list their days under `ignore_days`."
    assert held.facts[0].startswith(f"Visits for {name} jumped from 9 to 30 min since {THROUGH}.")


@sqlite_only
def test_pages_take_the_clinics_words_and_names_stay_as_they_are(open_clinic):
    second = '[calendars.b]\ndisplay_name = "Dr Bell"\nhours.mon = ["08:00-09:00"]'
    settings, page = open_clinic(QUICK_CLINIC + second).settings, "{{ said|plain }}"
    own_words = "For insurance policy, raise complaints.x.decline_cost."
    for said, shown in [
        (ClinicError(Message("no_policy_yet", calendar="b")), "Dr Bell has no booking plan yet."),
        (Message("no_policy_yet", calendar="main, b"), "The clinic has no booking plan yet."),
        (own_words, own_words),
    ]:
        assert _TEMPLATES.from_string(page).render(said=said, settings=settings) == shown


@sqlite_only
def test_a_live_policy_that_breaks_two_limits_has_one_remedy_for_both(published, open_clinic):
    steps.publish_policies(published, "main", THROUGH)
    limits = "[gate]\nmax_mean_wait_minutes = 0.1\nmax_overtime_minutes = 0"
    clinic = open_clinic(f"{QUICK_CLINIC}\n{limits}")
    assert len(steps.publish_policies(clinic, "main", THROUGH)["held"]) == 2
    (held,) = told(clinic)
    assert held.remedy == (
        "Raise `money.wait_cost_per_minute` and `money.overtime_cost_per_minute` in clinic.toml, "
        "or ease the limit."
    )


@sqlite_only
def test_a_night_that_was_stored_as_plain_text_opens_and_shows_whole(published):
    text = "Calendar main has {no} appointments in the last 190 days; check the feed."
    findings = [{"check": "volume", "message": text, "blocking": True}]
    with published.warehouse.write() as connection:
        connection.execute(nights.update().values(state="held", findings=findings, reasons=[text]))
        connection.execute(candidates.update().values(objections=[text]))
    (held,) = told(published)
    assert (held.name, held.facts) == ("night_held", [text])
    stored = last_night(published)
    assert (stored["reasons"], stored["findings"]) == ([text], findings)
    assert steps.publish_policies(published, "main", THROUGH)["held"] == [text]


@sqlite_only
def test_json_has_messages_as_text(published):
    (reason,) = night(published, days_later(7)).held
    stored = last_night(published)
    assert stored["reasons"] == [reason] == [found["message"] for found in stored["findings"]]
    steps.record_failure(published, "main", days_later(8), "solving", "out of memory")
    assert last_night(published)["reasons"] == ["solving: out of memory"]
