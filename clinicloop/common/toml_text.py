"""TOML with comments, in which users' text stays text."""

import re
import textwrap
from typing import Any

_WIDTH = 100
# What a comment cannot hold, and what an editor would hide or show out of order.
_UNSEEN = re.compile(r"[\x00-\x1f\x7f-\xa0\u200b-\u200f\u2028-\u202f\u2066-\u2069\ufeff]")


def key_text(*parts: str) -> str:
    import tomlkit  # only here, since every command would pay for it at start-up

    return _visible(tomlkit.key(parts).as_string())


def value_text(value: Any) -> str:
    import tomlkit

    return _visible(tomlkit.item(value).as_string())


def _visible(toml: str) -> str:
    return _UNSEEN.sub(lambda unseen: f"\\u{ord(unseen[0]):04x}", toml)


class TomlText:
    """A file for people to edit, with its comments and long lists wrapped to the page."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._table: tuple[str, ...] = ()
        self.questions: list[tuple[str, str]] = []  # each with the key that it is about

    def __str__(self) -> str:
        return "\n".join(self._lines) + "\n"

    def blank(self) -> None:
        self._lines.append("")

    def comment(self, text: str) -> None:
        lines = textwrap.wrap(_UNSEEN.sub(" ", text), _WIDTH - 2, break_on_hyphens=False)
        self._lines += [f"# {line}" for line in lines]

    def ask(self, key: str, question: str | None) -> None:
        if question:
            self.comment(f"QUESTION: {question}")
            self.questions.append((".".join(filter(None, (key_text(*self._table), key))), question))

    def table(self, *name: str, about: str = "", is_item: bool = False) -> None:
        """`is_item` makes it one more of an array of tables."""
        self._table = name
        self.blank()
        self.comment(about)
        self._lines.append(f"[[{key_text(*name)}]]" if is_item else f"[{key_text(*name)}]")

    def set(self, key: str, value: object, about: str = "", *, off: bool = False) -> None:
        """`off` writes it as a comment, for the user to switch on."""
        line = f"{'# ' * off}{key} = {value_text(value)}"
        if isinstance(value, list) and len(line) > _WIDTH and not off:
            rows = ["   "]
            for item in map(value_text, value):
                if len(rows[-1]) + len(item) + 2 > _WIDTH:
                    rows.append("   ")
                rows[-1] += f" {item},"
            line = "\n".join((f"{key} = [", *rows, "]"))
        self._lines.append(f"{line}  # {_UNSEEN.sub(' ', about)}" if about else line)
