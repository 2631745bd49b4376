"""The grammar of HL7 v2: messages, segments, fields, escapes and character sets.

Segments about people are dropped unread. The `hl7` package is not used here: it reads hexadecimal
escapes as Latin-1 whatever MSH-18 says, and logs a field whose escape it does not know.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from ingest.values.fields import FieldError, spelling

Segment = list[str]  # by the fields' numbers

READABLE = "MSH|SCH|TQ1|RGS|AI[SGLP]|PV[12]|DG1|Z[A-Z0-9]{2}"
_MOST_OF_A_KIND = 20
_STANDARD_MARKS = "|^~\\&"
_ESCAPED = "FSRET"  # in the order of the marks
_TO_ESCAPES = {ord(mark): f"\\{code}\\" for mark, code in zip("|^~\\&", _ESCAPED, strict=True)}

_READABLE = re.compile(READABLE)
_HEADER = re.compile(r"MSH([^\w\s])([^\w\s]{4,5}?)\1")
_NAME = re.compile(r"[A-Z][A-Z0-9]{2}(?:[^\w\s]|$)")
_BATCH_SEGMENTS = ("FHS", "BHS", "BTS", "FTS")
# MLLP's frame; and files that are joined end to end put a header in the middle of a line.
_SEAMS = re.compile(r"[\x0b\x1c]+|(?=MSH\|\^~\\&)")
_START = re.compile(r"[\s\x0b\x1c]*(?:MSH|FHS|BHS|SCH|PID|EVN)[|#!*]")
# A patient's number and name where PID has them, which no word that ends in PID is followed by.
_PATIENT = re.compile(r"PID(\W)\d{0,4}\1[^|]*+\1(?=[^|]*\d)[^|]*+\1[^|]*+\1[^\W\d]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_FORMATTING = re.compile(r"\.(?:br|sp|fi|nf|in|ti|sk|ce) ?[-+]?\d*")
_UNPRINTED = re.compile(r"[HN]|Z\w*|[CM][0-9A-Fa-f]{4,6}")
_HEX = re.compile(r"X(?:[0-9A-Fa-f]{2})+")

# HL7's table 0211, and the names that senders write instead.
_CHARSETS = {
    spelling(name): codec
    for codec, names in {
        **{f"iso8859-{n}": f"8859/{n},ISO-8859-{n}" for n in (*range(2, 11), 13, 14, 15, 16)},
        **{f"cp{n}": f"Windows-{n},CP{n}" for n in range(1250, 1259)},
        "windows-1252": "8859/1,ISO-8859-1,Latin1",
        "utf-8": "UNICODE UTF-8,UTF-8,UNICODE",
        "gb18030": "GB 18030-2000,GB18030,GBK,GB2312",
        "cp949": "KS X 1001,EUC-KR",
        "cp950": "BIG-5",
        "cp932": "ISO IR14,Shift_JIS",
        "iso2022_jp_ext": "ISO IR87,ISO IR159",
    }.items()
    for name in names.split(",")
}


class Lines(NamedTuple):
    """One message's segments as text."""

    first: int  # the number of its first line
    segments: list[str]
    fault: str | None


def is_hl7(text: str) -> bool:
    return bool(_START.match(text)) or bool(re.search(r"[\r\n]MSH\|", text))


def split_messages(lines: Iterable[tuple[int, str]]) -> Iterator[Lines]:
    """Groups numbered lines, which still have their ends, into messages.

    Segments come in any order, so a message ends where a second MSH or a second SCH begins. Where
    segments end in CR, a bare LF before text that starts no segment is part of a field.
    """
    segments: list[str] = []
    seen: dict[str, int] = {}
    first, fault, last = 0, None, ""
    ends_in_cr = after_bare_lf = False
    for number, line in lines:
        has_seam = "\x0b" in line or "\x1c" in line or line.find("MSH|", 1) > 0
        for piece in _SEAMS.split(line) if has_seam else (line,):
            text = piece.strip(" \t\r\n\x00\ufeff")
            name = text[:3] if _NAME.match(text) else ""
            if not text or name in _BATCH_SEGMENTS:
                continue
            if not name and seen:
                if ends_in_cr and after_bare_lf and segments and segments[-1][:3] == last:
                    segments[-1] += f" {text}"
                elif last == "SCH" and "|" in text:
                    fault = "is broken by a line end; write one inside a field as \\.br\\"
                continue
            if name in ("MSH", "SCH") and name in seen:
                yield _checked(first, segments, fault, seen)
                segments, seen, fault = [], {}, None
            if not seen:
                first, ends_in_cr = number, line.endswith(("\r", "\r\n"))
            seen[name] = seen.get(name, 0) + 1
            last = name
            if seen[name] <= _MOST_OF_A_KIND and _READABLE.match(name):
                segments.append(text)
        after_bare_lf = line.endswith("\n") and not line.endswith("\r\n")
    if seen:
        yield _checked(first, segments, fault, seen)


def _checked(first: int, segments: list[str], fault: str | None, seen: Mapping[str, int]) -> Lines:
    if "PID" not in seen and any("PID" in text and _PATIENT.search(text) for text in segments):
        return Lines(first, segments, "PID has lost the line end before it")
    return Lines(first, segments, fault and f"SCH {fault}")


class Message:
    """A parsed HL7 message. Any part may be absent, and is then empty."""

    def __init__(self, lines: Lines, encoding: str | None, assumed: str | None) -> None:
        """The text is UTF-8 with other bytes escaped. `encoding` overrides MSH-18."""
        self.fault = lines.fault
        header = next((text for text in lines.segments if text.startswith("MSH")), "")
        match = _HEADER.match(header)
        self._marks = tuple(match[1] + match[2][:4] if match else _STANDARD_MARKS)
        bar, _, repeat, _, _ = self._marks
        named = "".join(header.split(bar)[17:18]).split(repeat)
        self._codec = encoding or _CHARSETS.get(spelling(named[-1]))
        self._segments: dict[str, list[Segment]] = {}
        for text in self._decoded(lines.segments, assumed):
            fields = text.split(bar)
            if fields[0] == "MSH":
                fields.insert(1, bar)  # the separator itself counts as MSH-1
            self._segments.setdefault(fields[0], []).append(fields)

    def all(self, name: str) -> list[Segment]:
        return self._segments.get(name, [])

    def get(self, name: str, field: int, component: int = 1) -> str:
        segments = self._segments.get(name)
        return self.value(segments[0], field, component) if segments else ""

    def value(self, segment: Segment, field: int, component: int = 1) -> str:
        """A component's first part, in the field's first repetition."""
        if field >= len(segment) or not (text := segment[field]):
            return ""
        _, caret, repeat, escape, part = self._marks
        components = text.partition(repeat)[0].split(caret, component)
        text = components[component - 1].partition(part)[0] if component <= len(components) else ""
        if escape in text:
            text = self._unescaped(text)
        return "" if text == '""' else text.strip()

    def reduced(self, kept: Mapping[str, Mapping[tuple[int, int], Callable[[str], str]]]) -> bytes:
        """Valid HL7 with only the components named, each passed through its filter."""
        written = []
        for name in ("MSH",) if self.fault else kept:
            for segment in self.all(name):
                fields: dict[int, dict[int, str]] = {}
                for (field, component), keep in kept[name].items():
                    if text := keep(self.value(segment, field, component)):
                        fields.setdefault(field, {})[component] = text.translate(_TO_ESCAPES)
                texts = {field: _joined("^", parts, 1) for field, parts in fields.items()}
                head, first = ("MSH|^~\\&", 3) if name == "MSH" else (name, 1)
                written.append(f"{head}|{_joined('|', texts, first)}")
        return "\r".join(written).encode(errors="surrogateescape")

    def _decoded(self, segments: list[str], assumed: str | None) -> list[str]:
        """Decodes a text. Valid UTF-8 stays so: engines convert messages and leave MSH-18 alone."""
        text = "\r".join(segments)
        shifts = "\x1b" in text and self._codec == "iso2022_jp_ext"
        if not shifts and (text.isascii() or not _UNDECODED.search(text)):
            return segments
        codec = assumed if self._codec in (None, "utf-8") else self._codec
        content = text.encode(errors="surrogateescape")
        try:
            return content.decode(codec or "utf-8", "surrogateescape").split("\r")
        except UnicodeError:
            return segments

    def _unescaped(self, text: str) -> str:
        escape = self._marks[3]
        # One character's bytes may be spread over several escapes.
        text = re.sub(
            rf"(?:{re.escape(escape)}X[0-9A-Fa-f]+{re.escape(escape)}){{2,}}",
            lambda run: f"{escape}X{run[0].replace(escape, '').replace('X', '')}{escape}",
            text[:5000],
        )
        plain, *pieces = text.split(escape)
        position = 0
        while position < len(pieces):
            meant = self._escape(pieces[position]) if position + 1 < len(pieces) else None
            if meant is None:  # a backslash that its sender did not escape
                plain += escape + pieces[position]
                position += 1
            else:
                plain += meant + pieces[position + 1]
                position += 2
        return plain

    def _escape(self, code: str) -> str | None:
        if len(code) == 1 and code in _ESCAPED:
            return self._marks[_ESCAPED.index(code)]
        if _HEX.fullmatch(code):
            content = bytes.fromhex(code[1:])
            for codec in (self._codec if self._codec != "windows-1252" else None, "utf-8"):
                try:
                    return re.sub(r"[\x00-\x1f]+", " ", content.decode(codec or "utf-8"))
                except UnicodeError:
                    continue
            return content.decode("cp1252", "replace")
        return " " if _FORMATTING.fullmatch(code) else "" if _UNPRINTED.fullmatch(code) else None


def check_decoded(texts: Iterable[object]) -> None:
    if any(type(text) is str and not text.isascii() and _UNDECODED.search(text) for text in texts):
        raise FieldError(
            "MSH-18", "does not name the character set; give `encoding` under [imports.NAME]"
        )


def _joined(mark: str, parts: Mapping[int, str], first: int) -> str:
    return mark.join(parts.get(number, "") for number in range(first, max(parts, default=0) + 1))
