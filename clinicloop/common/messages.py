"""Messages as data: a code, its facts and a remedy. They become English only where shown."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from datetime import date, datetime
from string import Formatter
from typing import Any, NamedTuple

from clinicloop.common.phrases import PHRASES, REMEDIES


class Vocabulary(NamedTuple):
    """The terms that differ between readers. Names from records and settings never do."""

    policy: str
    complaint: str
    name_calendar: Callable[[str], str]


TECHNICAL = Vocabulary("policy", "complaint", "Calendar {}".format)
"""For commands, logs and JSON."""
PLAIN = Vocabulary("booking plan", "visit type", lambda calendar: "The diary")
"""For alerts, which say separately whose diary is meant."""


@dataclass(init=False)
class Message:
    """What happened, as a key of `PHRASES`, and what to do, as a key of `REMEDIES` or empty."""

    code: str
    remedy: str
    facts: dict[str, Any]

    def __init__(self, code: str, remedy: str = "", /, **facts: Any) -> None:
        self.code, self.remedy = code, remedy
        # As JSON has them, so that a message equals its stored copy.
        self.facts = json.loads(json.dumps(facts, default=_as_json))

    @classmethod
    def of(cls, said: "Message | Exception | str") -> "Message":
        """The message that an error carries. Any other text becomes one that shows it whole."""
        carried = said.args[0] if isinstance(said, Exception) and said.args else said
        return carried if isinstance(carried, Message) else cls("text", text=str(said))

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any] | str) -> "Message":
        """Earlier releases stored plain text. A code that has since changed falls back on it."""
        if isinstance(stored, str):
            return cls.of(stored)
        message = cls(stored["code"], stored["remedy"], **stored["facts"])
        try:
            str(message)
        except KeyError:
            return cls.of(stored["text"])
        return message

    def to_stored(self) -> dict[str, Any]:
        return asdict(self) | {"text": str(self)}

    def with_facts(self, code: str | None = None, /, **more: Any) -> "Message":
        """A copy with more facts, and optionally another code."""
        return Message(code or self.code, self.remedy, **self.facts | more)

    def what(self, words: Vocabulary) -> str:
        return _Wording(words, self.facts).fill(PHRASES[self.code])

    def what_to_do(self, words: Vocabulary) -> str:
        return _Wording(words, self.facts).fill(REMEDIES[self.remedy]) if self.remedy else ""

    def text(self, words: Vocabulary) -> str:
        """What happened and what to do. A remedy in lower case continues the sentence."""
        what, remedy = self.what(words), self.what_to_do(words)
        joint = ";" if remedy[:1].islower() else "."
        return f"{what.removesuffix('.')}{joint} {remedy}" if remedy else what

    def __str__(self) -> str:
        """The technical text, after the night's step that failed, if one did."""
        step = self.facts.get("step")
        return f"{step}: {self.text(TECHNICAL)}" if step else self.text(TECHNICAL)


@dataclass
class _Wording(Formatter):
    """`str.format`, with the further format specs that `phrases.py` lists."""

    words: Vocabulary
    facts: Mapping[str, Any]

    def fill(self, template: str) -> str:
        return self.vformat(template, (), {**self.words._asdict(), **self.facts})

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec == "calendar":
            return self.words.name_calendar(value)
        if format_spec == "phrase":
            return self.fill(PHRASES[value])
        if isinstance(value, list):
            code, _, separator = format_spec.partition("|")
            return separator.join(_Wording(self.words, each).fill(PHRASES[code]) for each in value)
        is_time = format_spec.startswith("%")
        return format(datetime.fromisoformat(value) if is_time else value, format_spec)


def _as_json(value: Any) -> Any:
    """A date or time as ISO text, and a NumPy scalar as Python's."""
    return value.isoformat() if isinstance(value, date) else value.item()
