"""Is the loop healthy, and do its policies earn what they promise?"""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from datetime import date
from itertools import groupby
from time import monotonic
from typing import Any

from clinicloop.clinic import Clinic
from clinicloop.dashboard import wording
from clinicloop.dashboard.charts import Chart, Series
from clinicloop.dashboard.days import coming_versions
from clinicloop.health.assessment import Alert, Health, check_health
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.audit import audit_trail
from clinicloop.warehouse.day_results import DayResult
from clinicloop.warehouse.rejects import Choice, count_rejects
from clinicloop.warehouse.versions import PolicyVersion

_AUDIT_ENTRIES = 6
_SHIFTS = 3
# Checking grows with the calendars. A result is kept this many times as long as it took, so
# that reloading the page cannot take more than a sliver of the server's time.
_KEPT_FOR = 20
_KEPT_AT_MOST_SECONDS = 30


class Overview:
    def __init__(self) -> None:
        self._health: Health | None = None
        self._settings: Settings | None = None
        self._expires = 0.0

    def view(self, clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
        health = self._recent_health(clinic)
        own = next(each for each in health.calendars if each.name == calendar)
        alerts: dict[str, list[Alert]] = defaultdict(list)
        for alert in health.alerts:
            alerts[alert.name].append(alert)
        troubled = {alert.subject for alert in health.alerts if alert.name != "silent_reader"}
        with clinic.warehouse.read() as connection:
            audit = audit_trail(connection, calendar, _AUDIT_ENTRIES)
        estimate = latest_estimate(clinic, calendar)
        coming = coming_versions(clinic, calendar)
        return {
            "health": health,
            "own": own,
            "started": bool(health.last_record_at or any(c.last_night for c in health.calendars)),
            "alerts": dict(alerts),
            "troubled": troubled,
            "calendars": sorted(health.calendars, key=lambda each: each.name not in troubled),
            "rejected": count_rejects(clinic.warehouse, Choice()),
            "coming": coming,
            "runs": alike_runs(coming, own.broken_limits),
            "audit": audit,
            "shifts": estimate.shifts[:_SHIFTS] if estimate else [],
            "profit_chart": _profit_chart(own.results) if own.results else None,
        }

    def _recent_health(self, clinic: Clinic) -> Health:
        began = monotonic()
        if self._health is None or began > self._expires or clinic.settings is not self._settings:
            self._settings, self._health = clinic.settings, check_health(clinic)
            ended = monotonic()
            self._expires = ended + min(_KEPT_FOR * (ended - began), _KEPT_AT_MOST_SECONDS)
        return self._health


def alike_runs(
    coming: Sequence[PolicyVersion], broken: Container[date]
) -> list[list[PolicyVersion]]:
    """Neighbouring days in the same state share a row, so an odd one stands out among 120."""
    runs = groupby(coming, lambda v: (v.through, v.origin, v.pinned, v.day in broken))
    return [list(run) for _, run in runs]


def _profit_chart(results: Sequence[DayResult]) -> Chart:
    return Chart(
        f"Profit earned and predicted on each of {wording.counted(len(results), 'past day')}.",
        "Day",
        "Profit",
        [wording.day(result.day, "axis") for result in results],
        [
            Series("Earned", [result.realised for result in results], "bars", "soft"),
            Series("Predicted", [result.predicted for result in results], "dots", "second"),
        ],
    )
