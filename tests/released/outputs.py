"""Prints the keys of every command's JSON. Keep them at each release, under its commit.

It uses only the command and a stored warehouse, so it runs on any release that opens that.
"""

import csv
import gzip
import json
import random
import re
import shutil
import sqlite3
import tempfile
from contextlib import closing
from datetime import date, datetime, timedelta
from pathlib import Path

from typer.testing import CliRunner

from clinicloop.cli.main import app

FOLDER = Path(__file__).parent
SNAPSHOT = FOLDER / "warehouse-0008-day-2-policy-2"
# So that the lists of goals and of a night's findings are not empty.
SETTINGS = """[goals]
mean_wait_minutes = 60
[sources.inbox]
folder = "inbox"
[calendars.main]
closed = ["2026-03-11"]
went_live = 2026-03-02
"""
COMMANDS = [
    "import --dry-run {home}/more.csv",
    "import {home}/more.csv",
    "imports",
    "imports list",
    "rejects list",
    "rejects replay",
    "visits 2026-03-02",
    "readers 2026-03-02",
    "estimate --through 2026-03-02",
    "backtest --through 2026-03-02",
    "nightly --through 2026-03-02",
    "recommend cough --date 2026-03-04 --until 2026-03-06 --at 2026-03-03T09:00",
    "flow --at 2026-03-02T09:05",
    "offers --at 2026-03-03T09:00 --min-gain 0",
    "changes",
    "what-if --providers +1 --hourly-cost 100",
    "status",
    "policies",
    "audit",
    "solve {home}/problem.json --effort 0.02",
    "sync",
    "openings --date 2026-03-04 --at 2026-03-03T09:00",
    "results",
    "tokens",
    "tokens list",
]


def keys_in(node, path=""):
    """The dotted path of each key, at any depth. A key that is a date or a number is a `*`."""
    if isinstance(node, list):
        return {key for each in node for key in keys_in(each, f"{path}[]")}
    found = set()
    for key, inner in node.items() if isinstance(node, dict) else ():
        own = f"{path}.{'*' if re.fullmatch(r'[0-9:.-]+', key) else key}"
        found |= {own, *keys_in(inner, own)}
    return found


def restore_home(snapshot, home):
    shutil.copy(snapshot / "clinic.toml", home)
    with closing(sqlite3.connect(home / "warehouse.sqlite")) as connection:
        connection.executescript(
            gzip.decompress((snapshot / "sqlite.sql.gz").read_bytes()).decode()
        )


def more_rows():
    """Five earlier weeks, two patients who would come sooner, one on a closure, and a bad row."""
    draw = random.Random(0)
    for back in range(22, 57):
        day = datetime(2026, 3, 2, 8) - timedelta(days=back)
        for slot in range(12 * (day.weekday() in (0, 2, 4))):
            start = day + timedelta(minutes=15 * slot)
            status = draw.choices(["fulfilled", "noshow", "cancelled", "declined"], [20, 3, 1, 1])[
                0
            ]
            complaint, minutes = draw.choice([("cough", 11), ("injury", 21)])
            seen = start + timedelta(minutes=draw.randrange(8, 24))
            consult = (seen, seen + timedelta(minutes=minutes + draw.randrange(-4, 5)))
            asked = start - timedelta(days=draw.randrange(1, 8))
            times = consult if status == "fulfilled" else ("", "")
            yield f"{back}-{slot}", start, status, complaint, asked, "", *times
    for name in ("late", "later"):
        yield name, "2026-03-09 11:45", "booked", "injury", "2026-03-01 09:00", date(2026, 3, 3)
    yield "stranded", "2026-03-11 09:00", "booked"
    yield "bad", "2026-02-02 09:00", "perhaps"


def prepare(home):
    restore_home(SNAPSHOT, home)
    (home / "inbox").mkdir()
    settings = home / "clinic.toml"
    settings.write_text(settings.read_text().replace("[calendars.main]\n", SETTINGS))
    with (home / "more.csv").open("w", newline="") as file:
        header = "appointment_id start status complaint requested_at wanted_from"
        rows = [(*header.split(), "consult_start", "consult_end"), *more_rows()]
        csv.writer(file).writerows((*row, *[""] * (8 - len(row))) for row in rows)
    shutil.copy(FOLDER.parent / "problems/day-quiet.json", home / "problem.json")


def outputs(home):
    prepare(home)
    found = {}
    for command in COMMANDS:
        words = [word.format(home=home) for word in command.split()]
        result = CliRunner().invoke(app, ["--home", str(home), *words, "--json"])
        assert result.stdout, (command, result.stderr, result.exception)
        found[command] = {"named": sorted(keys_in(json.loads(result.stdout)))}
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(outputs(Path(scratch)), indent=0))
