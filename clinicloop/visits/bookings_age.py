"""How old the warehouse's bookings are."""

from datetime import datetime
from typing import Literal

from clinicloop.clinic import Clinic
from clinicloop.warehouse.imports.ages import last_import_at
from clinicloop.warehouse.sources import SourceState, newest_item_time, source_states


def bookings_as_of(clinic: Clinic) -> tuple[Literal["sync", "import"], datetime] | None:
    """When the bookings were last fetched, at a clinic that is not told of each as it is made.

    With several sources, it is the time of the one that is furthest behind.
    """
    settings, times = clinic.settings, list[tuple[datetime | None, Literal["sync", "import"]]]()
    sources = settings.sources
    with clinic.warehouse.read() as connection:
        states = source_states(connection) if sources else {}
        for name, source in sources.items():
            if source.fhir:
                times.append((states.get(name, SourceState()).synced_at, "sync"))
            elif source.snapshot:
                times.append((newest_item_time(connection, name), "import"))
        if len(times) < len(sources) or (settings.exports_only and not sources):
            times.append((last_import_at(connection), "import"))
    known = [(way, time) for time, way in times if time]
    return min(known, key=lambda each: each[1], default=None)
