"""What keeps a reader that is heard from reading."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from clinicloop.warehouse.arrivals.reader_parts import Part


class Fault(NamedTuple):
    state: str
    since: datetime
    remedy: str  # a key of REMEDIES


def reader_fault(
    parts: Sequence[Part], zones: Mapping[tuple[str, int | None], str]
) -> Fault | None:
    """One reader's fault. A port counts if it is named or in use, or if its zone uses none."""
    by_zone: defaultdict[str, list[Part]] = defaultdict(list)
    for part in parts:
        if part.port and (zone := zones.get(part[:2]) or zones.get((part.reader, None))):
            by_zone[zone].append(part)
    unplugged = {
        part.port: part.failed_since
        for ports in by_zone.values()
        for part in ports
        if part.failed_since
        and (part.in_use or part[:2] in zones or not any(each.in_use for each in ports))
    }
    stopped = next((part.failed_since for part in parts if not part.port), None)
    if stopped:
        return Fault("not reading", stopped, "start_reader")
    if unplugged:
        noun = "antenna" if len(unplugged) == 1 else "antennas"
        state = f"{noun} {', '.join(map(str, sorted(unplugged)))} disconnected"
        return Fault(state, min(unplugged.values()), "check_antenna")
    return None
