"""From an export to published policies, with no editing and no flags."""

import json
import re
import tomllib
from datetime import date

import pytest

from tests.clinicloop.intake.starting.exports import PATIENTS_MARKS, Layout, practice
from tests.conftest import SMALL_CLINIC, run_clinicloop

COLUMNS = "patient_id patient born day clock minutes provider kind status asked"
LAYOUT = Layout(COLUMNS.split(), "de", "%d.%m.%Y", delimiter=";")


@pytest.mark.slow
def test_an_old_export_gives_policies_for_the_coming_days(tmp_path):
    clinic = practice(2, ["Dr Ames"], weeks=6)
    export, home = LAYOUT.save(tmp_path, clinic.visits), tmp_path / "new home"
    last = max(visit.start.date() for visit in clinic.visits if visit.status == "fulfilled")

    runs = [run_clinicloop(home, "init", "--from", export)]
    with (home / "clinic.toml").open("a") as file:
        file.write("[solver]\neffort = 0.02\n")
    runs += [run_clinicloop(home, *each) for each in (["import", export], ["nightly"])]
    runs += [
        run_clinicloop(home, "estimate", "--json"),
        run_clinicloop(home, "recommend", "--json"),
    ]

    assert [each.returncode for each in runs] == [0] * 5, runs[-1].stderr
    assert f"clinicloop --home '{home}' nightly" in runs[0].stdout
    assert re.search(rf"dr-ames: data through {last}; \d+ days published", runs[2].stdout)
    assert f"the records end on {last}" in runs[2].stderr
    estimate = json.loads(runs[3].stdout)["calendars"]["dr-ames"]
    asked = sum(sum(each["asked"].values()) for each in estimate["complaints"].values())
    assert asked == pytest.approx(len(clinic.visits) / 7, rel=0.2)
    assert date.fromisoformat(json.loads(runs[4].stdout)["slots"][0]["start"][:10]).year > 2024
    kept = b"".join(path.read_bytes() for path in home.iterdir() if path.is_file()).decode(
        "latin-1"
    )
    assert not re.search(r"Zq...vik", kept)
    assert not re.search(r"\b77000\d{3}\b", kept)
    told = "".join(each.stdout + each.stderr for each in runs[:3]).replace(str(tmp_path), "")
    assert not [mark for mark in PATIENTS_MARKS if mark in told.lower()]


def offered(told):
    return "\n".join(line.strip() for line in told.splitlines() if line.startswith("    "))


def test_a_file_that_no_mapping_fits_is_offered_one_that_reads_it(home):
    export = LAYOUT.save(home, practice(2, weeks=2).visits)
    refused = run_clinicloop(home, "import", export)
    mapping = refused.stderr.partition("add this to the end of clinic.toml:")[2]
    (home / "clinic.toml").write_text(SMALL_CLINIC + mapping)
    again = run_clinicloop(home, "import", export)
    assert (refused.returncode, again.returncode) == (1, 0)
    assert 'aliases = ["Dr Ames"] under a [calendars.NAME]' in again.stderr


def test_bad_rows_are_grouped_by_cause_with_the_lines_that_mend_them(home):
    rows = [f"{n},2026-03-02 09:15,{word}" for n, word in enumerate(["Bumped", "Didn't show"] * 20)]
    rows += ["a,2026-03-02 09:15,seen", "b,2026-13-45,seen", "c,2026-02-31,seen"]
    (home / "a [1].csv").write_text("\n".join(["appointment_id,start,status", *rows]))

    told = run_clinicloop(home, "import", home / "a [1].csv").stderr
    causes = json.loads(run_clinicloop(home, "rejects", "list", "--json").stdout)["causes"]
    (home / "clinic.toml").write_text(SMALL_CLINIC + offered(told))

    assert re.findall(r"^(\d+) bad rows: (\w+)", told, re.M) == [("40", "status"), ("2", "start")]
    assert 'Bumped = "cancelled"' in told
    assert '"Didn\'t show" = "noshow"' in told
    assert [each["count"] for each in causes] == [40, 2]
    assert run_clinicloop(home, "rejects", "replay").stdout == "40 recovered, 2 still rejected.\n"


def test_init_takes_a_currency_or_asks_for_it(tmp_path):
    export = LAYOUT.save(tmp_path, practice(2, ["Dr Ames"], weeks=2).visits)
    asked = run_clinicloop(tmp_path / "asked", "init", "--from", export)
    assert "money.currency: Which currency" in asked.stdout
    for name, options in {"bare": [], "guessed": ["--from", export]}.items():
        told = run_clinicloop(tmp_path / name, "init", "--currency", "zł", *options)
        assert "currency" not in told.stdout.replace(str(tmp_path), "")
        written = tomllib.loads((tmp_path / name / "clinic.toml").read_text("utf-8"))
        assert written["money"]["currency"] == "zł"
    refused = run_clinicloop(tmp_path / "long", "init", "--currency", "Swiss francs")
    assert (refused.returncode, "is not a currency" in refused.stderr) == (1, True)
