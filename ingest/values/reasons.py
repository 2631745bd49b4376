"""What the desk adds to a status: a note, or the reason for a cancellation."""

import re
from collections.abc import Iterator
from itertools import islice

_LONGEST_STATUS = 5  # words
_GAP = re.compile(r"\s*[(\[,:;/|]\s*|\s+[-\u2013\u2014]\s*|[-\u2013\u2014.]\s+|\s+")
# Narrower than the words of a status: "doctor absent" and "failed pre-op" are reasons too.
_MISSED = re.compile(
    r"(?i)(?<![a-z])(?:no[\W_]?show|dna(?![a-z])|fta(?![a-z])|non[\W_]?attend|missed[\W_]app|"
    r"(?:did[\W_]?n[o'\u2019]?t|failed[\W_]to)[\W_](?:attend|show|arrive|come|turn[\W_]up)|"
    r"not[\W_]brought)"
)


def says_missed(reason: str) -> bool:
    """Whether the reason for a cancellation is that the patient did not come."""
    return bool(_MISSED.search(reason[:200]))


def heads(text: str) -> Iterator[tuple[str, str, bool]]:
    """Each way to part a text into a status and a note, the longest status first.

    The flag tells whether a mark such as a dash parts them, and not only a space.
    """
    for gap in reversed(list(islice(_GAP.finditer(text), _LONGEST_STATUS))):
        yield text[: gap.start()], text[gap.end() :].strip(" )]"), bool(gap[0].strip())
