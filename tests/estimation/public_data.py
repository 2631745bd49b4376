"""The public data sets, imported and scored with the commands that a user would type."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

from tests.servers.commands import run_command

_HANGU_HOURS = '["08:30-12:30", "14:30-19:00"]'
_BRAZIL = """
timezone = "America/Sao_Paulo"

[calendars.main.hours]
mon = ["07:00-19:00"]
tue = ["07:00-19:00"]
wed = ["07:00-19:00"]
thu = ["07:00-19:00"]
fri = ["07:00-19:00"]
"""
_VITORIA_MAPPING = """
[imports.municipal]
columns.appointment_id = "AppointmentID"
columns.start = "AppointmentDay"
columns.requested_at = "ScheduledDay"
columns.status = "No-show"
values.status = { Yes = "noshow", No = "fulfilled" }
ignore_offsets = true
"""


@dataclass(frozen=True)
class DataSet:
    file: str
    settings: str
    scored_from: str
    through: str

    def import_into(self, home: Path, reference: Path) -> None:
        home.mkdir(exist_ok=True)
        (home / "clinic.toml").write_text(self.settings)
        _run(home, "import", str(reference / "data" / self.file))

    def estimate(self, home: Path) -> dict:
        return self._report(home, "estimate")

    def backtest(self, home: Path) -> dict:
        return self._report(home, "backtest", "--from", self.scored_from)

    def _report(self, home: Path, *arguments: str) -> dict:
        printed = _run(home, *arguments, "--through", self.through, "--json")
        return json.loads(printed)["calendars"]["main"]


HANGU = DataSet(
    "hangu-2018.csv",
    f"""timezone = "Asia/Shanghai"
    calendars.main.hours = {{ wed = {_HANGU_HOURS}, sat = {_HANGU_HOURS} }}""",
    "2018-02-01",
    "2018-12-31",
)
ITAJAI = DataSet("itajai-2016-2019.csv", _BRAZIL, "2017-01-01", "2019-12-31")
VITORIA = DataSet(
    "vitoria-2016-as-exported.csv.gz", _BRAZIL + _VITORIA_MAPPING, "2016-05-09", "2016-06-08"
)


def _run(home: Path, *arguments: str) -> str:
    # A developer's own warehouse must not receive these records.
    emptied = {name: "" for name in os.environ if name.startswith("CLINICLOOP_")}
    result = run_command(["--home", home, *arguments], emptied)
    if result.returncode:
        raise RuntimeError(f"clinicloop {arguments[0]} failed: {result.stderr}")
    return result.stdout
