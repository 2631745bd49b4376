"""Users' text in a table that a spreadsheet will open."""

import re

from clinicloop.common.terminal import one_line

# A spreadsheet set to another separator starts a new cell after any of these.
_FORMULA_START = re.compile(r"""(^|[,;\t\r\n])(?=[\s"]*[=+\-@])""")


def as_text(text: str) -> str:
    """The text on one line, and such that no part of it is taken for a formula."""
    return _FORMULA_START.sub(r"\1'", one_line(text))
