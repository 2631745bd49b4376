"""What one sync of one source did."""

from collections import Counter
from dataclasses import dataclass, field

from clinicloop.common.terminal import counted, listed

SLOT_COUNTS = ("created", "changed", "removed", "unchanged")


@dataclass
class SyncReport:
    source: str
    read: int = 0  # records, or a server's Appointments
    new: int = 0
    cancelled: int = 0  # bookings that the source no longer has
    rejected: int = 0
    files: list[str] = field(default_factory=list)  # those imported
    waiting: list[str] = field(default_factory=list)  # files that are still being written
    slots: Counter[str] | None = None  # by SLOT_COUNTS; None where none are written
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] | None = None  # the warnings that need a person; None with no newer file
    errors: list[str] = field(default_factory=list)

    def summary(self, *, dry_run: bool = False) -> str:
        parts = [] if dry_run else [f"{self.read:,} read, {self.new:,} new"]
        if self.files:
            parts[0] += f", in {counted(len(self.files), 'file')}"
        if self.cancelled:
            parts.append(f"{counted(self.cancelled, 'missing booking')} cancelled")
        if self.rejected:
            parts.append(f"{self.rejected:,} rejected (see `clinicloop rejects`)")
        if self.waiting:
            parts.append(f"waiting for {self.waiting[0]} to be finished")
        if self.slots is not None:
            counts = listed([f"{self.slots[each]:,} {each}" for each in SLOT_COUNTS])
            parts.append(f"Slots{' would be' * dry_run}: {counts}")
        if self.errors:
            parts.append("failed")
        return f"{self.source}: {'; '.join(parts) or 'no Slots'}."


@dataclass(frozen=True)
class SyncChoices:
    """What was asked for on the command line."""

    full: bool = False  # read a server from its beginning
    force: bool = False  # believe any number of missing bookings
    dry_run: bool = False  # read no records, and only count the Slots to write
    write_slots: bool = True
