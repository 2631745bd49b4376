"""Where records are fetched from: a folder, or a FHIR server."""

import re
from collections.abc import Collection, Mapping
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from clinicloop.settings.section import Section, Texts

# A source's name goes into the name of a variable, and of a lock file.
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,39}")
_FOR_ANY = {"mapping", "stale_after_days"}
_FOR_FOLDERS = {"folder", "files", "snapshot", "settle_seconds"}


def _check_address(url: str) -> str:
    parts = urlsplit(url := url.strip())
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError('it is not an address such as "https://ehr.example/fhir"')
    if "@" in parts.netloc or parts.query or parts.fragment:
        raise ValueError("an address has no user, password or query; remove that part")
    return url


Address = Annotated[str, AfterValidator(_check_address)]


class SourceSettings(Section):
    mapping: str | None = None
    stale_after_days: int | None = Field(None, ge=0, le=365)

    folder: str | None = Field(None, min_length=1)
    files: Texts = ("*",)
    snapshot: bool = False
    settle_seconds: float = Field(2, ge=0, le=3600)

    fhir: Address | None = None
    client_id: str | None = None
    key_file: str | None = None
    key_id: str | None = None
    token_url: Address | None = None
    scope: str | None = None
    practitioners: Texts = ()
    search: dict[str, str] = Field(default_factory=dict)
    timeout_seconds: float = Field(30, gt=0, le=600)
    retries: int = Field(4, ge=0, le=10)
    read_slots: bool = False
    write_slots: bool = False
    slot_days: int | None = Field(None, ge=1, le=120)
    slot_calendars: Texts = ()
    schedules: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if (self.folder is None) == (self.fhir is None):
            raise ValueError("give either folder or fhir")
        given = self.model_fields_set - _FOR_ANY
        for key in sorted(given & _FOR_FOLDERS if self.fhir else given - _FOR_FOLDERS):
            kind = "a FHIR server" if self.fhir else "a folder"
            raise ValueError(f"{key} does not apply to {kind}; remove it")
        if (self.client_id is None) != (self.key_file is None):
            raise ValueError("client_id and key_file go together; give both or neither")
        for name in self.search:
            if name.startswith("_") or name == "date":
                raise ValueError(f"search.{name} would upset the sync's own searches; remove it")
        return self


def token_variable(source: str) -> str:
    """The environment variable that may hold a source's bearer token."""
    return f"CLINICLOOP_SOURCE_{source.upper().replace('-', '_')}_TOKEN"


def check_sources(
    sources: Mapping[str, SourceSettings], mappings: Collection[str], calendars: Collection[str]
) -> None:
    owners: dict[str, str] = {}
    for name, source in sources.items():
        if not _NAME.fullmatch(name):
            raise ValueError(
                f"sources.{name[:60]}: a name has at most 40 letters (a to z), digits, '_' or '-', "
                "and begins with a letter"
            )
        if (other := owners.setdefault(token_variable(name), name)) != name:
            raise ValueError(f"sources.{other} and sources.{name} would share a token; rename one")
        if source.mapping is not None and source.mapping not in mappings:
            raise ValueError(f"sources.{name}.mapping: there is no [imports.{source.mapping[:60]}]")
        for key in ("schedules", "slot_calendars"):
            for calendar in sorted({*getattr(source, key)}.difference(calendars)):
                raise ValueError(f"sources.{name}.{key}: there is no calendar {calendar[:60]!r}")
