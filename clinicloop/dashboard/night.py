"""What did last night estimate, find and publish?"""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from clinicloop.clinic import Clinic
from clinicloop.common.dates import parse_date
from clinicloop.common.messages import PLAIN
from clinicloop.pipeline.report.night import night_report
from clinicloop.warehouse.policies.nights import find_night, last_estimated_night, latest_night


def night_view(clinic: Clinic, calendar: str, query: Mapping[str, str]) -> dict[str, Any]:
    asked = parse_date(query["through"], "The night") if query.get("through") else None
    with clinic.warehouse.read() as connection:
        newest = latest_night(connection, calendar)
        if newest is None:
            return {"report": None}
        through = asked or newest.through
        night = find_night(connection, calendar, through)
        earlier = last_estimated_night(connection, calendar, through - timedelta(days=1))
    return {
        "report": night_report(clinic, calendar, through, PLAIN),
        "night": night,
        "earlier": earlier,
        "is_newest": through == newest.through,
    }
