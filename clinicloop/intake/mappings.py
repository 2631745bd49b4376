"""Which of the mappings in clinic.toml are offered a file, or a feed's messages."""

from collections.abc import Iterable
from dataclasses import replace
from fnmatch import fnmatch
from zoneinfo import ZoneInfo

from clinicloop.common.errors import NotFoundError
from clinicloop.settings.clinic import Settings
from clinicloop.settings.imports import Feed, ImportSettings
from clinicloop.settings.rfid import zone_of_antenna
from ingest.fhir.appointments import FHIR
from ingest.hl7.siu import HL7
from ingest.mapping import Gaps, Mappings, Options, Standard, Warn, log_once, value_key

# So many of a feed's records with no visit type, or no provider, are no coincidence.
_RECORDS_THAT_SHOW_A_GAP = 20


def for_file(settings: Settings, file_name: str, chosen: str | None = None) -> list[Options]:
    if chosen is not None:
        if chosen not in settings.imports:
            known = ", ".join(settings.imports) or "none; add [imports.NAME]"
            raise NotFoundError(f"Unknown mapping {chosen!r}; clinic.toml has: {known}.")
        return [options_of(settings, chosen)]
    named = [
        name
        for name, mapping in settings.imports.items()
        if any(fnmatch(file_name.lower(), pattern.lower()) for pattern in mapping.files)
    ]
    return list(_each(settings, named or [None, *_found_by_columns(settings)]))


def for_feed(settings: Settings, feed: Feed, warn: Warn = log_once) -> Mappings:
    """The mappings for a feed. One that names no feeds applies as it would to a file."""
    imports = settings.imports
    named = _each(settings, (name for name in imports if feed in (imports[name].feeds or ())))
    open_to_feeds = [name for name in imports if imports[name].feeds is None]
    by_columns = [name for name in _found_by_columns(settings) if name in open_to_feeds]

    def for_all(suffix: str) -> list[str]:
        return [
            name
            for name in open_to_feeds
            if {"*", f"*.{suffix}"} & {pattern.lower() for pattern in imports[name].files}
        ]

    def offered(standard: Standard, other: Standard, suffix: str) -> tuple[Options, ...]:
        own = [each for each in named if not each.columns or other.misfit(each)]
        usual = [each for each in _each(settings, for_all(suffix)) if not standard.misfit(each)]
        return tuple(own or usual) or _each(settings, [None, *by_columns])

    others = [*by_columns, *(name for name in for_all("json") if imports[name].columns)]
    flat = (*named, *_each(settings, [None] if named else [None, *others]))
    gaps = Gaps(enough=_RECORDS_THAT_SHOW_A_GAP)
    return Mappings(flat, offered(FHIR, HL7, "json"), offered(HL7, FHIR, "hl7"), warn, gaps)


def never_offered(settings: Settings) -> list[str]:
    """The mappings that nothing but --mapping brings into use."""
    return [name for name, m in settings.imports.items() if not (m.files or m.columns or m.feeds)]


def options_of(settings: Settings, name: str | None) -> Options:
    mapping = ImportSettings() if name is None else settings.imports[name]
    options = Options(
        ZoneInfo(mapping.timezone) if mapping.timezone else settings.zone,
        name,
        stated=mapping.stated_keys(),
        calendar_of=settings.calendar_of_record,
        blocks=settings.blocks,
        visit_types=settings.complaint_spellings,
        **mapping.model_dump(exclude={"files", "feeds", "timezone"}),
    )
    # Values are looked up in any letter case, so this gives readers the spelling of their zones.
    readers = {reader: reader for reader, _ in zone_of_antenna(settings.zones)}
    if not readers or len(set(map(value_key, readers))) < len(readers):
        return options
    return replace(
        options, values={**options.values, "reader": readers | mapping.values.get("reader", {})}
    )


def _found_by_columns(settings: Settings) -> list[str]:
    return [name for name, each in settings.imports.items() if each.columns and not each.files]


def _each(settings: Settings, names: Iterable[str | None]) -> tuple[Options, ...]:
    return tuple(options_of(settings, name) for name in names)
