import tracemalloc
from itertools import pairwise

import hl7
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.hl7.mllp import Frame, FrameSplitter, acknowledgement

LIMIT = 50
HEADER = "MSH|^~\\&|EPIC|NORTH|LOOP|CLINIC|202603020900||SIU^S12^SIU_S12|77|T|2.5.1"


def answer(message, verdict="AA", reason=""):
    framed = acknowledgement(message.encode("latin-1"), verdict, reason)
    assert (framed[:1], framed[-3:]) == (b"\x0b", b"\r\x1c\r")
    return hl7.parse(framed[1:-2].decode("latin-1"))


@given(
    st.lists(st.sampled_from([0, 1, LIMIT - 1, LIMIT, LIMIT + 1, LIMIT + 3, 400]), max_size=6),
    st.sampled_from([b"\r", b"\r\n", b"\n", b""]),
    st.data(),
)
def test_frames_are_the_same_wherever_the_stream_is_cut(sizes, line_end, data):
    stream = b"".join(b"\x0b" + b"x" * size + b"\x1c" + line_end for size in sizes)
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)))))
    splitter = FrameSplitter(LIMIT)
    pieces = (stream[start:end] for start, end in pairwise([0, *cuts, len(stream)]))
    frames = [frame for piece in pieces for frame in splitter.feed(piece)]
    assert [None if frame.oversized else len(frame.payload) for frame in frames] == [
        size if size <= LIMIT else None for size in sizes
    ]
    assert not splitter.inside_frame


@pytest.mark.parametrize("before", [b"", b"\x0b", b"noise\0\x0b", b"\x0bMSH|cut sho\x0b"])
def test_what_comes_before_a_message_is_dropped(before):
    assert FrameSplitter(LIMIT).feed(before + b"MSH|a\x0bb\x1c\r") == [Frame(b"MSH|a\x0bb")]


def test_an_endless_frame_is_refused_at_once_and_never_held():
    splitter = FrameSplitter(LIMIT)
    tracemalloc.start()
    counts = [len(splitter.feed(b"x" * 65536)) for _ in range(200)]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert counts == [1] + [0] * 199
    assert peak < 1_000_000


def test_an_answer_goes_back_to_its_sender_and_names_its_message():
    ack = answer(f"{HEADER}\rPID|1||123||DOE^JANE")
    header = [str(ack.segment("MSH")[number]) for number in (3, 4, 5, 6, 9, 11, 12)]
    assert header == ["LOOP", "CLINIC", "EPIC", "NORTH", "ACK^S12^ACK", "T", "2.5.1"]
    assert [str(segment) for segment in ack[1:]] == ["MSA|AA|77"]


def test_a_reason_stands_where_the_version_has_it_and_breaks_no_field():
    new, old = (
        answer(header, "AE", "a|b^c\r\x1cMSA é") for header in (HEADER, HEADER[:-5] + "2.3")
    )
    assert new["MSA.3"] == new["ERR.8"] == old["MSA.3"] == "a b c  MSA ?"
    assert (str(old.segment("MSH")[9]), len(old)) == ("ACK^S12", 2)


def test_an_answer_keeps_the_senders_separators_and_character_set():
    message = f"{HEADER}||||||8859/1".replace("|", "#").replace("NORTH", "SÜD")
    ack = answer(f"FHS#^~\\&\r{message}\n", "AE", "a#b")
    assert (ack["MSH.6"], ack["MSH.18"], ack["MSA.2"], ack["MSA.3"]) == (
        "SÜD",
        "8859/1",
        "77",
        "a b",
    )


@given(st.sampled_from([b"", b"MSH|", b"MSH|^~\\&|"]), st.binary(max_size=60))
def test_any_bytes_get_one_framed_answer(start, noise):
    (frame,) = FrameSplitter(500).feed(start + noise.replace(b"\x1c", b"") + b"\x1c")
    (ack,) = FrameSplitter(500).feed(acknowledgement(frame.payload, "AE", "bad"))
    assert ack.payload.startswith(b"MSH")
    assert b"\rMSA" in ack.payload
