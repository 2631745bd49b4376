"""The id of a proposed FHIR Appointment, which says what it proposes.

A search stores nothing, and `$hold` is given only the id. So the id is a UUID of version 8 that
holds the slot, and enough random bits that two patients offered one slot get different ids.
"""

import re
import secrets
import zlib
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, Self
from uuid import UUID

_EPOCH = datetime(1900, 1, 1, tzinfo=UTC)
_MINUTE = timedelta(minutes=1)
# In hexadecimal digits. The two 8s are the UUID's version and its variant.
_LAYOUT = "{start:07x}{complaint:.5}8{minutes:03x}8{calendar}{random:07x}"
_PARTS = re.compile(r"(?P<start>.{7})(?P<complaint>.{5})8(?P<minutes>.{3})8(?P<calendar>.{8}).{7}")


class Proposal(NamedTuple):
    start: datetime
    minutes: int
    calendar_digest: str
    complaint_digest: str

    @classmethod
    def of_id(cls, text: str) -> Self | None:
        try:
            digits = UUID(text).hex
        except ValueError:
            return None
        if not (parts := _PARTS.fullmatch(digits)):
            return None
        start = _EPOCH + int(parts["start"], 16) * _MINUTE
        return cls(start, int(parts["minutes"], 16), parts["calendar"], parts["complaint"])


def proposal_id(calendar: str, complaint: str, start: datetime, minutes: int) -> str:
    digits = _LAYOUT.format(
        start=(start - _EPOCH) // _MINUTE,
        calendar=_digest(calendar),
        minutes=minutes,
        complaint=_digest(complaint),
        random=secrets.randbits(28),
    )
    return str(UUID(digits))


def named_by(digest: str, names: Iterable[str]) -> str | None:
    return next((name for name in names if _digest(name).startswith(digest)), None)


def _digest(name: str) -> str:
    return f"{zlib.crc32(name.encode()):08x}"
