"""Where the antennas are and whose badges they hear."""

from typing import Literal

from clinicloop.settings.section import Section


class ZoneSettings(Section):
    kind: Literal["desk", "waiting_room", "exam_room", "exit"]
    antennas: tuple[str, ...]


class RfidSettings(Section):
    keep_reads_days: int = 90
