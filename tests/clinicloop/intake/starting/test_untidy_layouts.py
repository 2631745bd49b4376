"""Random clinics in random untidy layouts: each gives back its truth or asks, and names nobody."""

import random
import re
from collections import Counter
from datetime import datetime, time, timedelta

import pytest

from clinicloop.intake.importing import Choices, read_export
from ingest.files.reading import records_of
from ingest.records import Appointment
from tests.clinicloop.intake.starting.exports import (
    GIVEN_NAMES,
    HEADERS,
    SURNAMES,
    Layout,
    practice,
)
from tests.clinicloop.intake.starting.test_layouts import ZONE, local
from tests.ingest.files.saving import as_text, as_workbook

PLANTED = re.compile(r"(?i)zq\w{3}vik|xy[aeiou][lnr]a\b|303-555|\b77000\d{3}\b|xyhealth|zqcare")
CLOCKS = {
    "no PM": lambda at: f"{at.hour % 12 or 12}:{at.minute:02}",
    "dotted": lambda at: str(float(f"{at:%H.%M}")),
    "decimal": lambda at: f"{at.hour + at.minute / 60:.4g}",
}
# The questions that may excuse a wrong value of each field.
ASKED = {
    "start": {"start", "date_order"},
    "calendar": {"calendar"},
    "complaint": {"complaint"},
    "status": {"status", "cancel_reason"},
    "consult_start": {"consult_start", "consult_end"},
    "consult_end": {"consult_end"},
}


class Untidy:
    """A drawn layout, with a drawn half of the ways in which real exports mislead."""

    def __init__(self, seed):
        self.rng, self.layout = random.Random(seed), Layout.drawn(seed)
        self.visits = practice(seed, weeks=5).visits
        self.layout.titles = []
        header, *rows = self.layout.rows(self.visits)
        self.headers = dict(zip(self.layout.columns, header, strict=True))
        self.rows = [dict(zip(self.layout.columns, row, strict=True)) for row in rows]
        self.truth = [
            {
                "start": visit.start,
                "calendar": visit.provider,
                "complaint": self.layout.kind(visit),
                "status": self.layout.status(visit),
                "consult_start": visit.began if "began" in self.headers else None,
                "consult_end": visit.ended if "began" in self.headers else None,
            }
            for visit in self.visits
        ]
        changes = (self.names, self.notes, self.reasons, self.decoys, self.stamps, self.clocks)
        self.changes = [each for each in changes if self.rng.random() < 0.5]
        for change in self.changes:
            change()

    def each(self):
        return zip(self.visits, self.rows, self.truth, strict=True)

    def add(self, header, cell):
        self.headers[header] = header
        for visit, row, _ in self.each():
            row[header] = cell(visit)

    def person(self):
        given, surname = self.rng.choice(GIVEN_NAMES), self.rng.choice(SURNAMES)
        phone = f"303-555-{self.rng.randrange(1000, 9999)}"
        forms = [f"{given} {surname}", f"{surname.upper()}, {given[0]}", f"Call Mrs {surname}"]
        return self.rng.choice([*forms, f"{given} {surname}".lower(), f"{given} {phone}"])

    def names(self):
        regular = self.person()
        for _, row, truth in self.rng.sample(list(self.each()), 14):
            row["kind"] = self.rng.choice([regular, self.person()])
            truth["complaint"] = "other"

    def notes(self):
        form = self.rng.choice(["{} - {}", "{} ({})", "{}: {}"])
        for visit, row, _ in self.each() if "status" in self.headers else ():
            if visit.status in ("cancelled", "noshow") and self.rng.random() < 0.3:
                row["status"] = form.format(row["status"], self.person())

    def reasons(self):
        if "status" not in self.headers:
            return
        cancelled = next(row["status"] for v, row, _ in self.each() if v.status == "cancelled")
        missed = self.rng.choice(["DNA", "Patient did not attend", "No-show"])
        why = {"noshow": lambda: missed, "cancelled": self.person}
        self.add("Why", lambda visit: why.get(visit.status, str)())
        for visit, row, _ in self.each():
            row["status"] = cancelled if visit.status == "noshow" else row["status"]

    def decoys(self):
        self.add("Moved before?", lambda _: "NY"[self.rng.random() < 0.2])
        self.add("Account class", lambda visit: ["Xyhealth", "Zqcare"][visit.patient % 2])
        if "arrived" in self.headers:
            minute = timedelta(minutes=1)
            self.add("Minutes", lambda v: abs(v.start - v.arrived) // minute if v.arrived else "")

    def stamps(self):
        """Adds a nurse's step, and writes midnight for no stamp."""
        if "began" not in self.headers:
            return
        layout = self.layout
        form = f"{layout.day} {layout.clock}" if "when" in self.headers else layout.clock

        def vitals(part):
            return lambda v: v.began and f"{v.arrived + part * (v.began - v.arrived):{form}}"

        self.add("Vitals start", vitals(0.2))
        self.add("Vitals end", vitals(0.8))
        for visit, row, _ in self.each():
            for name in ("arrived", "began", "ended"):
                row[name] = row[name] or f"{datetime.combine(visit.start, time()):{form}}"

    def clocks(self):
        if "clock" in self.headers and not {"end", "arrived"} & self.headers.keys():
            written = self.rng.choice(list(CLOCKS.values()))
            self.headers["clock"] = HEADERS["en"]["clock"]
            for visit, row, _ in self.each():
                row["clock"] = written(visit.start)

    def save(self, path):
        """Returns the number of rows under the headers."""
        shape = self.rng.choice(["plain", "sheets", "headings", "short rows"])
        names = [n for n in self.headers if n != "provider" or shape in ("plain", "short rows")]
        header, groups = [self.headers[name] for name in names], {}
        for row in self.rows:
            groups.setdefault(row["provider"], []).append([row[name] for name in names])
        if shape == "sheets":
            path.write_bytes(as_workbook(**{who: [header, *own] for who, own in groups.items()}))
            return len(self.rows)
        label = self.rng.choice(["Provider: ", ""])
        rows = [
            row
            for who, own in groups.items()
            for row in [[label + who]] * (shape == "headings") + own
        ]
        if shape == "short rows":
            self.drop_cells(rows, names.index("kind"))
        path.write_text(as_text([header, *rows], delimiter=self.layout.delimiter))
        return len(rows)

    def drop_cells(self, rows, place):
        order = sorted(range(len(rows)), key=lambda n: self.first_row(self.rows[n]["provider"]))
        for number in self.rng.sample(range(len(rows)), 5):
            del rows[number][place]
            self.truth[order[number]]["complaint"] = None

    def first_row(self, provider):
        return provider != self.rows[0]["provider"]


def check(seed, folder, adopted):
    """Returns the fields that came out wrong, each of which was asked about."""
    export, untidy = folder / "export", Untidy(seed)
    total = untidy.save(export)
    found = adopted(export, zone=ZONE.key)
    assert not PLANTED.findall(found.kept())
    assert found.rows["total"] == total == sum(found.rows.values()) - total
    assert found.rows["visits"] + found.rows["rejects"] == len(untidy.truth)
    records = records_of(read_export(found.settings, export, Choices()))
    read = [
        {k: local(v) if isinstance(v, datetime) else v for k, v in each._asdict().items()}
        for each in records
        if isinstance(each, Appointment)
    ]

    def is_right(name):
        got, true = (Counter((r["start"], r[name]) for r in rows) for rows in (read, untidy.truth))
        return got <= true

    wrong = {name for name in ASKED if not is_right(name)}
    assert not [name for name in wrong if ASKED[name].isdisjoint(found.questions)]
    assert found.rows["rejects"] <= 5
    # Only headers and statuses in an unknown language leave room for a wrong guess.
    assert not wrong or untidy.layout.language == "opaque"
    return wrong


@pytest.mark.parametrize(
    "seed", [*range(2), *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 14))]
)
def test_an_untidy_layout_gives_back_its_clinic_or_asks(seed, tmp_path, adopted):
    check(seed, tmp_path, adopted)
