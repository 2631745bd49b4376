"""When two spellings are the same complaint."""

import unicodedata
from collections.abc import Mapping
from functools import lru_cache

UNSPECIFIED = "unspecified"
OTHER = "other"  # the estimates' entry for rare and unseen complaints


@lru_cache(maxsize=1024)
def complaint_key(text: str) -> str:
    """A complaint's spelling without differences of case, spacing or Unicode composition."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def complaint_name(text: str | None, spellings: Mapping[str, str]) -> str:
    """The configured name that `text` is an alias of, else its own key."""
    key = complaint_key(text or "") or UNSPECIFIED
    return spellings.get(key, key)
