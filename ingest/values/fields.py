"""Single values of a record: what counts as missing, and text, words and numbers as people type."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Generic, Literal, NamedTuple, TypeVar

MAX_NAME_LENGTH = 200
MAX_TEXT_LENGTH = 500

SPREADSHEET_ERRORS = frozenset(
    {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!", "#error!"}
    | {"#wert!", "#bezug!", "#zahl!", "#nv", "#valeur!", "#nom?", "#valor!", "#\u00a1div/0!"}
    | {"#" * width for width in range(3, 40)}  # a column too narrow for its value
)
_PLACEHOLDERS = SPREADSHEET_ERRORS | frozenset(
    {"", "-", "--", "\u2013", "\u2014", "null", "none", "nan", "nat", "na", "n/a", "#n/a", "\\n"}
    | {"0000-00-00", "0000-00-00 00:00:00"}
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")

Word = TypeVar("Word", bound=str)


FaultCode = Literal["missing_word", "unknown_word", "ambiguous_date", "other"]
"""The faults that a line in a mapping can mend, and all the others."""


class Fault(NamedTuple):
    """What is wrong with one field of a record. Rejects store it, so its names never change."""

    field: str
    problem: str
    code: FaultCode = "other"
    value: str = ""  # quoted and shortened; empty where it is not to be shown
    standard: str = ""  # "FHIR" or "HL7", for a record that came in one of those

    def __str__(self) -> str:
        return " ".join(filter(None, (self.standard, self.field, self.value, self.problem)))


class FieldError(ValueError):
    """A fault in a record, which names the field and quotes no value but that field's own."""

    def __init__(
        self, field: str, problem: str, value: object = None, code: FaultCode = "other"
    ) -> None:
        quoted = _shorten(value) if isinstance(value, str | int | float) else ""
        self.fault = Fault(field, problem, code, quoted)
        super().__init__(str(self.fault))


def _shorten(value: str | float) -> str:
    if isinstance(value, int) and value.bit_length() > 128:
        return "(an enormous number)"
    text = repr(value[:60] if isinstance(value, str) else value)
    return text if len(text) <= 44 else f"{text[:40]}..."


@lru_cache(maxsize=4096)
def _spelling(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text).casefold()
    return "".join(filter(str.isalnum, letters))


def spelling(text: str) -> str:
    """What is left of a header or a word without its case, accents, spaces and punctuation."""
    return _spelling(text[:MAX_NAME_LENGTH])


def trim(text: str) -> str:
    return text.strip() if text.isascii() else text.translate(_INVISIBLE).strip()


def is_missing(value: object) -> bool:
    if isinstance(value, str):
        return trim(value).lower() in _PLACEHOLDERS
    return value is None


class FieldNames:
    """The fields of one kind of record. Any other key is dropped unread."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = frozenset(names)
        self._by_spelling = {spelling(name): name for name in self.names}

    def find(self, key: str) -> str | None:
        return self._by_spelling.get(spelling(key))

    def pick(self, fields: Mapping[str, object]) -> Mapping[str, object]:
        if self.names.issuperset(fields):
            return fields
        picked: dict[str, object] = {}
        for key, value in fields.items():
            name = self.find(str(key))
            if name and (name == key or name not in picked):
                picked[name] = value
        return picked


class Vocabulary(Generic[Word]):
    """The words that a field takes, each with its other usual spellings."""

    def __init__(self, field: str, synonyms: Mapping[Word, str]) -> None:
        self.field = field
        self.words = tuple(synonyms)
        self._by_spelling = {
            spelling(other): word
            for word, others in synonyms.items()
            for other in f"{word} {others}".split()
        }

    def find(self, value: object) -> Word | None:
        if not isinstance(value, str):
            return None
        return self._by_spelling.get(value) or self._by_spelling.get(spelling(value))

    def require(self, value: object) -> Word:
        if word := self.find(value):
            return word
        choices = ", ".join(self.words)
        if is_missing(value):
            raise FieldError(self.field, f"is missing; give one of {choices}", code="missing_word")
        raise FieldError(self.field, f"is not one of {choices}", value, "unknown_word")


def optional_text(field: str, value: object, limit: int = MAX_NAME_LENGTH) -> str | None:
    if is_missing(value):
        return None
    if type(value) is str and value.isascii() and value.isprintable() and len(value) <= limit:
        return value.strip()
    if isinstance(value, int | float) and not isinstance(value, bool):
        # Past 2**53 a float has lost digits, and two ids could become one.
        if not abs(value) < (2**53 if isinstance(value, float) else 10**40):
            raise FieldError(field, "is too large a number; send it as text", value)
        return str(int(value) if value == int(value) else value)
    if not isinstance(value, str):
        raise FieldError(field, "must be text")
    text = trim(value)
    if len(text) > limit:
        raise FieldError(field, f"is longer than {limit} characters")
    if not text.isprintable() and _UNSTORABLE.search(text):
        raise FieldError(field, "holds a NUL or a broken character, which cannot be stored")
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def required_text(field: str, value: object) -> str:
    text = optional_text(field, value)
    if text is None:
        raise FieldError(field, "is missing")
    return text


def optional_number(field: str, value: object, lowest: float, highest: float) -> float | None:
    if is_missing(value):
        return None
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise FieldError(field, "must be a number")
    try:
        number = float(value)
    except ValueError:
        raise FieldError(field, "is not a number such as 12.5", value) from None
    except OverflowError:
        number = math.inf
    if not lowest <= number <= highest:
        raise FieldError(field, f"is not between {lowest:,.0f} and {highest:,.0f}", value)
    return number
