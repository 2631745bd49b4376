"""Users' text on a terminal that knows only ASCII, in a template and on a page."""

import io
import os
import re
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest

from clinicloop.cli.main import main
from clinicloop.clinic import Clinic
from clinicloop.common.terminal import listed
from clinicloop.pipeline.night import run_night
from clinicloop.settings.hours import WEEKDAYS
from clinicloop.warehouse.records.store import store_records
from ingest.records import TagRead
from tests.clinicloop.api.conftest import client_of
from tests.clinicloop.histories import store_history

HOSTILE = "ból\x1b[2j\x07\x9b\u202e"
CONTROL = re.compile("[\x00-\x09\x0b\x0c\x0e-\x1f\x7f-\x9f\u202e]")
HOURS = "\n".join(f'{day} = ["08:00-11:00"]' for day in WEEKDAYS)
SETTINGS = f"""
timezone = "America/Denver"
horizon_days = 1
solver.effort = 0.01
[calendars.main.hours]
{HOURS}
"""


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    home = tmp_path_factory.mktemp("hostile")
    (home / "clinic.toml").write_text(SETTINGS)
    with Clinic.open(home) as clinic:
        yesterday = clinic.settings.today() - timedelta(days=1)
        complaints = {HOSTILE: (1.0, 11, HOSTILE)}
        store_history(clinic, yesterday - timedelta(weeks=2), yesterday, complaints=complaints)
        (night,) = run_night(clinic, yesterday)
        assert night.error is None
        yield clinic


@pytest.fixture
def run(hostile, monkeypatch):
    def run(*arguments):
        terminal = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "argv", ["clinicloop", "--home", str(hostile.home), *arguments])
            patch.setattr(sys, "stdout", terminal)
            patch.setattr(sys, "stderr", terminal)
            with pytest.raises(SystemExit) as end:
                main()
        shown = terminal.buffer.getvalue().decode()
        assert not end.value.code, shown
        return shown

    return run


@pytest.mark.parametrize("command", ["visits", "estimate"])
def test_a_complaint_is_shown_in_escapes(run, command):
    shown = run(command)
    assert "b\\xf3l\\ufffd[2j" in shown
    assert not CONTROL.search(shown)


def test_a_line_end_in_a_name_makes_no_row_and_the_columns_line_up(run, hostile):
    now = datetime.now(UTC)
    store_records(hostile.warehouse, [TagRead("sü\nd", 1, "AA", now)])
    header, row = (line for line in run("status").splitlines() if re.search("State|no zone", line))
    assert row.startswith("s\\xfc\\ufffdd")
    assert header.index("State") == row.index("in no zone")


def test_a_template_and_a_page_keep_the_letters_and_lose_the_controls(run, hostile):
    template = run("export", str(hostile.settings.today()), "--template")
    with client_of(hostile) as client:
        page = client.get("/dashboard/complaints").text
    for text in (template, page):
        assert "ól\ufffd[2j" in text
        assert not CONTROL.search(text)


def test_a_log_line_is_made_printable():
    script = (
        "import logging; from clinicloop.common.terminal import prepare_terminal; "
        f"prepare_terminal(); logging.warning('Reader %s', {HOSTILE!a})"
    )
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    result = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert result.stderr == b"Reader b\\xf3l\\ufffd[2j\\ufffd\\ufffd\\ufffd\n"


def test_names_with_commas_are_listed_apart():
    assert listed(["Adams, R", "Baker, T", "Nurse"]) == "Adams, R; Baker, T; and Nurse"
    assert listed(["$1,200 more", "b", "c"]) == "$1,200 more, b and c"
