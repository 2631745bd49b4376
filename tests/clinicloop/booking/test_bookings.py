import pickle
from datetime import datetime

import pytest

from clinicloop.booking.bookings import held_bookings
from clinicloop.client import Booking

ASKED, START = datetime(2026, 3, 2, 10), datetime(2026, 3, 9, 8)


def test_a_booking_still_unpacks_into_three():
    start, complaint, channel = booking = Booking(ASKED, "cough", requested_at=ASKED)
    assert (start, complaint, channel, booking.requested_at) == (ASKED, "cough", "advance", ASKED)


def test_a_booking_keeps_its_calendar_when_changed_or_compared():
    booking = Booking(START, "cough", requested_at=ASKED, calendar="aster")
    changed, elsewhere = booking._replace(complaint="injury"), booking._replace(calendar="birch")
    assert (changed.complaint, changed.requested_at, changed.calendar) == ("injury", ASKED, "aster")
    assert booking != elsewhere
    assert booking != booking._replace(requested_at=None)
    assert len({booking, elsewhere, pickle.loads(pickle.dumps(booking))}) == 2
    assert booking in {(START, "cough", "advance")}
    one, other = held_bookings([booking, elsewhere])
    assert (one.requested_at, one.calendar) == (ASKED, "aster")
    assert one != other == one._replace(calendar="birch")


@pytest.mark.parametrize(
    ("statuses", "held"),
    [
        (["cancelled", "canceled", "Cancelled", "DNA", "No Show", "declined", "LWBS"], 0),
        (["booked", "Confirmed", "checked-in", None, "", "pencilled in"], 6),
    ],
)
def test_a_status_is_spelt_as_in_a_record(statuses, held):
    assert len(held_bookings({"start": START, "status": each} for each in statuses)) == held
