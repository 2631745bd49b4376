"""How `import` and `rejects` show what went wrong, cause by cause."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from clinicloop.common.terminal import counted, one_line

if TYPE_CHECKING:
    from clinicloop.intake.causes import Cause
    from ingest.records import Reject

_CAUSES_SHOWN = 20
_EXAMPLES = 5


def row_document(reject: "Reject") -> dict[str, Any]:
    return {"source": reject.source, "line": reject.line, "reason": reject.reason}


def cause_document(cause: "Cause") -> dict[str, Any]:
    return {
        "cause": cause.reason,
        "count": len(cause.rejects),
        "examples": list(map(row_document, cause.rejects[:_EXAMPLES])),
        "remedy": cause.remedy,
        "settings": cause.settings,
    }


def show_causes(
    causes: Sequence[dict[str, Any]], tell: Callable[[str], None], place: str | None
) -> None:
    """Print each cause with its remedy, and with examples by `place` ("line") if one is given."""
    for cause in causes[:_CAUSES_SHOWN]:
        count = counted(cause["count"], "bad row" if place else "reject")
        column = f" (column {cause['column']})" if cause.get("column") else ""
        tell(one_line(f"{count}: {cause['cause']}{column}"))
        for row in cause["examples"] if place else ():
            tell(one_line(f"  {row['source']} {place} {row['line']}: {row['reason']}"))
        if place and cause["count"] > _EXAMPLES:
            tell(f"  ... and {cause['count'] - _EXAMPLES:,} more; --json lists them.")
        tell(f"  {cause['remedy']}")
        for line in cause["settings"]:
            tell(f"    {line}")
    if causes[_CAUSES_SHOWN:]:
        tell(f"... and {counted(len(causes) - _CAUSES_SHOWN, 'rarer cause')}; --json lists them.")
