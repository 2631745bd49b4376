import re
import shutil

import pytest

from clinicloop.clinic import WAREHOUSE_FILE
from clinicloop.warehouse.database import Warehouse, file_url
from tests.clinicloop.intake.starting.adopting import Adopted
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


@pytest.fixture(scope="session")
def empty_warehouse(tmp_path_factory):
    path = tmp_path_factory.mktemp("empty") / WAREHOUSE_FILE
    Warehouse(file_url(path)).close()
    return path


@pytest.fixture
def adopted(tmp_path, empty_warehouse):
    """Starts a clinic from an export, and imports it."""
    clinics = []

    def run(export, **given):
        (home := tmp_path / f"home{len(clinics)}").mkdir()
        shutil.copy(empty_warehouse, home)
        clinics.append(Adopted(home, export, **given))
        return clinics[-1]

    yield run
    for each in clinics:
        each.clinic.warehouse.close()
