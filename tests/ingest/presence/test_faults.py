"""A reader that is heard, but says that it does not read."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.presence.site import Site, Zone
from ingest.presence.spans import covers, within
from ingest.records import RADIO
from tests.ingest.presence.wards import OPENS, heard, once, presence, signal

ONE, TWO, UNUSED = 1 << 1, 1 << 2, 1 << 3 | 1 << 4
ROOM, EXIT = Zone("exam_room"), Zone("exit")
NAMED = Site({"room": ROOM, "out": EXIT}, {("a", 1): "room", ("a", 2): "out"}, {})
WHOLE = Site({"room": ROOM}, {("a", None): "room"}, {})
REST = Site({"room": ROOM, "out": EXIT}, {("a", None): "room", ("a", 2): "out"}, {})
NO_READS = [heard("P", "a", 0, 0)]


def beats(minutes, lost=0):
    working = (RADIO | ONE | TWO) & ~lost
    return signal("a", "heartbeat", minutes, working=working, failed=UNUSED | lost)


def down(found, zone="room"):
    spans = within(found.zones[zone].down, OPENS, OPENS + 3600)
    return [(round((start - OPENS) / 60), round((end - OPENS) / 60)) for start, end in spans]


@pytest.mark.parametrize("where", [NAMED, WHOLE, REST])
def test_unused_ports_are_no_fault(where):
    found = presence(NO_READS, [beats(range(61))], where)
    assert down(found) == []
    assert found.zones["room"].up == [(OPENS, OPENS + 3600)]


@pytest.mark.parametrize("where", [NAMED, WHOLE, REST])
@pytest.mark.parametrize("lost", [RADIO, ONE])
def test_a_fault_that_a_heartbeat_finds_began_after_the_last_good_one(where, lost):
    signals = [beats(range(20)), beats(range(20, 40), lost), beats(range(40, 61))]
    found = presence(NO_READS, signals, where)
    assert down(found) == [(19, 40)]
    assert len(found.readers["a"]) == (2 if lost == RADIO else 1)
    if "out" in where.zones:
        assert down(found, "out") == ([(19, 40)] if lost == RADIO else [])


@pytest.mark.parametrize(("where", "deaf"), [(NAMED, True), (REST, True), (WHOLE, False)])
def test_a_port_that_was_never_connected_counts_if_the_zone_needs_it(where, deaf):
    found = presence(NO_READS, [beats(range(61), ONE)], where)
    assert down(found) == [(0, 60)] * deaf


def test_a_message_that_says_nothing_of_the_radio_does_not_end_its_stop():
    signals = [
        signal("a", "heartbeat", 10, failed=RADIO),
        signal("a", "heartbeat", 20),
        signal("a", "connected", 25),
        signal("a", "heartbeat", 50, working=RADIO),
    ]
    assert down(presence(NO_READS, signals, WHOLE)) == [(10, 50)]


def test_a_read_ends_a_stop_unless_it_only_trails_it():
    reads = [once("P", "a", 10.02), heard("Q", "a", 30, 40)]
    assert down(presence(reads, [signal("a", "heartbeat", 10, failed=RADIO)], WHOLE)) == [(10, 30)]


def test_the_pauses_between_rounds_of_reading_are_no_outage():
    rounds = np.arange(0, 60, 0.5)
    signals = [
        signal("a", "heartbeat", rounds, working=RADIO),
        signal("a", "heartbeat", rounds[:-1] + 0.4, failed=RADIO),
    ]
    assert down(presence(NO_READS, signals, WHOLE)) == []


def test_signals_that_say_nothing_of_the_parts_count_as_ever():
    plain = signal("a", "heartbeat", range(61)).drop(columns=["working", "failed"])
    assert presence(NO_READS, [plain], WHOLE).zones["room"].up == [(OPENS, OPENS + 3600)]


@given(st.lists(st.sampled_from([0, 0, RADIO, ONE, TWO]), min_size=7, max_size=15), st.randoms())
def test_a_room_is_up_exactly_between_good_heartbeats_in_any_order(states, random):
    signals = [beats(minute, lost) for minute, lost in enumerate(states)]
    random.shuffle(signals)
    up = presence(NO_READS, [pd.concat(signals)], NAMED).zones["room"].up
    for minute in range(len(states) - 1):
        good = not (states[minute] | states[minute + 1]) & (RADIO | ONE)
        assert covers(up, OPENS + 60 * minute + 30, OPENS + 60 * minute + 30) == good
