import re

import pytest

from tests.clinicloop.intake.starting.exports import PATIENTS_MARKS
from tests.clinicloop.intake.starting.test_layouts import ZONE, started
from tests.clinicloop.intake.starting.usual import USUAL, VISITS
from tests.ingest.files.saving import as_text


@pytest.fixture
def start(tmp_path):
    """From the usual columns, changed by these. None takes one away."""

    def run(columns, visits=VISITS, zone=ZONE):
        cells = {header: cell for header, cell in (USUAL | columns).items() if cell}
        rows = [list(cells), *([cell(visit) for cell in cells.values()] for visit in visits)]
        (tmp_path / "export.csv").write_text(as_text(rows))
        text, found, records = started(tmp_path / "export.csv", zone)
        kept = re.sub(r"row-[0-9a-f]+", "", f"{text}{records}".lower())  # a digest has any digits
        assert not [mark for mark in PATIENTS_MARKS if mark in kept]
        return text, found, records

    return run
