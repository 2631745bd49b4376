"""A Zebra reader that is up and reading, but whose heartbeats count reads that it threw away."""

from datetime import timedelta

import pytest

from clinicloop.warehouse.records.store import store_records
from clinicloop.warehouse.tables import raw
from ingest.readers import reader_event
from tests.clinicloop.intake.running import NINE, rows
from tests.clinicloop.intake.test_deaf_readers import (
    DAYS,
    RADIO,
    import_events,
    open_case,
    visits,
    zebra,
)


def gateway(*counts):
    return {"dataPathStatistics": [{"numDataMessagesDropped": each} for each in counts]}


@pytest.mark.parametrize("way", ["together", "one by one", "last first"])
def test_reads_were_lost_between_heartbeats_whose_counts_differ(clinic, way):
    sent = [
        gateway(7),  # from before anyone listened
        gateway(7),
        gateway(7, 2),
        gateway("many"),
        gateway(9),
        gateway(0),  # it has restarted
        {"numDataMessagesDropped": 4},
        gateway(1),  # it has restarted, and lost one since
    ]
    heartbeats = [
        reader_event(
            {"type": "heartbeat", "data": {"reader_gateway": each}},
            "hall",
            clinic.settings.zone,
            NINE + timedelta(minutes=minute),
        )
        for minute, each in enumerate(sent)
    ]
    heartbeats += [heartbeats[1]._replace(reader="desk", dropped=99)]
    alone = [[each] for each in heartbeats]
    for batch in {"together": [heartbeats], "one by one": alone, "last first": alone[::-1]}[way]:
        store_records(clinic.warehouse, batch, live=True)
    signals = rows(clinic, raw.reader_signals, "kind", "reader", "time", "until")
    lost = [(who, a.minute, z.minute) for kind, who, a, z in signals if kind == "overflow"]
    assert sorted(lost) == [("hall", 1, 2), ("hall", 5, 6), ("hall", 6, 7)]


@pytest.mark.parametrize(("lost_a_beat", "unseen"), [(0, "noshow"), (40, "unknown")])
def test_nobody_is_a_no_show_while_reads_are_dropped(tmp_path, lost_a_beat, unseen):
    home, events, count = open_case(RADIO, tmp_path), zebra(RADIO), 12
    for event in events:
        if control := event["data"].get("radio_control"):
            count += lost_a_beat * (control["radioActivity"] != "active")
            event["data"] = {"reader_gateway": gateway(count)}
    import_events(home, events)
    outcomes = [outcome for outcome, _ in visits(home, DAYS[RADIO]).values()]
    assert outcomes == ["fulfilled"] * 3 + [unseen] * 2
