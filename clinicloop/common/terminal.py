"""Output in which users' text stays text."""

import io
import json
import logging
import re
import sys
import textwrap
import time
from collections.abc import Iterable, Sequence
from typing import Any

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_WIDTH = 100
_spoke_at = time.monotonic()


def quiet_seconds() -> float:
    """The seconds since the last note or log line."""
    return time.monotonic() - _spoke_at


def _spoken(text: str) -> str:
    global _spoke_at
    _spoke_at = time.monotonic()
    return printable(text)


def printable(text: str) -> str:
    """Replace control characters, so that stored text cannot steer the terminal."""
    return _CONTROL.sub("\ufffd", text)


def one_line(text: str) -> str:
    """Make text printable on one line, since a line end in a cell would pass for a new row."""
    return printable(text).replace("\n", "\ufffd")


class _PrintableFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return _spoken(super().format(record))


def prepare_terminal() -> None:
    """Have output escape the characters that the terminal lacks, and make logs printable."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(_PrintableFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING)


def say(text: str = "") -> None:
    """Print a result, on stdout."""
    print(printable(text), flush=True)


def say_wrapped(text: str, bullet: str = "") -> None:
    say(textwrap.fill(text, _WIDTH, initial_indent=bullet, subsequent_indent=" " * len(bullet)))


def note(text: str) -> None:
    """Print progress or a warning, on stderr."""
    print(_spoken(text), file=sys.stderr, flush=True)


def say_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False, default=lambda moment: moment.isoformat()))


def say_table(headers: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1) -> None:
    """Print a table. The first `left` columns are text, aligned left; the rest are figures."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def text(cell: str) -> Text:
        """Escape a cell before it is measured, so that the columns line up."""
        encoding = sys.stdout.encoding or "utf-8"
        return Text(one_line(cell).encode(encoding, "backslashreplace").decode(encoding))

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, header in enumerate(headers):
        table.add_column(
            text(header), justify="left" if position < left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(text(cell) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()), flush=True)


def listed(phrases: Sequence[str], last_joined_by: str = "and") -> str:
    """The phrases in a sentence: "a, b and c", or with semicolons if any has a comma."""
    if phrases[2:] and any(", " in each for each in phrases):
        return "; ".join([*phrases[:-1], f"{last_joined_by} {phrases[-1]}"])
    return f" {last_joined_by} ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
