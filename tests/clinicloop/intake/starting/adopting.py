"""`init --from` and `import` in one process, with all that they store and say."""

import re
from datetime import date
from zoneinfo import ZoneInfo

import pandas as pd

from clinicloop.cli.import_report import as_document
from clinicloop.clinic import WAREHOUSE_FILE, Clinic
from clinicloop.intake.importing import import_file
from clinicloop.intake.starting.findings import study_export
from clinicloop.intake.starting.writing import settings_text
from clinicloop.visits.queries import load_visits
from clinicloop.visits.refresh import refresh_visits


class Adopted:
    def __init__(self, home, export, zone="Europe/London"):
        self.home, self.said = home, []
        text = settings_text(study_export(export, ZoneInfo(zone), {}))
        self.questions = {key.rpartition(".")[2]: asked for key, asked in text.questions}
        (home / "clinic.toml").write_text(str(text))
        self.clinic = Clinic.open(home)
        self.settings = self.clinic.settings
        self.rows = self.add(export)["rows"]

    def add(self, export):
        report = import_file(self.settings, self.clinic.warehouse, export)
        self.said.append(as_document(export, report, self.settings.zone))
        return self.said[-1]

    def visits(self):
        refresh_visits(self.clinic)
        return pd.concat(
            load_visits(self.clinic, name, date.max).assign(calendar=name)
            for name in self.settings.calendars
        )

    def outcomes(self):
        return self.visits()["outcome"].value_counts().to_dict()

    def kept(self):
        """The settings, the warehouse's bytes and the imports' reports, without any digest."""
        files = [self.home / "clinic.toml", *self.home.glob(f"{WAREHOUSE_FILE}*")]
        text = b"".join(each.read_bytes() for each in files).decode("latin-1") + str(self.said)
        return re.sub(r"[0-9a-f]{16,}", "", text.replace(str(self.home), ""))
