"""The processor time of earlier-day offers, by bookings: python -m benchmarks.offers"""

import tempfile
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.full_clinics import COMPLAINTS, make_home
from benchmarks.reporting import Aside, Row, Table, start
from clinicloop.advice.offers import FARTHEST_DAYS, earlier_offers
from clinicloop.clinic import Clinic
from clinicloop.common.dates import time_of_minute
from clinicloop.pipeline.night import run_night
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment

BOOKED_A_DAY = 26
MOST_DAYS_LATE = 60
COSTS = Table("offers", ("Bookings", "Offers", "Core-seconds", "Against the first"), timed=True)


def diary(clinic: Clinic, calendar: str, now: datetime) -> Iterator[Appointment]:
    """Every patient wanted an earlier day, and every day has room, which is the most work."""
    settings, random, today = clinic.settings, np.random.default_rng(0), now.date()
    shares = [share for share, *_ in COMPLAINTS.values()]
    for day in settings.open_days(calendar, today + timedelta(1), today + timedelta(FARTHEST_DAYS)):
        starts = [m for span in settings.sessions(calendar, day) for m in range(*span, 15)]
        for minute in random.choice(starts, BOOKED_A_DAY, replace=False).tolist():
            yield Appointment(
                f"{day}-{minute}",
                datetime.combine(day, time_of_minute(minute), settings.zone),
                "booked",
                calendar,
                str(random.choice(list(COMPLAINTS), p=shares)),
                requested_at=now - timedelta(int(random.integers(1, 20))),
                wanted_from=day - timedelta(int(random.integers(1, MOST_DAYS_LATE))),
            )


def measure(sizes: tuple[int, ...]) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        settings = "solver = { effort = 0.02 }"
        (calendar,) = make_home(Path(folder), calendars=1, weeks=6, settings=settings)
        with Clinic.open(Path(folder)) as clinic:
            today = clinic.settings.today()
            run_night(clinic, today - timedelta(1))
            now = datetime.combine(today, time_of_minute(20 * 60), clinic.settings.zone)
            records, seconds = list(diary(clinic, calendar, now)), []
            store_records(clinic.warehouse, records[: 10 * BOOKED_A_DAY])
            earlier_offers(clinic, calendar, now)  # loads the policies and the kernels
            for size in sizes:
                store_records(clinic.warehouse, records[:size])
                began = time.process_time()
                offers = earlier_offers(clinic, calendar, now)
                seconds.append(time.process_time() - began)
                yield (
                    *(f"{size:,}", f"{len(offers):,}", f"{seconds[-1]:.2f}"),
                    f"{seconds[-1] / seconds[0]:.1f} times",
                    Aside("target: 2 s for 6,000, in proportion"),
                )


def main() -> None:
    run = start()
    run.write(COSTS, measure((300,) if run.short else (1_500, 6_000)))


if __name__ == "__main__":
    main()
