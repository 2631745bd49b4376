"""Signs that clinic.toml is not in force as it was meant."""

import difflib
from collections.abc import Iterator
from datetime import date, timedelta

from clinicloop.clinic import Clinic
from clinicloop.common.complaints import complaint_key
from clinicloop.common.messages import Message
from clinicloop.health.notices import Trouble
from clinicloop.warehouse.visits.rows import complaints_since

_RECENT = timedelta(weeks=4)
_NEARLY_ALIKE = 0.85
_MOST_COMPARED = 500


def settings_doubts(clinic: Clinic, today: date) -> Iterator[Trouble]:
    causes = list(_misspelt_types(clinic, today))
    if clinic.settings_error:
        causes.insert(0, Message("settings_kept", "correct_settings", text=clinic.settings_error))
    if causes:
        yield Trouble("doubtful_settings", "", "", causes)


def _misspelt_types(clinic: Clinic, today: date) -> Iterator[Message]:
    """A visit type may be new and have no records, so only one that nearly matches is a doubt."""
    settings, spellings = clinic.settings, clinic.settings.complaint_spellings
    if not (ruled := [name for name, own in settings.complaints.items() if own.model_fields_set]):
        return
    with clinic.warehouse.read() as connection:
        texts = complaints_since(connection, today - _RECENT, _MOST_COMPARED)
    for mapping in settings.imports.values():
        texts += mapping.values.get("complaint", {}).values()
    recorded = {complaint_key(text): text for text in texts}
    in_use = {spellings[key] for key in recorded if key in spellings}
    unruled = [key for key in recorded if key not in spellings]
    for name in (name for name in ruled if name not in in_use):
        for key in difflib.get_close_matches(complaint_key(name), unruled, 1, _NEARLY_ALIKE):
            yield Message("type_misspelt", "correct_type", name=name, recorded=recorded[key])
