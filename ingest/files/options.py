"""How to read a file, as far as the file does not say."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal
from zoneinfo import ZoneInfo

from ingest.payloads import Kind

DateOrder = Literal["day-first", "month-first"]
Decimal = Literal["point", "comma"]


class FileError(ValueError):
    """A fault of the whole file, found before any record is given. Names cause and remedy."""


@dataclass(frozen=True)
class Options:
    zone: ZoneInfo
    mapping: str | None = None  # the name that these options have in the settings
    kind: Kind | None = None
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    values: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    defaults: Mapping[str, str] = field(default_factory=dict)
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    encoding: str | None = None
    sheet: str | None = None
    ignore_offsets: bool = False
