import pytest

from clinicloop.common.errors import ClinicError
from clinicloop.dashboard import changes
from clinicloop.dashboard.jobs import Job
from clinicloop.settings.file import parse_settings
from tests.clinicloop.histories import QUICK_CLINIC


@pytest.mark.slow
@pytest.mark.parametrize("while_it", ["waits", "runs"])
def test_a_job_whose_calendar_is_renamed_ends_with_a_message(served, monkeypatch, while_it):
    queued = []
    monkeypatch.setattr(changes.JOBS, "ask", lambda _, work: queued.append(work) or Job("waiting"))
    changes.changes_view(served, "main", {})

    def rename(*_):
        served.settings = parse_settings(QUICK_CLINIC.replace("calendars.main", "calendars.ash"))

    if while_it == "waits":
        rename()
    with pytest.raises(ClinicError, match="main was renamed or removed"):
        queued[0](rename)
