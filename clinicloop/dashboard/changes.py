"""What would change: the clinic's own past, replayed for one provider or for all."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from clinicloop.clinic import Clinic
from clinicloop.common.background import Progress
from clinicloop.common.errors import ClinicError
from clinicloop.comparing.replay import report, verdicts
from clinicloop.comparing.replay.finding import Replays
from clinicloop.comparing.replay.report import ClinicReplay
from clinicloop.dashboard.jobs import JOBS


def changes_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    calendars = [calendar] if query.get("calendar") else list(clinic.settings.calendars)
    # A copy keeps its settings, which the server may replace in the middle of the job.
    asked, found, job = Replays(replace(clinic), calendars), None, None
    if asked.has_estimates and not (found := asked.find()):
        job = JOBS.ask(asked.kept.key, partial(_replay, asked, clinic, calendars))
        found = job.result
    return {
        "calendars": calendars,
        "found": found,
        "job": job,
        "report": report,
        "verdicts": verdicts,
    }


def _replay(
    asked: Replays, clinic: Clinic, calendars: list[str], progress: Progress
) -> ClinicReplay:
    def check_calendars() -> None:
        for name in set(calendars) - clinic.settings.calendars.keys():
            raise ClinicError(f"The calendar {name} was renamed or removed meanwhile; ask again.")

    check_calendars()
    found = asked.make(progress)
    check_calendars()
    return found
