import pytest
from hypothesis import given
from hypothesis import strategies as st

from clinicloop.booking.layout import DayLayout, Timeline, clock


def test_a_lunch_break_is_closed_slots():
    layout = DayLayout.of_sessions([(480, 720), (780, 1020)], 15, 1)
    assert len(layout.slot_starts) == 36
    assert layout.closed_slots == (17, 18, 19, 20)
    assert clock(layout.slot_starts[20]) == "13:00"
    assert layout.tick_minutes == 5


def test_a_session_off_the_grid_starts_its_own():
    layout = DayLayout.of_sessions([(420, 720), (790, 900)], 50, 1)
    starts = [s for d, s in enumerate(layout.slot_starts, 1) if d not in layout.closed_slots]
    assert " ".join(map(clock, starts)) == "07:00 07:50 08:40 09:30 10:20 11:10 13:10 14:00"


@given(
    st.integers(5, 60),
    st.lists(st.tuples(st.integers(0, 200), st.integers(60, 200)), min_size=1, max_size=3),
)
def test_open_slots_lie_within_the_hours_and_map_back(slot_minutes, spans):
    sessions, end = [], 0
    for gap, length in spans:
        sessions.append((end + gap, end + gap + length))
        end += gap + length
    layout = DayLayout.of_sessions(sessions, slot_minutes, 1)
    for slot, start in enumerate(layout.slot_starts, 1):
        assert layout.slot_of(start) == slot
        assert layout.slots_begun(start) == slot - 1
        if slot not in layout.closed_slots:
            assert any(opens <= start <= closes - slot_minutes for opens, closes in sessions)


@pytest.mark.parametrize(("days_ahead", "step"), [(30, 12), (3, 12), (2, 37), (1, 75), (None, 25)])
def test_advance_requests_reach_later_steps_as_the_day_nears(days_ahead, step):
    timeline = Timeline(
        advance_steps=100,
        advance_requests=20,
        days_ahead=(0, 0.5, 0.25, 0.25),
        days_ahead_assumed=False,
    )
    assert timeline.advance_step(days_ahead, advance_bookings=5) == step
