"""Writes appointments.csv: a made-up practice's export, as its scheduling system might save it.

Two doctors are booked by an ordinary desk, which gives each caller the first free slot that they
can make and keeps a few slots for the day's own sick visits. Run it with no arguments.
"""

import csv
import random
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path

SEED = 1
FIRST_DAY, EXPORTED = date(2026, 3, 2), date(2026, 5, 8)
WARM_UP = timedelta(weeks=5)  # so that the first days are as full as the rest
SLOT = timedelta(minutes=15)
MORNING, AFTERNOON = (time(8, 30), time(12)), (time(13), time(16, 30))
SESSIONS = {  # Monday to Friday
    "Dr A": [[MORNING, AFTERNOON]] * 4 + [[MORNING]],
    "Dr B": [[MORNING, AFTERNOON], [], [MORNING, AFTERNOON], [], [MORNING, AFTERNOON]],
}
CALLS_A_DAY = {"Dr A": 21, "Dr B": 12}
HELD_FOR_THE_DAY = {time(11, 30), time(11, 45), time(16), time(16, 15)}
CAN_MAKE_A_SESSION, CANCELS = 0.7, 0.09


@dataclass(frozen=True)
class VisitType:
    name: str
    share: float
    slots: int
    charge: int
    days_wanted: range


VISIT_TYPES = [
    VisitType("Sick visit", 0.30, 1, 95, range(3)),
    VisitType("Follow-up", 0.42, 1, 85, range(3, 22)),
    VisitType("Annual physical", 0.16, 2, 180, range(5, 29)),
    VisitType("New patient", 0.12, 2, 160, range(1, 22)),
]


@dataclass
class Appointment:
    provider: str
    kind: VisitType
    start: datetime
    booked: datetime
    cancelled: datetime | None

    def holds(self, slot: datetime, now: datetime) -> bool:
        standing = self.cancelled is None or now < self.cancelled
        return standing and self.start <= slot < self.start + self.kind.slots * SLOT


Diary = dict[tuple[str, date], list[Appointment]]


def calls(chance: random.Random) -> Iterator[tuple[datetime, str, VisitType]]:
    """Most come on Mondays and in the morning."""
    for offset in range((EXPORTED - FIRST_DAY + WARM_UP).days + 1):
        day = FIRST_DAY - WARM_UP + timedelta(offset)
        if day.weekday() > 4:
            continue
        todays = []
        for provider, usual in CALLS_A_DAY.items():
            mean = usual * (1.2, 1.0, 1.0, 0.9, 0.9)[day.weekday()]
            for _ in range(round(chance.gauss(mean, mean**0.5))):
                minute = int(chance.triangular(8 * 60, 16 * 60, 8 * 60))
                (kind,) = chance.choices(VISIT_TYPES, [each.share for each in VISIT_TYPES])
                todays.append((datetime.combine(day, time(*divmod(minute, 60))), provider, kind))
        yield from sorted(todays, key=lambda call: call[0])


def openings(
    chance: random.Random, now: datetime, provider: str, kind: VisitType
) -> Iterator[list[datetime]]:
    """The slots of each visit that the desk could offer and the caller could make, in order."""
    for lead in kind.days_wanted:
        day = now.date() + timedelta(lead)
        for opens, closes in SESSIONS[provider][day.weekday()] if day.weekday() < 5 else []:
            if lead and chance.random() > CAN_MAKE_A_SESSION:
                continue
            start = datetime.combine(day, opens)
            while start + kind.slots * SLOT <= datetime.combine(day, closes):
                slots = [start + number * SLOT for number in range(kind.slots)]
                held = lead and any(slot.time() in HELD_FOR_THE_DAY for slot in slots)
                if start >= now + 2 * SLOT and not held:
                    yield slots
                start += SLOT


def book(chance: random.Random) -> list[Appointment]:
    diary: Diary = {}
    for now, provider, kind in calls(chance):
        for slots in openings(chance, now, provider, kind):
            page = diary.setdefault((provider, slots[0].date()), [])
            if not any(other.holds(slot, now) for other in page for slot in slots):
                cancels = slots[0].date() > now.date() and chance.random() < CANCELS
                cancelled = now + (slots[0] - now) * chance.random() ** 0.5 if cancels else None
                page.append(Appointment(provider, kind, slots[0], now, cancelled))
                break
    return [each for page in diary.values() for each in page if each.start.date() >= FIRST_DAY]


def status(chance: random.Random, appointment: Appointment) -> str:
    if appointment.cancelled and appointment.cancelled.date() <= EXPORTED:
        return "Cancelled"
    if appointment.start.date() > EXPORTED:
        return "Scheduled"
    lead = (appointment.start.date() - appointment.booked.date()).days
    return "No Show" if chance.random() < min(0.03 + 0.015 * lead, 0.18) else "Checked Out"


def write_export(path: Path) -> None:
    chance = random.Random(SEED)
    by_booking = sorted(book(chance), key=lambda each: each.booked)
    with path.open("w", newline="") as file:
        rows = csv.writer(file, lineterminator="\n")
        header = "Appt No,Patient,Provider,Date,Time,Duration,Visit Type,Status,Booked On,Charge"
        rows.writerow(header.split(","))
        for number, each in sorted(enumerate(by_booking, 1001), key=lambda pair: pair[1].start):
            outcome = status(chance, each)
            rows.writerow(
                [
                    *(number, f"Patient {chance.randint(1, 900)}", each.provider),
                    *(f"{each.start:%m/%d/%Y}", f"{each.start:%H:%M}", each.kind.slots * 15),
                    *(each.kind.name, outcome, f"{each.booked:%m/%d/%Y %H:%M}"),
                    each.kind.charge if outcome == "Checked Out" else "",
                ]
            )


if __name__ == "__main__":
    write_export(Path(__file__).with_name("appointments.csv"))
