import pytest

from clinicloop.clinic import Clinic


@pytest.fixture
def sqlite_clinic(home):
    """For behaviour in which the database plays no part."""
    with Clinic.open(home) as clinic:
        yield clinic
