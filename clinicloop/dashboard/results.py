"""Did it help? What has changed since going live, measured from the records."""

from collections.abc import Mapping
from math import isnan
from typing import Any, Literal

from clinicloop.clinic import Clinic
from clinicloop.dashboard import wording
from clinicloop.dashboard.charts import Chart, Series
from clinicloop.results import wording as told
from clinicloop.results.pilot import Pilot
from clinicloop.results.report import find_results

_SERIES: dict[str, tuple[str, Literal["main", "soft", "second"]]] = {
    "before": ("Before going live", "soft"),
    "since": ("Since", "main"),
    "controls": ("Providers not live", "second"),
}


def results_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    settings = clinic.settings
    found = find_results(clinic, calendar if query.get("calendar") else None)
    rows = list(told.rows(found, settings))
    known = [row for row in rows if row.before]
    trend = next((row for row in known if row.name == query.get("trend")), next(iter(known), None))
    return {
        "results": found,
        "headline": told.headline(found, settings),
        "rows": rows,
        "known": known,
        "notes": list(told.notes(found, settings)),
        "told": told,
        "trend": trend and trend.name,
        "chart": trend and found.pilot and _chart(found.pilot, trend.name),
    }


def _chart(pilot: Pilot, measure: str) -> Chart:
    form, weekly = told.FORMS[measure], pilot.weekly(measure)
    weekly *= 100 if form.unit == "%" else 1
    return Chart(
        f"{form.title} in each of {wording.counted(len(weekly), 'week')}.",
        "Week beginning",
        form.title,
        [wording.day(first, "axis" if len(weekly) < 52 else "dated") for first in weekly.index],
        [
            Series(title, [None if isnan(x) else x for x in weekly[side]], "line", colour)
            for side, (title, colour) in _SERIES.items()
            if side in weekly
        ],
        "" if form.unit == "money" else form.unit,
        0 if form.unit == "money" else 1,
    )
