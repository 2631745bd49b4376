"""JSON objects as rows: their keys are columns, and so is any path that a mapping names."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from ingest.mapping import MappingError, Options
from ingest.records import fields_holding
from ingest.rows.columns import Columns, best_columns, match_columns
from ingest.values.fields import spelling
from ingest.values.paths import follow

_WRAPPER_DEPTH = 3
_LISTS = frozenset(map(spelling, fields_holding("names")))
_KEYS_OF_RECORDS = frozenset({"resourceType", "appointment_id", "start", "time"})


@lru_cache(maxsize=64)
def _paths(candidates: tuple[Options, ...]) -> tuple[str, ...]:
    names = (name for each in candidates for name in each.paths)
    return tuple({name: None for name in names if "." in name or "[" in name})


def with_paths(item: dict[str, Any], candidates: tuple[Options, ...]) -> dict[str, Any]:
    if not (paths := _paths(candidates)):
        return item
    found = ((path, follow(item, path)) for path in paths if path not in item)
    return item | {path: values[0] for path, values in found if values}


def plain_keys(item: dict[str, Any]) -> list[str]:
    """The keys of an object that each hold one value, or one list of names."""
    return [
        key
        for key, value in item.items()
        if type(value) not in (dict, list) or spelling(key) in _LISTS
    ]


def inner_paths(item: dict[str, Any]) -> Iterator[str]:
    """What a mapping could name one level down."""
    for key, value in item.items():
        inner = value[0] if type(value) is list and value else value
        if type(inner) is dict:
            yield from (f"{key}.{name}" for name in plain_keys(inner))


def unwrap(document: Any, candidates: tuple[Options, ...]) -> list[Any]:
    """An array's items, also where an API wrapped it as {"appointments": [...]}."""
    if isinstance(document, list):
        return document
    if not isinstance(document, dict) or not _KEYS_OF_RECORDS.isdisjoint(document):
        return [document]
    if _is_record(document, candidates):
        return [document]
    level = [document]
    for _ in range(_WRAPPER_DEPTH):
        values = [value for wrapper in level for value in wrapper.values()]
        arrays = [each for each in values if type(each) is list and each and type(each[0]) is dict]
        if len(arrays) > 1:
            arrays = [each for each in arrays if _is_record(each[0], candidates)]
        if arrays:
            return arrays[0] if len(arrays) == 1 else [document]
        level = [value for value in values if type(value) is dict]
    return [document]


def names_next_page(wrapper: dict[str, Any], items: int) -> bool:
    parts = [wrapper, *(value for value in wrapper.values() if type(value) is dict)]
    facts = {spelling(key): value for part in parts for key, value in part.items()}
    totals = (facts.get(key) for key in ("total", "totalcount", "totalentries"))
    is_short = any(type(total) is int and total > items for total in totals)
    has_next = any(facts.get(key) for key in ("next", "nextpage", "nextpagetoken", "hasmore"))
    return has_next or (is_short and not facts.get("previous"))


def _is_record(item: dict[str, Any], candidates: tuple[Options, ...]) -> bool:
    return _fits(tuple(plain_keys(with_paths(item, candidates))), candidates)


@lru_cache(maxsize=256)
def _fits(keys: tuple[str, ...], candidates: tuple[Options, ...]) -> bool:
    return not best_columns(keys, candidates)[0].missing


@lru_cache(maxsize=256)
def columns_of_message(keys: tuple[str, ...], candidates: tuple[Options, ...]) -> Columns | None:
    """A message's mapped columns; None if it is in clinicloop's own fields and needs no mapping.

    The candidate with no mapping comes last where mappings name the feed, and else first.
    """
    if candidates[0].mapping is None and not match_columns(keys, candidates[0]).missing:
        return None
    best, *rivals = best_columns(keys, candidates)
    if not best.missing and rivals and best.options.mapping and rivals[0].options.mapping:
        raise MappingError(
            f"imports.{best.options.mapping} and imports.{rivals[0].options.mapping} fit it "
            "equally well; name the feed in the `feeds` of only one"
        )
    return best if best.options.mapping and best.kind == "appointments" else None
