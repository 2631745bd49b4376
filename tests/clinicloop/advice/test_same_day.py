"""Same-day advice starts from the day as it stands."""

from datetime import UTC, datetime, time, timedelta

import pytest

from clinicloop.advice.openings import openings
from clinicloop.advice.recommending import advise, stored_bookings
from clinicloop.pipeline.night import run_night
from clinicloop.warehouse.holds import Hold, add_hold
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment, StageEvent
from tests.clinicloop.conftest import FIRST, THROUGH, days_later, sqlite_only
from tests.clinicloop.histories import QUICK_CLINIC, history

WEDNESDAY = days_later(5)  # open from 08:00 to 11:00

pytestmark = [sqlite_only, pytest.mark.slow]


class Morning:
    def __init__(self, clinic):
        self.clinic = clinic

    def at(self, clock):
        return datetime.combine(WEDNESDAY, time.fromisoformat(clock), self.clinic.settings.zone)

    def book(self, start, complaint="cough", **stages):
        asked, name = self.at(start) - timedelta(days=3), f"{start}-{complaint}"
        record = Appointment(
            name, self.at(start), "booked", complaint=complaint, requested_at=asked
        )
        events = [StageEvent(stage, self.at(clock), name) for stage, clock in stages.items()]
        store_records(self.clinic.warehouse, [record, *events])

    def ask(self, clock, channel="walk_in", *, live=True):
        held = {"main": stored_bookings(self.clinic, "main", WEDNESDAY, WEDNESDAY)}
        asked = {"complaint": "cough", "channel": channel, "requested_at": self.at(clock)}
        bookings = None if live else held
        return advise(self.clinic, "main", WEDNESDAY, WEDNESDAY, bookings=bookings, **asked).answer


@pytest.fixture
def morning(published):
    return Morning(published)


def test_behind_time_a_walk_in_is_told_the_true_wait(morning):
    morning.book("08:00", check_in="07:55", consult_start="08:00", consult_end="08:53")
    morning.book("08:15", check_in="08:10", consult_start="08:54")
    morning.book("08:30", check_in="08:25")
    morning.book("08:45", check_in="08:40")
    live, blind = morning.ask("08:55"), morning.ask("08:55", live=False)
    assert (live.live, blind.live, blind.slots[0].expected_start) == (True, False, None)
    assert "min behind" in live.note
    assert live.slots[0].start >= blind.slots[0].start
    assert live.slots[0].gain < blind.slots[0].gain
    # Three visits of 11 minutes are ahead, whichever slot is given.
    for slot in live.slots:
        assert morning.at("09:22") < slot.expected_start < morning.at("09:34")
        assert f"seen at about {slot.expected_start:%H:%M}, in " in slot.reason
    soonest = min(live.slots, key=lambda slot: slot.start)
    assert soonest.expected_wait_minutes == pytest.approx(27, abs=5)


def test_after_two_no_shows_the_gap_is_offered(morning):
    morning.book("08:00", check_in="07:55", consult_start="08:00", consult_end="08:12")
    morning.book("08:15", "injury")
    morning.book("08:15")
    for start in ("09:00", "09:15", "09:30"):
        morning.book(start)
    live, blind = morning.ask("08:40"), morning.ask("08:40", live=False)
    best = live.slots[0]
    assert (best.start, best.recommended) == (morning.at("08:45"), True)
    assert best.expected_wait_minutes < 2
    assert "at about 08:45, in 5 min" in best.reason  # this clinic never starts early
    assert "on time" in live.note
    assert best.gain > next(slot.gain for slot in blind.slots if slot.start == best.start)


def test_openings_follow_the_live_day_and_count_its_holds(morning):
    def gains():
        asked = {"complaints": ["cough"], "at": morning.at("08:50")}
        listed = openings(morning.clinic, WEDNESDAY, **asked).openings
        return {f"{each['start']:%H:%M}": each["gain"] for each in listed}

    morning.book("09:00")
    blind = gains()
    morning.book("09:00", check_in="08:30", consult_start="08:35", consult_end="08:48")
    live = gains()
    assert live["09:00"] == max(live.values()) > blind.get("09:00", 0)
    now = datetime.now(UTC)
    hold = Hold("H", "main", "injury", morning.at("09:00"), 30, now, now + timedelta(hours=1))
    with morning.clinic.warehouse.write() as connection:
        add_hold(connection, hold._replace(held_at=morning.at("08:49")))
    assert gains().get("09:00", 0) < live["09:00"] - 5


def test_a_patient_who_was_seen_early_frees_their_slot(morning):
    morning.book("09:00", check_in="08:30", consult_start="08:35", consult_end="08:48")
    best = morning.ask("08:50").slots[0]
    assert (best.start, "Free slot" in best.reason) == (morning.at("09:00"), True)


@pytest.mark.parametrize("heard", [{}, {"check_in": "07:55", "consult_start": "08:00"}])
def test_when_the_readers_are_silent_the_bookings_count_and_it_says_so(morning, heard):
    morning.book("08:00", **heard)
    for start in ("09:30", "09:45", "10:00", "10:15"):
        morning.book(start, "injury")
    silent, blind = morning.ask("10:20"), morning.ask("10:20", live=False)
    assert (silent.live, silent.slots) == (False, blind.slots)
    assert silent.slots[0].expected_wait_minutes > 5
    assert "rests on the bookings alone" in silent.note


def test_later_evidence_does_not_change_an_earlier_answer(morning):
    morning.book("08:00", check_in="07:55", consult_start="08:00")
    before = morning.ask("08:10", "call_in")
    morning.book("08:00", consult_end="08:50")
    assert morning.ask("08:10", "call_in") == before


def test_among_several_providers_the_note_names_the_one_whose_day_it_tells_of(open_clinic):
    hours = 'hours.wed = ["08:00-11:00"]'
    own = "".join(f'\n[calendars.{n}]\ndisplay_name = "Dr Bell {n}"\n{hours}' for n in "ab")
    clinic = open_clinic(QUICK_CLINIC + own)
    for name in "ab":
        past = history(clinic.settings, FIRST, THROUGH, calendar=name)
        store_records(clinic.warehouse, list(past))
    run_night(clinic, THROUGH, calendars=["a", "b"])
    asked = {"complaint": "cough", "requested_at": Morning(clinic).at("09:00")}
    note = advise(clinic, ["a", "b"], WEDNESDAY, WEDNESDAY, **asked).answer.note
    assert "Today's advice for Dr Bell " in note
