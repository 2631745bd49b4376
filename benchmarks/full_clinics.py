"""Homes with full working days and a simulated history, for timing the application."""

from datetime import timedelta
from pathlib import Path

from clinicloop.clinic import Clinic
from tests.clinicloop.histories import store_history

DAY = '["08:00-12:00", "13:00-17:00"]'
WEEK = ", ".join(f"{weekday} = {DAY}" for weekday in ("mon", "tue", "wed", "thu", "fri"))
# Share of requests, mean minutes and diagnosis.
COMPLAINTS = {
    "cough": (0.22, 11, "bronchitis"),
    "follow-up": (0.2, 9, "hypertension"),
    "back pain": (0.14, 16, "strain"),
    "rash": (0.12, 10, "eczema"),
    "injury": (0.1, 21, "sprain"),
    "check-up": (0.1, 25, "well"),
    "headache": (0.07, 15, "migraine"),
    "low mood": (0.05, 28, "depression"),
}


def make_home(
    home: Path, *, calendars: int, weeks: int, settings: str = "", is_tiny: bool = False
) -> list[str]:
    """Returns the calendars' names. Each has its own data, up to yesterday.

    A tiny one, for short runs, opens for three hours a day.
    """
    week = WEEK.replace(DAY, '["08:00-11:00"]') if is_tiny else WEEK
    per_day, slots = (12, 12) if is_tiny else (38, 36)
    names = [f"room{number}" for number in range(calendars)]
    tables = "".join(f"[calendars.{name}]\nhours = {{ {week} }}\n" for name in names)
    home.mkdir(parents=True, exist_ok=True)
    (home / "clinic.toml").write_text(f'timezone = "America/Denver"\n{settings}\n{tables}')
    with Clinic.open(home) as clinic:
        last = clinic.settings.today() - timedelta(days=1)
        first = last - timedelta(weeks=weeks)
        for name in names:
            store_history(
                clinic,
                first,
                last,
                calendar=name,
                per_day=per_day,
                complaints=COMPLAINTS,
                slots=slots,
            )
    return names
