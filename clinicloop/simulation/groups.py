"""A simulated group practice that books weeks ahead: its visit types, and its providers' weeks."""

from clinicloop.settings.calendars import CalendarSettings
from clinicloop.settings.hours import WEEKDAYS
from clinicloop.simulation.scenario import Complaint, Diagnosis, WindowShare

_MORNING, _AFTERNOON = "08:00-12:00", "13:00-17:00"
_SESSIONS = {"D": (_MORNING, _AFTERNOON), "M": (_MORNING,), "A": (_AFTERNOON,), "-": ()}

GROUP_PRACTICE = (
    Complaint(
        "follow-up", 0.36, 0.16, 7,
        (WindowShare(0.3, 14, 28), WindowShare(0.4, 28, 42), WindowShare(0.3, 42, 56)),
        (Diagnosis("stable", 0.75, 13, 80), Diagnosis("change of treatment", 0.25, 19, 110)),
        delay_cost_per_day=3, other_lengths=((0.1, 2),),
    ),
    Complaint(
        "cough", 0.20, 0.14, 1,
        (WindowShare(0.15, 0, 0, walk_in=True), WindowShare(0.85, 0, 4)),
        (
            Diagnosis("common cold", 0.60, 10, 75),
            Diagnosis("bronchitis", 0.30, 15, 105),
            Diagnosis("pneumonia", 0.10, 22, 170),
        ),
        delay_cost_per_day=25,
    ),
    Complaint(
        "back pain", 0.16, 0.14, 5,
        (WindowShare(0.4, 0, 14), WindowShare(0.6, 1, 21)),
        (Diagnosis("strain", 0.70, 15, 100), Diagnosis("sciatica", 0.30, 22, 140)),
        delay_cost_per_day=5,
    ),
    Complaint(
        "physical", 0.13, 0.10, 21,
        (WindowShare(1.0, 21, 56),),
        (Diagnosis("healthy", 0.70, 25, 165, 0.25), Diagnosis("hypertension", 0.30, 32, 200, 0.25)),
        other_lengths=((0.15, 0.5),),
    ),
    Complaint(
        "new patient", 0.09, 0.22, 14,
        (WindowShare(1.0, 1, 35),),
        (Diagnosis("simple history", 0.60, 27, 170), Diagnosis("long history", 0.40, 38, 230)),
        has_usual_provider=False, latest_start=15 * 60, per_session=2,
    ),
    Complaint(
        "procedure", 0.06, 0.06, 14,
        (WindowShare(1.0, 7, 35),),
        (Diagnosis("joint injection", 0.55, 22, 190), Diagnosis("excision", 0.45, 35, 290)),
        room_minutes=45,
    ),
)  # fmt: skip


def working(week: str) -> CalendarSettings:
    """A provider's week from Monday, as in "DM-A-": a whole day, morning, afternoon or day off."""
    days = zip(WEEKDAYS, week, strict=False)
    return CalendarSettings(hours={day: _SESSIONS[mark] for day, mark in days if mark != "-"})
