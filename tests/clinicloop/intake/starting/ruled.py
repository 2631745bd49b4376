"""Made-up practices whose desks keep drawn rules, and the exports of their diaries."""

import random
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta

from tests.clinicloop.intake.starting.exports import GIVEN_NAMES, MONDAY, SURNAMES
from tests.ingest.files.saving import as_text

WEEKS = 18
TODAY = MONDAY + timedelta(weeks=WEEKS - 2)
PROVIDERS = ("ames", "boyd", "cole")
SESSIONS = ((540, 720), (780, 960))
# Each type's slots of 15 minutes, its weight, and the days ahead that it is booked. No name hints
# at a rule.
TYPES = {
    "Alder": (1, 5, (1, 30)),
    "Birch": (2, 3, (3, 40)),
    "Cedar": (1, 4, (1, 30)),
    "Damson": (2, 3, (2, 30)),
    "Elm": (1, 4, (0, 0)),
}
HEADER = "Appt ID,Patient,Start,Duration,Provider,Visit type,Status,Created"


@dataclass
class Ruled:
    """With no rule given, its desk keeps none."""

    seed: int
    takes_first_free: bool = False
    barred: tuple | None = None  # a type and a provider
    latest: tuple | None = None  # a type and a minute
    cap: tuple | None = None  # a type and its most in a session
    free_weekday: tuple | None = None  # a provider, a weekday and the weeks' parity
    reserved: int | None = None  # the first minute of half an hour for "Elm"
    holidays: list = field(default_factory=list)
    leave: tuple | None = None  # a provider and a week, blocked as "Quince"
    has_lunch_rows: bool = False  # blocked as "Rowan"

    @classmethod
    def drawn(cls, seed):
        rng = random.Random(seed)
        barred, latest = rng.sample(["Alder", "Birch", "Damson"], 2)
        return cls(
            seed,
            barred=(barred, rng.choice(PROVIDERS)),
            latest=(latest, rng.choice([840, 870, 900])),
            cap=("Cedar", rng.choice([1, 2])),
            free_weekday=(rng.choice(PROVIDERS), rng.randrange(5), rng.randrange(2)),
            reserved=rng.choice([600, 630, 660]),
            holidays=[
                MONDAY + timedelta(weeks=rng.randrange(2, 8), days=rng.randrange(5)),
                TODAY + timedelta(rng.randrange(1, 5)),
            ],
            leave=(rng.choice(PROVIDERS), rng.randrange(9, 14)),
            has_lunch_rows=True,
        )

    def works(self, provider, day):
        week = (day - MONDAY).days // 7
        is_free = self.free_weekday == (provider, day.weekday(), week % 2)
        return day.weekday() < 5 and day not in self.holidays and not is_free

    def save(self, folder):
        rng, rows = random.Random(self.seed), []
        for day in (MONDAY + timedelta(n) for n in range(7 * WEEKS)):
            for provider in (each for each in PROVIDERS if self.works(each, day)):
                if self.leave == (provider, (day - MONDAY).days // 7):
                    own = [("", 540, 420, "Quince", "Scheduled", 60)]
                else:
                    own = [("", 720, 60, "Rowan", "Scheduled", 90)] * self.has_lunch_rows
                    own += self._book(rng, provider, day)
                for patient, minute, minutes, kind, status, lead in own:
                    start = datetime.combine(day, time()) + timedelta(minutes=minute)
                    asked = datetime.combine(day, time(7)) - timedelta(lead)
                    rows.append([patient, start, minutes, f"Dr {provider}", kind, status, asked])
        numbered = ([f"A{n}", *map(str, row)] for n, row in enumerate(rows))
        (folder / "export.csv").write_text(as_text([HEADER.split(","), *numbered]))
        return folder / "export.csv"

    def _book(self, rng, provider, day):
        kinds = rng.choices(
            list(TYPES), [each[1] for each in TYPES.values()], k=rng.randint(11, 19)
        )
        requests = sorted(((rng.uniform(*TYPES[kind][2]), kind) for kind in kinds), reverse=True)
        free = {minute for opens, closes in SESSIONS for minute in range(opens, closes, 15)}
        kept = {self.reserved, self.reserved + 15} if self.reserved else set()
        counts = Counter()
        for lead, kind in requests:
            if day - timedelta(lead) >= TODAY or self.barred == (kind, provider):
                continue
            slots, usable = TYPES[kind][0], free if kind == "Elm" else free - kept
            starts = [
                minute
                for minute in sorted(usable)
                if all(minute + 15 * n in usable for n in range(slots))
                if not (self.latest and self.latest[0] == kind and minute >= self.latest[1])
                if self.cap != (kind, counts[kind, minute > 720])
            ]
            if not starts:
                continue
            # Even a desk that offers the first free slot has patients who cannot make it.
            can_make = [each for each in starts if rng.random() < 0.4] or starts
            minute = can_make[0] if self.takes_first_free else rng.choice(starts)
            status = rng.choices(["Completed", "No show", "Cancelled"], [84, 9, 7])[0]
            if status != "Cancelled":
                free -= {minute + 15 * n for n in range(slots)}
                counts[kind, minute > 720] += 1
                status = status if day < TODAY else "Scheduled"
            patient = f"{rng.choice(SURNAMES)}, {rng.choice(GIVEN_NAMES)}"
            yield patient, minute, 15 * slots, kind, status, lead
