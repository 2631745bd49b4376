"""The items of a JSON or JSON Lines file: flat objects as rows, FHIR and readers' events whole."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import orjson

from ingest.fhir.appointments import FHIR
from ingest.files.charsets import Charset, check_decoded
from ingest.files.delimited import Cells
from ingest.files.errors import FileError
from ingest.files.source import MIB, Source
from ingest.files.tables import check_columns
from ingest.mapping import Mappings, chosen_for
from ingest.payloads import TOO_DEEP, decode_item, is_too_deep, items_of, json_problem
from ingest.readers import is_vendor_event
from ingest.records import Kind, Record, Reject
from ingest.rows.columns import Columns, Row, best_columns, match_columns
from ingest.rows.objects import inner_paths, plain_keys, with_paths
from ingest.scrubbing import scrub_unparsed, withheld
from ingest.values.paths import follow

MAX_DOCUMENT_BYTES = 64 * MIB

_ITEMS_THAT_SHOW_THE_KEYS = 200
# Strings are matched too, so that nothing inside one is taken for a slip.
_SLIPS = [
    re.compile(rf'"(?:[^"\\\n]|\\.)*+"?|({slip})')
    for slip in (
        r"(?://|```).*|NaN|-?Infinity",  # comments, code fences, and what Python writes
        r",(?=\s*+(?:[]}]|\Z))|}(?=\s*+{)",  # a comma too many, and documents end to end
    )
]
_MEANT = {"NaN": "null", "Infinity": '"inf"', "-Infinity": '"-inf"', "}": "},"}


class _Unreadable(NamedTuple):
    reason: str
    payload: bytes


def kind_by_shape(item: object) -> Kind | None:
    """The kind of record in a JSON item; None for a flat object, whose keys are columns."""
    if not isinstance(item, dict) or "resourceType" in item:
        return "appointments"
    return "reads" if is_vendor_event(item) else None


class JsonDocument:
    def __init__(self, source: Source, charset: Charset, mappings: Mappings) -> None:
        self._source, self._charset, self._mappings = source, charset, mappings
        self._document = self._whole_document()
        self.description = "JSON Lines" if self._document is None else "JSON"

    def as_rows(self) -> list[tuple[int, Cells]] | None:
        """The flat objects as rows under a header of their keys; None if there are none."""
        flat = [item for _, item in self._items() if kind_by_shape(item) is None]
        first = flat[:_ITEMS_THAT_SHOW_THE_KEYS]
        keys = Counter(key for item in first for key in (*plain_keys(item), *inner_paths(item)))
        header = [key for key in keys if keys[key] > 1]
        rows = (
            [item[key] if key in item else next(iter(follow(item, key)), None) for key in header]
            for item in flat
        )
        plain = ([None if type(cell) in (dict, list) else cell for cell in row] for row in rows)
        return list(enumerate([header, *plain], 1)) if flat else None

    def _unwrap(self, document: Any) -> list[Any]:
        is_event = kind_by_shape(document) == "reads"
        items = document if is_event else items_of(document, self._mappings)
        return items if isinstance(items, list) else [items]

    def _whole_document(self) -> list[Any] | None:
        """The items of a file that is one JSON document; None if it is JSON Lines."""
        problem = f"it is one JSON document of over {MAX_DOCUMENT_BYTES // MIB} MiB"
        remedy, text = "save it as JSON Lines", ""
        if self._source.size <= MAX_DOCUMENT_BYTES:
            with self._source.open_text(*self._charset[:2]) as file:
                text = file.read().lstrip("\ufeff").rstrip("\x1a")
            document = _parse(text, 1, mend=False)
            if not isinstance(document, _Unreadable):
                return self._unwrap(document)
            problem, remedy = f"it is {document.reason}", "export it again"
        with self._source.open_text(*self._charset[:2]) as file:
            lines = file.read(4 * MIB).lstrip("\ufeff").split("\n", 20)[:20]
        if not lines[0].startswith("[") or lines[0].rstrip().endswith("]"):
            unindented = (line for line in lines if line.startswith(("{", "[")))
            if any(isinstance(_parse(line, 1), dict | list) for line in unindented):
                return None
        if text and not isinstance(document := _parse(text, 1), _Unreadable):
            return self._unwrap(document)
        raise FileError(f"{problem}; {remedy}")

    def _items(self) -> Iterator[tuple[int, Any]]:
        if self._document is not None:
            yield from enumerate(self._document, 1)
            return
        for number, line in self._source.lines(*self._charset[:2]):
            if line.strip() and not line.lstrip().startswith(("```", "//")):
                parsed = _parse(line, number)
                for item in self._unwrap(parsed):
                    yield number, item


class JsonItems(JsonDocument):
    def __init__(self, source: Source, name: str, charset: Charset, mappings: Mappings) -> None:
        super().__init__(source, charset, mappings)
        self._name = name
        first = [item for _, item in islice(self._items(), _ITEMS_THAT_SHOW_THE_KEYS)]
        self.columns = self._first_columns(first)
        self.options = self.columns.options if self.columns else mappings.flat[0]
        if any(isinstance(item, dict) and "resourceType" in item for item in first):
            for_fhir = chosen_for(FHIR, mappings.fhir)
            self.options = self.options if self.columns else for_fhir
        self._match = lru_cache(maxsize=256)(lambda keys: match_columns(keys, self.options))

    def rows(self) -> Iterator[Row]:
        for line, item in self._items():
            kind = kind_by_shape(item)
            if kind is None:
                yield self._row(line, item)
            elif kind == "reads" and "reader" not in self.options.defaults:
                _check_names_reader(item, line)

    def entries(self) -> Iterator[Row | Record]:
        zone, reader = self.options.zone, self.options.defaults.get("reader")
        for line, item in self._items():
            if isinstance(item, _Unreadable):
                yield Reject(self._name, item.reason, item.payload, line)
            elif kind := kind_by_shape(item):
                for each in decode_item(kind, self._name, item, zone, None, reader, self._mappings):
                    yield each._replace(line=line) if isinstance(each, Reject) else each
            else:
                yield self._row(line, item)

    def _row(self, line: int, item: dict[str, Any]) -> Row:
        item = with_paths(item, (self.options,))
        columns = self._match(tuple(item))
        needs_id = bool(self.columns and self.columns.needs_ids) and columns.needs_ids
        return Row(line, columns.kind, columns.pick(list(item.values())), needs_id)

    def _first_columns(self, first: list[Any]) -> Columns | None:
        candidates = self._mappings.flat
        flat = [with_paths(item, candidates) for item in first if kind_by_shape(item) is None]
        if not flat:
            return None
        keys = Counter(key for item in flat for key in plain_keys(item))
        columns, *rivals = best_columns(list(keys), candidates)
        # One file may mix kinds of record, or spellings of a key.
        fits = (match_columns(plain_keys(item), columns.options) for item in flat)
        if rivals or not (any(not each.missing for each in fits) or len(flat) < len(first)):
            # A key that does not recur is no column, and could be a patient's name.
            keys.update(path for item in flat for path in inner_paths(item))
            check_columns(columns, rivals, 1, [key for key in keys if keys[key] > 1])
        if len(flat) < _ITEMS_THAT_SHOW_THE_KEYS:  # else a key may yet come
            columns.check_mapping()
        return columns


def _parse(text: str, line: int, *, mend: bool = True) -> Any:
    try:
        content = text.encode()
    except UnicodeEncodeError as error:
        check_decoded(text, line + text.count("\n", 0, error.start))
        content = text.encode(errors="replace")
    try:
        document = orjson.loads(content)
    except orjson.JSONDecodeError as error:
        if mend and (mended := _parse(_mended(text), line, mend=False)) and type(mended) is list:
            return mended[0] if len(mended) == 1 else mended
        return _Unreadable(json_problem(error), scrub_unparsed(content.strip()))
    return _Unreadable(TOO_DEEP, withheld(content)) if is_too_deep(content, document) else document


def _mended(text: str) -> str:
    """An array of the documents in the text, without the slips whose meaning is plain."""
    for slip in _SLIPS:
        text = slip.sub(lambda match: _MEANT.get(match[1], "") if match[1] else match[0], text)
    return f"[{text}]"


def _check_names_reader(event: dict[str, Any], line: int) -> None:
    data = event.get("data")
    if not (event.get("hostname") or (isinstance(data, dict) and data.get("hostName"))):
        raise FileError(f"the event on line {line} does not name its reader; give --reader")
