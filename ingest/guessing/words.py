"""What the words of a header or a cell speak of, in the languages of words.toml."""

import re
import tomllib
from functools import cache, lru_cache
from importlib.resources import files

from ingest.values.fields import MAX_NAME_LENGTH, spelling

_LONGEST_PHRASE = 4
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")


def words_of(text: str) -> list[str]:
    spaced = _CAMEL_HUMP.sub(" ", text[:MAX_NAME_LENGTH]).replace("#", " nr ")
    return [word for part in re.split(r"[^\w\u0300-\u036f]|_", spaced) if (word := spelling(part))]


@lru_cache(maxsize=4096)
def senses(table: str, text: str) -> tuple[str, ...]:
    """The entries of that table of words.toml which the text has a word of, in their order."""
    words = words_of(text)
    phrases = [phrase for _, _, phrase in _phrases(words)]
    return tuple(
        sense
        for sense, (of_word, of_phrase) in _patterns()[table].items()
        if any(map(of_word.fullmatch, words)) or any(map(of_phrase.fullmatch, phrases))
    )


@lru_cache(maxsize=4096)
def name_words(name: str) -> tuple[str, ...]:
    """The words of a provider's name, whatever its order and titles."""
    words = words_of(name.casefold())
    return tuple(sorted([each for each in words if "title" not in senses("cells", each)] or words))


@lru_cache(maxsize=4096)
def unknown_words(text: str) -> tuple[str, ...]:
    """The words of a cell that words.toml lacks, any of which could be a name."""
    words, patterns = words_of(text), _patterns()
    cues = [*patterns["cells"].values(), *patterns["statuses"].values()]
    known = {at for at, word in enumerate(words) if any(cue.fullmatch(word) for cue, _ in cues)}
    for first, end, phrase in _phrases(words):
        if any(phrase in cue.pattern.replace(".*", "").split("|") for cue, _ in cues):
            known.update(range(first, end))
    known |= {at for at, word in enumerate(words) if word.isdigit() and len(word) < 4}
    known -= {at for at, word in enumerate(words) if len(word) == 1 and word.isalpha()}  # initials
    return tuple(word for at, word in enumerate(words) if at not in known)


def is_understood(header: str) -> bool:
    """Whether each word of a header is known, so that none can give it another sense."""
    return all(len(word) < 4 or senses("headers", word) for word in unknown_words(header))


def _phrases(words: list[str]) -> list[tuple[int, int, str]]:
    return [
        (first, end, "".join(words[first:end]))
        for first in range(len(words))
        for end in range(first + 2, min(first + _LONGEST_PHRASE, len(words)) + 1)
    ]


def status_of(text: str) -> str | None:
    """The status that a cell or a header names. "Not seen" is the opposite of "seen"."""
    named = senses("statuses", text)
    if named[:1] == ("fulfilled",) and "negation" in senses("cells", text):
        return "noshow"
    if named[:1] == ("left",) and re.search(r"(?i)m(?:es)?sa?ge?|voice", text):
        return "booked"  # a reminder was left
    return named[0] if named else None


def is_block_word(text: str) -> bool:
    """Whether a text, such as "Out of office", names blocked time and says nothing more."""
    return "block" in senses("cells", spelling(text))


def answer_of(text: str) -> str | None:
    """Read a cell of one word as "yes" or "no", if it is either."""
    said = senses("cells", text) if len(words_of(text)) == 1 else ()
    return next((answer for answer in ("yes", "no") if answer in said), None)


@cache
def _patterns() -> dict[str, dict[str, tuple[re.Pattern[str], re.Pattern[str]]]]:
    """Compile words.toml, for single words and for phrases, which must start where a word does."""
    tables = tomllib.loads(files(__package__).joinpath("words.toml").read_text("utf-8"))

    def pattern(cues: list[str]) -> re.Pattern[str]:
        return re.compile("|".join(".*".join(map(spelling, cue.split("*"))) for cue in cues))

    return {
        table: {
            sense: (pattern(cues.split()), pattern([cue.lstrip("*") for cue in cues.split()]))
            for sense, cues in entries.items()
        }
        for table, entries in tables.items()
    }
