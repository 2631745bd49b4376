import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest.presence.stays import find_tracks
from tests.ingest.presence.wards import OPENS, heard, once, presence, stays_of_trial


def stays(*reads):
    table = pd.concat(reads).rename(columns={"reader": "zone", "stamp": "time"})
    return [
        (stay.zone, round((stay.start - OPENS) / 60, 1), round((stay.end - OPENS) / 60, 1))
        for stay in find_tracks(table)["P"].stays
    ]


def test_each_real_trial_is_one_stay(reference):
    trials = pd.read_csv(reference / "data" / "rfid-reads-one-room.csv")
    assert trials["trial"].nunique() == 12
    for name, trial in trials.groupby("trial"):
        (episode,) = stays_of_trial(trial)
        assert episode.in_room.seconds == pytest.approx(trial["seconds"].max(), abs=30), name


def test_a_gap_is_not_a_departure():
    assert stays(heard("P", "a", 0, 3), heard("P", "a", 7, 9)) == [("a", 0, 9)]


@pytest.mark.parametrize("rssi", [(-55, -75), (np.nan, np.nan)])
def test_reads_from_next_door_are_not_moves(rssi):
    reads = heard("P", "a", 0, 10, rssi=rssi[0]), heard("P", "b", 0, 10, every=23, rssi=rssi[1])
    assert stays(*reads) == [("a", 0, 10)]


def test_a_fainter_antenna_loses_although_it_reads_more_often():
    assert stays(heard("P", "a", 0, 10, 3), heard("P", "b", 0, 10, 1, -75)) == [("a", 0, 10)]


def test_waiting_behind_the_wall_is_not_being_in_the_room():
    assert stays(heard("P", "a", 0, 20, 10, -76), heard("P", "a", 20, 30)) == [("a", 20, 30)]


def test_flapping_between_two_rooms_is_one_stay():
    reads = heard("P", "a", 0, 10)
    flips = np.random.default_rng(0).random(len(reads)) < 0.5
    reads.loc[flips & reads["stamp"].between(OPENS + 240, OPENS + 330), "reader"] = "b"
    assert stays(reads) == [("a", 0, 10)]


@pytest.mark.parametrize("minute", [13, 70])
def test_a_stray_read_lengthens_nothing(minute):
    assert stays(heard("P", "a", 0, 10), once("P", "a", minute)) == [("a", 0, 10)]


def test_reads_that_leak_from_a_place_with_no_antenna_lengthen_nothing():
    leaks = [once("P", "a", minute) for minute in (1, 1.2, 3, 3.6, 3.8, 4.4)]
    assert stays(*leaks, heard("P", "a", 5, 15)) == [("a", 5, 15)]


def test_a_room_whose_clock_runs_ahead_keeps_its_whole_stay():
    reads = heard("P", "a", 0.3, 10.3), heard("P", "b", 10, 20)
    assert stays(*reads) == [("a", 0.3, 10.3), ("b", 10, 20)]


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["P", "Q", "D0C"]),
            st.sampled_from(["a", "b", "wait", "desk", "out", "nowhere"]),
            st.integers(0, 40),
            st.sampled_from([0.02, 0.2, 1, 9]),
            st.sampled_from([0.5, 7, 90]),
            st.sampled_from([-50, -80, np.nan]),
        ),
        min_size=1,
        max_size=10,
        unique_by=lambda stay: stay[:2],
    )
)
def test_any_reads_give_possible_lengths_whatever_their_order(plan):
    reads = pd.concat(
        heard(tag, zone, start, start + minutes, every, rssi)
        for tag, zone, start, minutes, every, rssi in plan
    )
    found = presence([reads])
    assert found == presence([reads.sample(frac=1, random_state=0)])
    for episode in found.episodes:
        for length in filter(None, [episode.in_room, *episode.with_staff.values()]):
            assert 0 <= length.seconds <= length.end - length.start + 1e-6


def test_a_badges_next_holder_has_their_own_arrival_though_the_exit_went_unheard():
    way = [("wait", 0, 5), ("a", 5, 15), ("wait", 25, 30), ("b", 30, 40)]
    episodes = presence([heard("P", *stay) for stay in way]).episodes
    assert [round((episode.arrived - OPENS) / 60) for episode in episodes] == [0, 25]
