"""Which encoding a text file is in.

A Windows code page leaves no mark. One is assumed only on evidence: the text reads as Western
European words, or it is valid in the code page that Windows uses where the clinic is.
"""

import codecs
import re
from typing import NamedTuple

from ingest.files.errors import FileError
from ingest.files.source import MIB, Source
from ingest.mapping import Options
from ingest.values.code_pages import local_code_page

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN_PAGES = ("cp1250", "cp1252", "cp1254", "cp1257")
_WESTERN_LETTERS = "àáâãäåæçèéêëìíîïñòóôõöøùúûüÿœß"
_WESTERN_SIGNS = re.compile("[\xa0\u2018\u2019“”„«»\u2013—…€£¥°ºª§©®±µ½¼·\xb4\xd7•]|^[¿¡]|[²³]$")
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_UNDECODED = re.compile("[\udc80-\udcff]")
_STRAYS = "clinicloop-cp1252"


class Charset(NamedTuple):
    encoding: str
    errors: str = "surrogateescape"  # a byte that fits nothing matters only in a value we use
    assumed: bool = False


def detect_charset(source: Source, options: Options) -> Charset:
    if wide := wide_encoding(source.head):
        return Charset(wide, "strict")
    if options.encoding and not source.head.startswith(codecs.BOM_UTF8):
        return Charset(options.encoding)
    marked = source.head.startswith(codecs.BOM_UTF8)
    return assume_charset(_first_chunk_not_utf8(source), options.zone.key, marked_utf8=marked)


def wide_encoding(head: bytes) -> str | None:
    """Detect UTF-16 or UTF-32, by a byte order mark or by the zero bytes between letters."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > min(even, odd) * 2:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def assume_charset(sample: bytes, zone_name: str, *, marked_utf8: bool) -> Charset:
    """Guess a sample's encoding. With no evidence, it is UTF-8 with other bytes left undecoded."""
    if _decodes(sample, "utf-8"):
        return Charset("utf-8")
    words = {word for word in _WORD.findall(sample) if not word.isascii()}
    foreign = [word for word in words if not _decodes(word, "utf-8")]
    western = sum(map(_is_western, foreign)) >= 0.9 * len(foreign)
    local = local_code_page(zone_name)
    if local and _decodes(sample, local) and (local in _LATIN_PAGES or not western):
        if len(foreign) * 2 > len(words):
            return Charset(local, assumed=True)
    elif western:
        mixed = len(foreign) < len(words) or marked_utf8
        return Charset("utf-8", _STRAYS, True) if mixed else Charset("cp1252", assumed=True)
    return Charset("utf-8")


def is_undecoded(text: str) -> bool:
    return not text.isascii() and bool(_UNDECODED.search(text))


def check_decoded(text: str, line: int) -> None:
    if is_undecoded(text):
        raise FileError(
            f"line {line} is in an encoding that cannot be told from the file; save it as UTF-8, "
            "or give --encoding, such as cp1250, cp1251, cp1252, cp932, cp949 or gbk"
        )


def _first_chunk_not_utf8(source: Source) -> bytes:
    with source.open() as file:
        while chunk := file.read(MIB):
            # Ends between characters, in any of these encodings.
            while chunk[-1] >= 0x40 and len(chunk) < MIB + 4096 and (byte := file.read(1)):
                chunk += byte
            if not _decodes(chunk, "utf-8"):
                return chunk.removeprefix(codecs.BOM_UTF8)
    return b""


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _is_western(word: bytes) -> bool:
    text = word.decode("cp1252", "replace")
    if re.search(r"[^\x00-\x7f]{4}", text):
        return False
    letters = _WESTERN_SIGNS.sub("", text)
    accented = [letter for letter in letters if not letter.isascii()]
    return all(letter.lower() in _WESTERN_LETTERS for letter in accented) and (
        len(accented) <= 1 or len(accented) < len(letters)
    )


def _decode_strays(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "surrogateescape"), error.end


codecs.register_error(_STRAYS, _decode_strays)
