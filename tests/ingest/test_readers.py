import base64
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.records import RADIO, ReaderSignal, Reject, TagRead
from ingest.values.tags import normalise_tag
from tests.ingest.decoding import RECEIVED, decode, decode_one, utc

TAG = "E28011FBFFBF02AB00C00001"
WHEN = "2026-03-02T15:14:05.120Z"
READ = TagRead("hall", 2, TAG, utc("2026-03-02 15:14:05.120"), -58.0)
HEARTBEAT = {"component": "RG", "data": {"system": {}}, "timestamp": WHEN, "type": "heartbeat"}


def zebra(timestamp="2026-03-02T09:14:05.120-0600", **data):
    data = {"antenna": 2, "eventNum": 731, "idHex": TAG.lower(), "peakRssi": -58} | data
    return {"data": data, "timestamp": timestamp, "type": "INVENTORY"}


def impinj(**read):
    return {"timestamp": WHEN, "eventType": "tagInventory", "tagInventoryEvent": read}


def read(payload, topic="clinic/reads/hall"):
    return decode_one(payload, "reads", topic)


@pytest.mark.parametrize(
    "payload",
    [
        zebra(),
        [zebra()],
        zebra("2026-03-02T15:14:05.120+0000"),
        zebra(eventNum=1),
        impinj(epc="4oAR-_-_AqsAwAAB", antennaPort=2, peakRssiCdbm=-5800),
        impinj(epcHex=TAG, antennaPort=2, peakRssiCdbm=-5800) | {"hostname": "impinj-14"},
        {"tag": TAG, "antenna": 2, "time": WHEN, "rssi": -58},
        {"Tag": f"0x{TAG.lower()}", "Antenna": "2", "Time": 1772464445120, "RSSI": "-58"},
    ],
)
def test_every_format_gives_the_same_read(payload):
    assert read(payload) == READ


def test_simple_mode_has_no_antenna_or_strength():
    simple = {"data": {"idHex": TAG.lower()}, "timestamp": WHEN, "type": "SIMPLE"}
    assert read(simple) == READ._replace(antenna=0, rssi=None)


def test_older_impinj_firmware_has_no_event_type_and_time_is_cut_to_microseconds():
    event = {"timestamp": "2026-03-02T15:14:05.120483917Z", "tagInventoryEvent": {"epcHex": TAG}}
    assert read(event) == TagRead("hall", 0, TAG, utc("2026-03-02 15:14:05.120483"))


def test_impinj_strength_is_in_hundredths_and_last_seen_stands_in_for_the_timestamp():
    event = {"tagInventoryEvent": {"epcHex": TAG, "peakRssiCdbm": -5850, "lastSeenTime": WHEN}}
    assert read(event) == READ._replace(antenna=0, rssi=-58.5)


@given(st.binary(min_size=4, max_size=62), st.booleans())
def test_both_vendors_spell_any_tag_alike(epc, padded):
    text = base64.urlsafe_b64encode(epc).decode()
    tag = read(impinj(epc=text if padded else text.rstrip("="))).tag
    assert tag == read(zebra(idHex=epc.hex())).tag == epc.hex().upper()
    assert normalise_tag(epc.hex(":")) == normalise_tag(epc.hex(" ")) == tag


def test_the_topic_names_the_reader_unless_a_gateway_does():
    assert read(zebra(), "clinic/reads/annex").reader == "annex"
    assert read({"reader": "door", "tag": TAG, "time": WHEN}).reader == "door"


@pytest.mark.parametrize("year", [1970, 2000])
def test_a_restarted_clock_is_kept_as_it_reads(year):
    time = read(zebra(f"{year}-01-01T00:00:07.000+0000")).time
    assert time == datetime(year, 1, 1, 0, 0, 7, tzinfo=UTC)


def test_heartbeats_and_bad_items_share_an_array_with_reads():
    good, beat, bad = decode([zebra(), HEARTBEAT, zebra("soon")], "reads")
    assert (good, beat) == (READ, ReaderSignal("hall", "heartbeat", READ.time))
    assert bad.reason.startswith("timestamp 'soon' is not a date")


@pytest.mark.parametrize("with_type", [True, False])
@pytest.mark.parametrize(
    ("name", "kind", "antenna"),
    [
        ("inventoryStatus", "heartbeat", 0),
        ("antennaConnected", "antenna_up", 3),
        ("antennaDisconnected", "antenna_down", 3),
    ],
)
def test_impinj_status_events_are_signals(name, kind, antenna, with_type):
    event = {"timestamp": WHEN, f"{name}Event": {"antennaPort": 3}}
    signal = read(event | ({"eventType": name} if with_type else {}))
    assert signal == ReaderSignal("hall", kind, READ.time, antenna=antenna)


def radio(**control):
    return HEARTBEAT | {"data": {"radio_control": control}}


PORTS = {"1": "connected", "2": "disconnected"}


@pytest.mark.parametrize(
    ("event", "working", "failed"),
    [
        (radio(radioActivity="active", antennas=PORTS, status="running"), RADIO | 0b10, 0b100),
        (radio(radioActivity="inactive", antennas=PORTS, status="running"), 0b10, RADIO | 0b100),
        (radio(radioActivitiy="INACTIVE"), 0, RADIO),
        (radio(radioActivity="active", radioConnection="disconnected"), 0, RADIO),
        (radio(radioActivity="active", antennas={"1": "disconnected"}), 0, RADIO | 0b10),
        (radio(radioActivity=["?"], antennas={"0": "connected", "99": "connected", "1": 5}), 0, 0),
        (radio(antennas="none"), 0, 0),
        ({"inventoryStatusEvent": {"inventoryStatus": "running"}}, RADIO, 0),
        ({"inventoryStatusEvent": {"inventoryStatus": "idle"}}, 0, RADIO),
        ({"inventoryStatusEvent": {"status": "armed"}}, 0, RADIO),
        ({"inventoryTerminatedEvent": {}}, 0, RADIO),
        ({"antennaActivationEvent": {"antennaPort": 3}}, RADIO, 0),
    ],
)
def test_a_status_message_says_which_parts_work(event, working, failed):
    expected = ReaderSignal("hall", "heartbeat", READ.time, working=working, failed=failed)
    assert read(event | {"timestamp": WHEN}) == expected


def test_an_overflow_spans_the_reads_that_were_lost():
    lost = {"firstEventTimestamp": "2026-03-02T15:00:00Z", "lastEventTimestamp": WHEN}
    signal = read({"timestamp": "2026-03-02T16:00:00Z", "overflowEvent": lost})
    assert signal == ReaderSignal("hall", "overflow", utc("2026-03-02 15:00"), READ.time)


@pytest.mark.parametrize(
    ("payload", "kind"),
    [
        ("connected", "connected"),
        ("connection lost", "disconnected"),
        ({"status": "heartbeat"}, "heartbeat"),
    ],
)
def test_a_signal_with_no_time_is_stamped_on_arrival(payload, kind):
    assert read(payload) == ReaderSignal("hall", kind, RECEIVED)


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (impinj(antennaPort=1), "epc is missing; enable epc or epcHex"),
        (impinj(epc="4oAR!!AqsA"), "is not base64url"),
        (zebra(antenna=10**30), "antenna 1e+30 is not between"),
        (zebra(antenna=1.5), "not a whole number"),
        (zebra("2026-03-02"), "has no time of day"),
        ({"temperature": 21}, "no Zebra or Impinj event"),
    ],
)
def test_a_bad_read_names_its_fault(payload, reason):
    reject = read(payload)
    assert isinstance(reject, Reject)
    assert reason in reject.reason
