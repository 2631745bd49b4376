"""One spelling for each badge, whoever reports it."""

import base64
import codecs
import re
from functools import lru_cache

from ingest.values.fields import MAX_NAME_LENGTH, FieldError, optional_text

_SEPARATORS = re.compile(r"[ :.\-_]")
_HEX = re.compile(r"[0-9A-F]{8,}")
_BASE64 = re.compile(r"[\w+/-]{2,172}={0,2}", re.ASCII)
# How Python prints bytes, which is what a logger's script often writes.
_PRINTED_BYTES = re.compile(r"""(?:bytearray\()?b(['"])(.+)\1\)?""", re.ASCII)


def normalise_tag(text: str) -> str:
    """A tag in upper case. A hexadecimal one also loses its `0x` and its separators."""
    if printed := _PRINTED_BYTES.fullmatch(text):
        text = _from_printed_bytes(printed[2])
    tag = " ".join(text.upper().split())
    digits = _SEPARATORS.sub("", tag.removeprefix("0X"))
    return digits if _HEX.fullmatch(digits) else tag


def _from_printed_bytes(text: str) -> str:
    """The id in Python's printed bytes, which hold its digits or, with escapes, the id itself."""
    if "\\x" not in text:
        return text
    try:
        return codecs.decode(text, "unicode_escape").encode("latin-1").hex()
    except UnicodeError:
        return text


def optional_tag(field: str, value: object) -> str | None:
    text = optional_text(field, value)
    return normalise_tag(text) if text else None


def required_tag(field: str, value: object) -> str:
    # A clinic has few badges, each read thousands of times a day.
    is_short_text = type(value) is str and len(value) <= MAX_NAME_LENGTH
    tag = (_remembered_tag if is_short_text else optional_tag)(field, value)
    if tag is None:
        raise FieldError(field, "is missing")
    return tag


_remembered_tag = lru_cache(maxsize=8192)(optional_tag)


@lru_cache(maxsize=8192)
def tag_from_base64url(field: str, text: str) -> str:
    """Decodes a tag, checking first, since the decoder skips what it does not know."""
    digits = text.rstrip("=")
    if not _BASE64.fullmatch(text) or len(digits) % 4 == 1:
        raise FieldError(field, "is not base64url", text)
    return base64.urlsafe_b64decode(digits + "==").hex().upper()
