import tracemalloc
from contextlib import suppress
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.properties import VariableByteIntegers

from ingest.mqtt.broker_socket import PacketSplitter

LIMIT = 5000
PING_RESPONSE = b"\xd0\x00"


def packet(topic, payload, packet_id, properties):
    """A PUBLISH; `properties` is None in MQTT 3.1.1."""
    body = len(topic.encode()).to_bytes(2) + topic.encode()
    if packet_id:
        body += packet_id.to_bytes(2)
    if properties is not None:
        body += VariableByteIntegers.encode(len(properties)) + properties
    body += payload
    return bytes([0x32 if packet_id else 0x30]) + VariableByteIntegers.encode(len(body)) + body


@given(
    st.lists(
        st.tuples(
            st.text(min_size=1, max_size=5),
            st.sampled_from([0, 1, 127, LIMIT, LIMIT + 1, 200_000]),
            st.integers(0, 65535),
        ),
        max_size=6,
    ),
    st.none() | st.binary(max_size=200),
    st.data(),
)
def test_messages_are_the_same_wherever_the_stream_is_cut(sent, properties, data):
    stream = b"".join(
        packet(topic, b"0" * size, packet_id, properties) + PING_RESPONSE
        for topic, size, packet_id in sent
    )
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)))))
    splitter = PacketSplitter(version_5=properties is not None, largest_payload=LIMIT)

    for start, end in pairwise([0, *cuts, len(stream)]):
        splitter.feed(stream[start:end])

    assert [(each.topic, each.size, each.packet_id) for each in splitter.messages] == sent
    for message in splitter.messages:
        assert (message.payload == b"0" * message.size) == (message.size <= LIMIT)
    assert splitter.other_packets == PING_RESPONSE * len(sent)


@given(st.binary(max_size=40), st.booleans())
def test_other_bytes_raise_only_value_error_and_invent_nothing(noise, version_5):
    splitter = PacketSplitter(version_5=version_5, largest_payload=LIMIT)
    with suppress(ValueError):
        splitter.feed(b"\x32" + noise)
    assert all(message.payload in noise for message in splitter.messages)


def test_an_enormous_payload_is_never_held():
    stream = packet("t", bytes(20_000_000), 1, None) + packet("t", b"next", 2, None)
    splitter = PacketSplitter(version_5=False, largest_payload=LIMIT)
    tracemalloc.start()
    for start in range(0, len(stream), 65536):
        splitter.feed(stream[start : start + 65536])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert [message.size for message in splitter.messages] == [20_000_000, 4]
    assert peak < 1_000_000
