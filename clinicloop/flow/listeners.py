"""Whether the MQTT listener has stopped. The live day and the health alerts both ask here."""

from collections.abc import Mapping
from datetime import datetime

_LONGEST_SILENCE = 90.0  # a running listener hears the broker at least every 30 s
_LAST_BATCH = 60.0  # what it stored as it stopped may be stamped this much later


def listener_stopped_at(
    heard: Mapping[str, datetime], last_arrival: float, now: float
) -> datetime | None:
    """When the last listener fell silent, or None if one runs or records come by another way.

    `heard` is when each last heard the broker. `last_arrival` is that of the day's newest stage
    event or reader's message. Appointments, which often come by HTTP or in files while the
    readers depend on the listener, count only on a day that has had neither.
    """
    last = max(heard.values(), default=None)
    if last and last_arrival - _LAST_BATCH <= last.timestamp() < now - _LONGEST_SILENCE:
        return last
    return None
