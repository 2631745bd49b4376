"""Stage events."""

from collections.abc import Mapping
from zoneinfo import ZoneInfo

from ingest.records import Stage, StageEvent
from ingest.values.fields import FieldError, FieldNames, Vocabulary, optional_text
from ingest.values.tags import optional_tag
from ingest.values.times import required_instant

STAGE_FIELDS = FieldNames(StageEvent._fields)
STAGES = Vocabulary[Stage](
    "stage",
    {
        "check_in": "checked_in",
        "roomed": "",
        "consult_start": "",
        "consult_end": "",
        "check_out": "checked_out",
    },
)


def stage_event_from_fields(fields: Mapping[str, object], zone: ZoneInfo) -> StageEvent:
    field = STAGE_FIELDS.pick(fields).get
    event = StageEvent(
        STAGES.require(field("stage")),
        required_instant("time", field("time"), zone),
        optional_text("appointment_id", field("appointment_id")),
        optional_tag("tag", field("tag")),
    )
    if event.appointment_id is None and event.tag is None:
        raise FieldError("appointment_id", "and tag are both missing; give at least one")
    return event
