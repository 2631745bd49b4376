"""Rejects grouped by cause, each with what mends it."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from glob import escape
from typing import NamedTuple

from clinicloop.common.toml_text import key_text, value_text
from ingest.guessing.words import status_of
from ingest.records import CHANNELS, Reject
from ingest.rows.decoding import rejected_row
from ingest.values.fields import Fault

_WORDS_OFFERED = 10
# The numbers that tell one row from another with the same cause.
_PARTICULARS = re.compile(
    r"(?<=has )\d+(?= cells)|, \d{4}-\d\d-\d\d$|(?<=column )\d+|(?<=position )\d+"
)
_AGAIN = "Correct the file and import it again; `clinicloop rejects dismiss` clears the old rows."


class Cause(NamedTuple):
    reason: str  # without any one row's value
    field: str  # the one at fault, if there is one
    rejects: list[Reject]
    remedy: str
    settings: list[str]  # lines for clinic.toml


def by_cause(rejects: Iterable[Reject]) -> list[Cause]:
    """Group rejects by cause, the commonest first."""
    groups: defaultdict[str, list[Reject]] = defaultdict(list)
    for reject in rejects:
        reason = str(reject.fault._replace(value="")) if reject.fault else reject.reason
        groups[_PARTICULARS.sub("N", reason)].append(reject)
    causes = []
    for reason, own in sorted(groups.items(), key=lambda group: -len(group[1])):
        fault = own[0].fault or Fault("", reason)
        causes.append(Cause(reason, fault.field, own, *_remedy(fault, own)))
    return causes


def _remedy(fault: Fault, rejects: list[Reject]) -> tuple[str, list[str]]:
    """What to do about rejects with one cause, and any lines to add to clinic.toml."""
    first, field = rejects[0], fault.field
    row = rejected_row(first)
    cells = (row.get("cells") or row.get("masked", ())) if row else ()
    is_optional = field in cells and field not in ("start", "status")
    if not row or not ("cells" in row or is_optional):
        return _AGAIN if first.line else "Correct the sender or its mapping.", []
    name = row["mapping"] or "export"
    lines = [f"[{key_text('imports', name)}]"]
    if not row["mapping"]:
        own = f"files = {value_text(escape(first.source))}"
        lines.append(own if first.line else 'feeds = ["mqtt", "http"]')
    if "cells" in row and fault.code == "unknown_word":
        doing, lines = "Say what each word means", [] if row["mapping"] else lines
        lines += [f"[{key_text('imports', name, 'values', field)}]", *_meanings(field, rejects)]
    elif field == "status" and fault.code == "missing_word":
        doing = "Say what an empty status means"
        lines.append('defaults.status = "booked"')
    elif "cells" in row and fault.code == "ambiguous_date":
        doing = "Say which comes first"
        lines.append('date_order = "day-first"')
    elif row["kind"] == "appointments" and is_optional:
        return (
            f"{_AGAIN} Or import it again with that column unread, by these lines in clinic.toml:",
            [*lines, f"columns.{field} = []"],
        )
    else:
        return _AGAIN, []
    return (
        f"{doing} in clinic.toml, under this table if it has it already, and then run "
        "`clinicloop rejects replay`:",
        lines,
    )


def _meanings(field: str, rejects: list[Reject]) -> list[str]:
    rows = filter(None, map(rejected_row, rejects))
    words = Counter(str(row["cells"].get(field)).strip() for row in rows if "cells" in row)
    lines = []
    for word, _ in words.most_common(_WORDS_OFFERED):
        guess = {"status": status_of(word) or "booked", "channel": CHANNELS.words[0]}
        lines.append(f"{key_text(word)} = {value_text(guess.get(field, 'check_in'))}  # a guess")
    return lines
