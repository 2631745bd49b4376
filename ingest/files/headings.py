"""What a sheet's name or a heading row says of the rows under it, as columns of their own.

A mapping names them "(sheet)", "(heading)", "(heading date)" or, for a heading with a label such
as "Provider: Dr Lee", "(heading provider)".
"""

import re
from collections.abc import Iterable, Sequence

from ingest.mapping import Options
from ingest.values.fields import FieldError, is_missing
from ingest.values.times import as_written

SHEET, HEADING, DATE_HEADING = "(sheet)", "(heading)", "(heading date)"
_NAME = re.compile(r"\((?:sheet|heading(?: .+)?)\)")
_LABELLED = re.compile(r"([^\d:]{1,30}?)\s*:\s*(\S.*)")


def is_heading_column(header: str) -> bool:
    return bool(_NAME.fullmatch(header))


def heading_columns(candidates: Iterable[Options]) -> list[str]:
    """Those of these columns that any of the mappings names."""
    return sorted({path for each in candidates for path in each.paths if is_heading_column(path)})


def heading_of(cells: Sequence[object]) -> tuple[str, object] | None:
    """The column that a row gives a value to, with that value, if the row is a heading."""
    if len(cells) > 2 and cells[0] and cells[2]:
        return None
    filled = [cell for cell in cells if not is_missing(cell)]
    if len(filled) == 2 and str(filled[0]).strip().endswith(":"):
        filled = [f"{filled[0]} {filled[1]}"]
    if len(filled) != 1:
        return None
    labelled = _LABELLED.fullmatch(str(filled[0]).strip()[:300])
    if not labelled and is_missing(cells[0]):
        return None  # a remark on the row above
    if labelled:
        return f"(heading {labelled[1].lower()})", labelled[2]
    return DATE_HEADING if _is_date(filled[0]) else HEADING, filled[0]


def _is_date(value: object) -> bool:
    try:
        as_written("", value)
    except FieldError as error:
        return error.fault.code == "ambiguous_date"
    return True
