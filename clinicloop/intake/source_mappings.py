"""The mappings under which a FHIR source's resources are read, and its rejects replayed."""

from dataclasses import replace

from clinicloop.intake.mappings import for_feed, options_of
from clinicloop.settings.clinic import Settings
from ingest.mapping import Mappings, Warn, log_once

SOURCE_PREFIX = "source:"  # before the source's name, in its rejects


def for_source(settings: Settings, chosen: str | None, warn: Warn = log_once) -> Mappings:
    """The mapping that the source names, or else those for FHIR that is sent over HTTP."""
    usual = for_feed(settings, "http", warn)
    return usual if chosen is None else replace(usual, fhir=(options_of(settings, chosen),))
