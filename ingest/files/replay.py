"""Reading a file's reject again, after the settings or clinicloop have changed."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime

import orjson

from ingest.files.json_items import kind_by_shape
from ingest.files.made_up_ids import decode_numbered
from ingest.mapping import Mappings, Options
from ingest.payloads import decode_message
from ingest.records import Record, Reject
from ingest.rows.cells import Notation
from ingest.rows.columns import Row
from ingest.rows.decoding import RowDecoder, rejected_row


def replay(
    reject: Reject, options_named: Callable[[str | None], Options], mappings: Mappings
) -> list[Record]:
    """Read a reject again, and return its records, or the same reject if it still fails."""
    document = rejected_row(reject)
    if document is None:
        records = _replay_message(reject, mappings)
    elif "cells" in document:
        options = options_named(document["mapping"])
        options = replace(options, defaults={**options.defaults, **document["defaults"]})
        notation = Notation(
            options.date_order == "day-first" if options.date_order else document["day_first"],
            options.decimal == "comma" if options.decimal else document["decimal_comma"],
            tuple(document["dates_only"]),
        )
        cells = {
            field: tuple(cell) if isinstance(cell, list) else cell
            for field, cell in document["cells"].items()
        }
        decoder = RowDecoder(reject.source, options, notation)
        row = Row(reject.line or 0, document["kind"], cells, in_series="in_series" in document)
        number = document.get("number")
        records = [decode_numbered(decoder, row, number) if number else decoder.decode(row)]
    else:
        records = []
    return records if records and not any(isinstance(r, Reject) for r in records) else [reject]


def _replay_message(reject: Reject, mappings: Mappings) -> list[Record]:
    """Read a FHIR or HL7 reject again. A reader's event cannot be: it lost its --reader name."""
    try:
        kind = kind_by_shape(orjson.loads(reject.payload))
    except orjson.JSONDecodeError:
        kind = "appointments"
    if kind != "appointments":
        return []
    return decode_message(
        kind,
        reject.source,
        reject.payload,
        zone=mappings.flat[0].zone,
        received_at=datetime.now(UTC),
        mappings=mappings,
    )
