"""Where the antennas are, and whose badges they hear."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from ingest.presence.results import ZoneKind

# A reader's name and an antenna's number; None stands for all of the reader's other antennas.
Antenna = tuple[str, int | None]


class Zone(NamedTuple):
    kind: ZoneKind
    calendar: str | None = None


class Site(NamedTuple):
    zones: Mapping[str, Zone]
    antennas: Mapping[Antenna, str]  # the zone of each
    staff: Mapping[str, str]  # the calendar of each provider's badge
    ignored: Collection[str] = ()

    def zone_of(self, reader: str, antenna: int) -> str | None:
        return self.antennas.get((reader, antenna)) or self.antennas.get((reader, None))
