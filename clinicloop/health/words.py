"""Messages that were written for commands and programs, in the words of the clinic's pages."""

import re

from clinicloop.settings.clinic import Settings

_TERMS = {"policy": "booking plan", "complaint": "visit type"}
# Only after these is the word ours, and no part of a name from the records or of a setting.
_TERM = re.compile(r"\b((?i:the|a|no|each|its|this) )(?:live )?(policy|complaint)\b")
_CALENDARS = re.compile(r"(?:Calendar |(advice for ))([\w.-]*\w(?:, [\w.-]*\w)*)")


def in_clinic_words(message: str, settings: Settings) -> str:
    def named(found: re.Match[str]) -> str:
        names = found[2].split(", ")
        if not settings.calendars.keys() >= set(names):
            return found[0]
        is_one_of_many = len(names) == 1 < len(settings.calendars)
        return (found[1] or "") + (
            settings.display_name(names[0]) if is_one_of_many else "The clinic"
        )

    return _CALENDARS.sub(named, _TERM.sub(lambda found: found[1] + _TERMS[found[2]], message))
