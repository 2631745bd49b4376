"""Values inside nested JSON, named by paths such as `service.name` or `providers[0].name`."""

import re
from functools import lru_cache
from typing import Any

import orjson

_STEP = re.compile(r"([^.\[\]]+)(?:\[([^\]]+)\])?")


@lru_cache(maxsize=256)
def steps_of(path: str) -> list[tuple[str, str]]:
    """Each key of a path, with what its brackets hold."""
    return _STEP.findall(path)


def follow(item: Any, path: str) -> list[Any]:
    """All that the path leads to. Brackets pick from a list by place, or by a text in the item."""
    level = [item]
    for key, pick in steps_of(path):
        if key.isdecimal() and not any(type(each) is dict and key in each for each in level):
            level = level[int(key) :][:1]
            continue
        values = [parent[key] for parent in level if type(parent) is dict and key in parent]
        level = [each for value in values for each in (value if type(value) is list else [value])]
        if pick.isdecimal():
            level = level[int(pick) :][:1]
        elif pick:
            level = [each for each in level if pick.encode() in orjson.dumps(each)]
    return level
