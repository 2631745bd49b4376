import random
from datetime import UTC, date, datetime, timedelta

from clinicloop.advice.recommending import stored_bookings
from clinicloop.visits.bookings import current_bookings
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment


def test_kept_bookings_equal_those_read_afresh_after_any_change(clinic):
    draw, first, last = random.Random(1), date(2026, 3, 2), date(2026, 3, 8)
    began, counts = datetime(2026, 2, 1, tzinfo=UTC), set()
    for step in range(30):
        start = datetime(2026, 3, 1, tzinfo=UTC) + timedelta(hours=draw.randrange(240))
        status = draw.choice(["booked", "booked", "booked", "cancelled", "noshow"])
        stamp = began + timedelta(minutes=step)
        record = Appointment(draw.choice("ABCD"), start, status, updated_at=stamp)
        store_records(clinic.warehouse, [record])
        kept = [each.start for each in stored_bookings(clinic, "main", first, last)]
        assert kept == [each.start for each in current_bookings(clinic, "main", first, last)]
        counts.add(len(kept))
    assert len(counts) > 2
