"""Is the loop healthy, and do its policies earn what they promise?"""

from collections.abc import Container, Mapping, Sequence
from datetime import date
from itertools import groupby
from time import monotonic
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from clinicloop.clinic import Clinic
from clinicloop.dashboard import wording
from clinicloop.dashboard.charts import Chart, Series
from clinicloop.dashboard.days import coming_versions
from clinicloop.health.assessment import Health, check_health
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.policies.audit import audit_trail
from clinicloop.warehouse.policies.day_results import DayResult
from clinicloop.warehouse.policies.versions import PolicyVersion
from clinicloop.warehouse.records.rejects import Choice, count_rejects

_NOT_OF_CALENDARS = ("silent_reader", "source_failed", "doubtful_file", "stale_source")
_AUDIT_ENTRIES = 6
# Checking grows with the calendars. A result is kept this many times as long as it took, so
# that reloading the page cannot take more than a sliver of the server's time.
_KEPT_FOR = 20
_KEPT_AT_MOST_SECONDS = 30


class _Checked(NamedTuple):
    health: Health
    settings: Settings
    expires: float


_CHECKED: WeakKeyDictionary[Clinic, _Checked] = WeakKeyDictionary()


def recent_health(clinic: Clinic) -> Health:
    began, settings, kept = monotonic(), clinic.settings, _CHECKED.get(clinic)
    if kept is None or began > kept.expires or settings is not kept.settings:
        health, ended = check_health(clinic), monotonic()
        expires = ended + min(_KEPT_FOR * (ended - began), _KEPT_AT_MOST_SECONDS)
        kept = _CHECKED[clinic] = _Checked(health, settings, expires)
    return kept.health


def system_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    health = recent_health(clinic)
    own = next(each for each in health.calendars if each.name == calendar)
    troubled = {alert.subject for alert in health.alerts if alert.name not in _NOT_OF_CALENDARS}
    with clinic.warehouse.read() as connection:
        audit = audit_trail(connection, calendar, _AUDIT_ENTRIES)
    coming = coming_versions(clinic, calendar)
    return {
        "health": health,
        "own": own,
        "started": bool(
            health.last_record_at or health.sources or any(c.last_night for c in health.calendars)
        ),
        "troubled": troubled,
        "calendars": sorted(health.calendars, key=lambda each: each.name not in troubled),
        "rejected": count_rejects(clinic.warehouse, Choice()),
        "coming": coming,
        "runs": alike_runs(coming, own.broken_limits),
        "audit": audit,
        "profit_chart": _profit_chart(own.followed_results) if own.followed_results else None,
    }


def alike_runs(
    coming: Sequence[PolicyVersion], broken: Container[date]
) -> list[list[PolicyVersion]]:
    """Group neighbouring days in the same state, so that an odd one stands out among 120."""
    runs = groupby(coming, lambda v: (v.through, v.origin, v.pinned, v.day in broken))
    return [list(run) for _, run in runs]


def _profit_chart(results: Sequence[DayResult]) -> Chart:
    return Chart(
        f"The score earned and predicted on each of {wording.counted(len(results), 'past day')}.",
        "Day",
        "Score",
        [wording.day(result.day, "axis") for result in results],
        [
            Series("Earned", [result.realised for result in results], "bars", "soft"),
            Series("Predicted", [result.predicted for result in results], "dots", "second"),
        ],
    )
