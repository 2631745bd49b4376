"""The overview's processor time by providers and history: python -m benchmarks.overview"""

import tempfile
import time
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

from benchmarks.full_clinics import make_home
from benchmarks.reporting import Row, show, start
from clinicloop.clinic import Clinic
from clinicloop.dashboard.overview import overview_view
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.tables.visits import visits
from clinicloop.warehouse.visits.rows import replace_visits, select_visits

COSTS = ("Providers", "Weeks of history", "First view, core-seconds", "Later views")


def repeat_last_week(clinic: Clinic, weeks: range) -> None:
    """Copies of its visits, so many weeks earlier: far quicker than importing years of records."""
    last = clinic.settings.today() - timedelta(days=1)
    found = select_visits(clinic.warehouse, visits.c.keys(), None, last - timedelta(days=6), last)
    week = [row._asdict() for row in found]
    for back in weeks:
        rows = [
            {k: v - timedelta(weeks=back) if isinstance(v, date) else v for k, v in row.items()}
            for row in week
        ]
        with clinic.warehouse.write() as connection:
            replace_visits(connection, list({row["day"] for row in rows}), rows)


def core_seconds(clinic: Clinic) -> float:
    began = time.process_time()
    assert overview_view(clinic, next(iter(clinic.settings.calendars)), {})["known"]
    return time.process_time() - began


def measure(sizes: tuple[int, ...]) -> Iterator[Row]:
    for providers in sizes:
        with tempfile.TemporaryDirectory() as folder:
            home = Path(folder) / "home"
            make_home(home, calendars=providers, weeks=1)
            for weeks in (range(1, 26), range(26, 156)):
                with Clinic.open(home) as clinic:
                    refresh_visits(clinic)
                    repeat_last_week(clinic, weeks)
                    first, again = core_seconds(clinic), core_seconds(clinic)
                yield (
                    str(providers),
                    str(weeks.stop),
                    f"{first:.{1 if first >= 1 else 2}f}",
                    f"{again:.2f}",
                )


def main() -> None:
    run = start()
    show(COSTS, measure((1,) if run.short else (1, 40)))


if __name__ == "__main__":
    main()
