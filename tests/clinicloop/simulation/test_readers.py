from collections import Counter
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from benchmarks.true_visits import true_visits
from clinicloop.simulation.building import rooms, staff_badge
from clinicloop.simulation.faults import Faults, Outage
from clinicloop.simulation.messages import appointment_messages, reader_messages, stage_messages
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.readers import reader_feed
from clinicloop.simulation.records import appointment_records, stage_events
from clinicloop.simulation.scenario import Scenario
from ingest.payloads import decode_message

CLINIC = Scenario()
# The clocks go forward on the Sunday between.
FRIDAY, MONDAY = date(2026, 3, 6), date(2026, 3, 9)
DAYS = simulate(CLINIC, FRIDAY, MONDAY)
PROVIDER = staff_badge(CLINIC, 0)
ROOM_OF = {(room.reader, room.antenna): room.name for room in rooms(CLINIC)}


def reads_with(**faults):
    reads = reader_feed(DAYS, Faults.only(**faults)).reads
    places = zip(reads["reader"], reads["antenna"], strict=True)
    return reads.assign(heard_in=[ROOM_OF[place] for place in places])


def test_faultless_badges_share_a_room_for_the_true_length():
    feed = reader_feed(DAYS, Faults.only(), read_seconds=2)
    for name, visit in true_visits(DAYS).query("outcome == 'seen'").iterrows():
        during = feed.reads[feed.reads["time"].between(visit.consult_start, visit.consult_end)]
        room = during.loc[during["tag"] == feed.tags[name], "reader"].mode()[0]
        together = ((during["tag"] == PROVIDER) & (during["reader"] == room)).sum()
        assert together * 2 / 60 == pytest.approx(visit.minutes, abs=0.1)


def test_reads_are_lost_and_heard_next_door_at_the_stated_rates():
    reads = reads_with(lost=0.16, wrong_room=0.05)
    wrong = reads["heard_in"] != reads["true_room"]
    assert len(reads) / len(reads_with()) == pytest.approx(0.84, abs=0.01)
    assert wrong.mean() == pytest.approx(0.05, abs=0.005)
    assert reads["rssi"][~wrong].mean() - reads["rssi"][wrong].mean() == pytest.approx(20, abs=1)


def test_weak_tags_flapping_and_strays():
    def patients(reads):
        return (reads["tag"] != PROVIDER).sum()

    assert patients(reads_with(weak_tags=1)) / patients(reads_with()) == pytest.approx(0.1, rel=0.1)
    flapping = reads_with(flapping=1).query("heard_in != true_room")
    assert set(flapping["heard_in"]) == {"room-1", "room-2"}
    assert reads_with(strays=0.5)["true_room"].isna().any()


def test_badges_are_reused_taken_home_or_left_by_an_antenna():
    def uses(**faults):
        return Counter(reader_feed(DAYS[:1], Faults.only(**faults)).tags.values())

    assert max(uses(reused=1).values()) > 2
    assert max(uses(reused=1, taken_home=1).values()) == 1
    plain = reads_with()["true_room"].value_counts()
    assert reads_with(drop_box=1)["true_room"].value_counts()["exit"] > 100 * plain["exit"]
    assert reads_with(left_in_room=0.3)["true_room"].value_counts()["room-1"] > 2 * plain["room-1"]


def test_a_badge_is_never_with_two_patients():
    feed = reader_feed(DAYS, Faults(reused=1))
    for day in DAYS:
        held = sorted(
            (feed.tags[v.appointment_id], v.arrived, v.ended) for v in day.visits if v.came
        )
        assert all(one[2] < other[1] for one, other in pairwise(held) if one[0] == other[0])


def test_clocks_run_ahead_or_restart():
    reads = reads_with(skew_seconds=14)
    ahead = (reads["time"] - reads["true_time"]).dt.total_seconds()
    assert set(zip(reads["reader"] == "room-2", ahead, strict=True)) == {(True, 14), (False, 0)}
    assert set(reads_with(absurd_clocks=1)["time"].dt.year) == {2000, 2026}


def test_an_outage_silences_reads_and_heartbeats():
    monday = CLINIC.moment(MONDAY, 0)
    feed = reader_feed(DAYS, Faults.only(outages=(Outage(monday, monday + timedelta(days=1)),)))
    assert feed.reads["time"].max() < monday
    assert max(signal.time for signal in feed.signals) < monday


def decoded(kind, messages):
    now = datetime(2026, 4, 1, tzinfo=UTC)
    zone = ZoneInfo(CLINIC.timezone)
    return [
        record
        for topic, payload in messages
        for record in decode_message(kind, topic, payload, zone=zone, received_at=now)
    ]


def test_every_format_decodes_to_what_was_simulated():
    feed = reader_feed(DAYS, Faults(overflows=1, absurd_clocks=1), read_seconds=20)
    events = [*feed.tag_reads(), *feed.signals]
    assert Counter(decoded("reads", reader_messages(CLINIC, events))) == Counter(events)
    records = appointment_records(DAYS, feed.tags)
    assert decoded("appointments", appointment_messages(records)) == records
    assert decoded("stages", stage_messages(stage_events(DAYS))) == stage_events(DAYS)


def test_an_impinj_reader_leaves_its_will_in_plain_text():
    feed = reader_feed(DAYS[:1], Faults.only(short_outages=1), heartbeat_seconds=None)
    messages = list(reader_messages(CLINIC, feed.signals))
    assert [message.payload for message in messages] == [b"connection lost", b"connected"]
