"""What would change: the clinic's own past, replayed for one provider or for all."""

from collections.abc import Mapping
from typing import Any

from clinicloop.clinic import Clinic
from clinicloop.comparing.replay import report, verdicts
from clinicloop.comparing.replay.finding import Replays
from clinicloop.dashboard.jobs import JOBS


def changes_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    calendars = [calendar] if query.get("calendar") else list(clinic.settings.calendars)
    asked, found, job = Replays(clinic, calendars), None, None
    if asked.has_estimates and not (found := asked.find()):
        job = JOBS.ask(asked.kept.key, asked.make)
        found = job.result
    return {
        "calendars": calendars,
        "found": found,
        "job": job,
        "report": report,
        "verdicts": verdicts,
    }
