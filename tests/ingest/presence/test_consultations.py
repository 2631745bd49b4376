import numpy as np
import pytest

from tests.ingest.presence.wards import (
    DOCTOR,
    OPENS,
    Ward,
    heard,
    measured_and_true,
    presence,
    signal,
    site,
)


def visit(tag, start, end, room="a", every=2.0):
    return [
        heard(tag, "wait", start - 8, start, every),
        heard(tag, room, start, end, every),
        heard(tag, "out", end, end + 0.5, every),
    ]


def lengths(*arguments, **options):
    """Each episode's tag, minutes with the doctor, and whether they are censored."""
    return [
        (episode.tag, round(length.seconds / 60, 1), length.censored)
        for episode in presence(*arguments, **options).episodes
        for length in episode.with_staff.values()
    ]


@pytest.mark.parametrize(
    "ward",
    [
        Ward(1),
        Ward(15),
        Ward(5, "poisson"),
        Ward(2, "bursts"),
        Ward(5, wrong_db=None),
        Ward(5, wrong_db=0),
        Ward(3, also_next_door=0.9),
        Ward(4, antennas=4),
        Ward(5, doctor_sits=True),
        Ward(5, "poisson", weak=0.3),
        Ward(1, badges=24, every_in_rooms=15),
        Ward(2, badges=24, zones=("a", "b", "out"), wrong_db=None),
        Ward(2, badges=24, zones=("a", "b", "out"), wrong_db=None, staff=False),
    ],
    ids=range(13),
)
def test_lengths_meet_the_target_on_other_streams(ward):
    measured, true = measured_and_true(ward, range(100, 103))
    assert np.mean(abs(measured - true) <= 1) >= 0.95
    assert np.nanmean(measured) == pytest.approx(true.mean(), rel=0.02)


def test_time_outside_the_room_is_left_out():
    doctor = [heard(DOCTOR, "a", 2, 6), heard(DOCTOR, "a", 9, 14)]
    assert lengths([*visit("P", 0, 15), *doctor]) == [("P", 9, False)]


def test_a_short_break_between_two_patients_in_one_room_counts_for_neither():
    doctor = [heard(DOCTOR, "a", 1, 10), heard(DOCTOR, "a", 14, 20)]
    reads = [*visit("P", 0, 11), *visit("Q", 12.5, 21), *doctor]
    assert lengths(reads) == [("P", 9, False), ("Q", 6, False)]


def test_a_silence_of_the_whole_room_is_no_step_outside():
    reads = [heard(tag, "a", *part) for tag in ("P", DOCTOR) for part in ((0, 5), (8, 14))]
    assert lengths([*reads, heard("P", "out", 14, 15)]) == [("P", 14, False)]


def test_a_patient_shadowed_for_long_is_still_with_the_doctor():
    patient = [heard("P", "a", 0, 4), heard("P", "a", 12, 16), heard("P", "out", 16, 17)]
    assert lengths([*patient, heard(DOCTOR, "a", 1, 15)]) == [("P", 14, False)]


def test_a_badge_read_seldom_takes_the_doctors_times():
    reads = [*visit("P", 0, 12, every=50), heard(DOCTOR, "a", 0, 12)]
    assert lengths(reads) == [("P", 12, False)]


CUT_OFF = [heard("P", "wait", -5, 0), heard("P", "a", 0, 7), heard(DOCTOR, "a", 1, 7)]


@pytest.mark.parametrize(
    "trouble",
    [
        {},
        {"signals": [signal("a", "heartbeat", [*range(-30, 8), *range(40, 60)])]},
        {"signals": [signal("a", "disconnected", 7.1), signal("a", "connected", 30)]},
        {"signals": [signal("a", "heartbeat", range(-30, 60)), signal("a", "antenna_down", 7, 1)]},
        {"losses": {"a": [(OPENS + 420, OPENS + 900)]}},
        {"losses": {"": [(OPENS + 420, OPENS + 900)]}},
    ],
    ids=["silence", "heartbeats stop", "will", "antenna", "overflow", "broker"],
)
def test_an_end_that_was_not_seen_is_censored(trouble):
    assert lengths(CUT_OFF, **trouble) == [("P", 6, True)]


@pytest.mark.parametrize("neighbour", ["b", "out"])
@pytest.mark.parametrize("signals", [[], [signal("a", "disconnected", 7.1)]])
def test_being_overheard_next_door_is_not_being_seen_to_leave(neighbour, signals):
    overheard = [heard(tag, neighbour, 1, 15, every=47) for tag in ("P", DOCTOR)]
    reads = [each.assign(rssi=np.nan) for each in (*CUT_OFF, *overheard)]
    assert lengths(reads, signals) == [("P", 6, True)]


def test_heartbeats_show_that_silence_was_leaving():
    assert lengths(CUT_OFF, [signal("a", "heartbeat", range(-30, 60))]) == [("P", 6, False)]


def test_a_readers_other_antenna_shows_that_silence_was_leaving():
    shared = site(["a", "b"])._replace(antennas={("a", 1): "a", ("a", 2): "b"})
    next_door = heard("Q", "a", 20, 30).assign(antenna=2)
    assert lengths(CUT_OFF[1:], where=shared) == [("P", 6, True)]
    assert lengths([*CUT_OFF[1:], next_door], where=shared) == [("P", 6, False)]


def test_a_patient_who_reaches_the_exit_much_later_gives_an_outage_away():
    earlier = [*visit("Q", -40, -30), *visit("R", -25, -10), *visit("S", 18, 30)]
    reads = [*earlier, *CUT_OFF, heard("P", "out", 15, 15.5)]
    assert lengths(reads) == [("P", 6, True)]
    assert presence(reads).zones["a"].down


def test_a_start_that_was_not_seen_is_censored():
    reads = [heard("P", "a", 5, 12), heard("P", "out", 12, 13), heard(DOCTOR, "a", 5, 12)]
    assert lengths(reads, losses={"a": [(OPENS - 600, OPENS + 300)]}) == [("P", 7, True)]


def test_a_badge_left_in_the_room_gets_no_later_patients_time():
    left = [heard("P", "wait", -5, 0), heard("P", "a", 0, 200)]
    doctor = [heard(DOCTOR, "a", *part) for part in ((1, 11), (21, 29), (41, 47))]
    reads = [*left, *visit("Q", 20, 30), *visit("R", 40, 48), *doctor]
    assert lengths(reads) == [("P", 10, False), ("Q", 8, False), ("R", 6, False)]
    assert [bool(episode.in_room) for episode in presence(reads).episodes] == [False, True, True]


def test_a_badge_left_with_a_doctor_who_stays_has_no_length():
    reads = [heard("P", "a", 0, 200), *visit("Q", 20, 30), heard(DOCTOR, "a", -5, 60)]
    assert lengths(reads) == [("Q", 10, False)]


def test_a_badge_in_the_drop_box_is_fresh_when_it_is_handed_out_again():
    reads = [*visit("P", 0, 10), heard("P", "out", 10.5, 25), *visit("P", 35, 45)]
    episodes = presence(reads).episodes
    assert [(round(each.in_room.seconds / 60), each.fresh) for each in episodes] == [
        (10, False),
        (10, True),
    ]


def test_a_badge_that_went_home_makes_no_visit_when_it_is_brought_back():
    back = [heard("P", "out", 300, 300.5), heard("P", "desk", 300.5, 302)]
    (episode,) = presence([*visit("P", 0, 10), *back]).episodes
    assert round(episode.in_room.seconds / 60) == 10


@pytest.mark.parametrize("zone", ["desk", "wait", "out"])
def test_a_badge_that_lies_by_an_antenna_all_day_makes_no_visit(zone):
    assert presence([heard("P", zone, -60, 480, every=20)]).episodes == []


def test_time_in_the_room_overstates_time_with_the_doctor():
    (episode,) = presence([*visit("P", 0, 15), heard(DOCTOR, "a", 6, 14)]).episodes
    lengths = episode.in_room, episode.with_staff["main"]
    assert [round(length.seconds / 60) for length in lengths] == [15, 8]


def test_a_badge_that_calls_on_every_patient_is_no_patient():
    reads = []
    for number, tag in enumerate("PQRS"):
        start, room = 15 * number, "ab"[number % 2]
        reads += [*visit(tag, start, start + 12, room), heard(DOCTOR, room, start + 2, start + 11)]
    found = presence(reads, where=site(staff=False))
    assert [(each.tag, round(each.in_room.seconds / 60)) for each in found.episodes] == [
        (tag, 12) for tag in "PQRS"
    ]
    assert found.unexplained == 4 * 9 * 30
