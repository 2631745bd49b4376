from contextlib import ExitStack

import pytest

from tests.clinicloop.sources.diaries import TWO_CALENDARS
from tests.servers.fhir import StandIn


@pytest.fixture
def stand_in():
    """Starts stand-ins with the given limits, and stops them after the test."""
    with ExitStack() as stack:
        yield lambda **limits: stack.enter_context(StandIn(**limits))


@pytest.fixture
def clinic_on(open_clinic):
    """Opens a clinic whose source `ehr` is at an address, with further lines of settings."""
    return lambda url, more="": open_clinic(f'{TWO_CALENDARS}[sources.ehr]\nfhir = "{url}"\n{more}')
