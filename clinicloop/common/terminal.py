"""Output in which users' text stays text."""

import json
import re
import sys
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Control characters in stored text must not steer the terminal."""
    return _CONTROL.sub("\ufffd", text)


def say(text: str = "") -> None:
    """A result, on stdout."""
    print(printable(text), flush=True)


def note(text: str) -> None:
    """Progress or a warning, on stderr."""
    print(printable(text), file=sys.stderr, flush=True)


def say_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False, default=_isoformat))


def _isoformat(moment: date) -> str:
    return moment.isoformat()


def say_table(headers: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1) -> None:
    """The first `left` columns are text, aligned left; the rest are figures."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, header in enumerate(headers):
        table.add_column(
            Text(header), justify="left" if position < left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()), flush=True)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
