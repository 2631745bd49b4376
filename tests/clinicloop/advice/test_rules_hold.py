"""Under random rules, blocks and untidy bookings, no route proposes a slot that breaks a rule."""

import json
import random
from collections import Counter
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import httpx

from clinicloop.booking.format import in_format
from clinicloop.booking.layout import clock
from clinicloop.client import Client
from tests.clinicloop.advice.practice import (
    NAMES,
    make_practice,
    monday_in,
    no_server,
    serving,
    set_rules,
)
from tests.clinicloop.api.conftest import client_of

SEEDS = range(8)
TYPES = ("cough", "injury", "scan")
SESSIONS = {0: [(480, 600), (630, 720)], 2: [(480, 660)], 4: [(480, 660)]}  # by weekday
USUAL_MINUTES = 15
WEEKS = 3
ASKED_NOW = ("$find", "Slot", "holds")


class Visit(NamedTuple):
    calendar: str
    kind: str | None  # None is blocked time
    day: date
    start: int
    minutes: int
    joined_by: str | None = None

    def overlaps(self, start, minutes):
        return self.start < start + minutes and start < self.start + self.minutes


def proposal(calendar, kind, start, end):
    start, end = (datetime.fromisoformat(str(each)) for each in (start, end))
    minutes = (end - start) // timedelta(minutes=1)
    return Visit(calendar, kind, start.date(), 60 * start.hour + start.minute, minutes)


def opening(listed):
    visit = proposal(listed["calendar"], listed["complaint"], listed["start"], listed["start"])
    return visit._replace(minutes=listed["minutes"])


class World:
    """Random rules and a random diary, and a checker that shares no code with the product's."""

    def __init__(self, seed, monday):
        self.luck = luck = random.Random(seed)
        self.seed, self.monday = seed, monday

        def maybe(*values):
            return {kind: luck.choice(values) for kind in TYPES if luck.random() < 0.45}

        self.who = maybe(["main"], ["birch", "cedar"], ["main", "cedar"])
        self.hours = maybe((480, 550), (520, 700))
        self.per_session, self.per_day = maybe(1, 2), maybe(2, 3)
        self.alone, self.needs = maybe(True), maybe(10, 30, 45) | {"scan": 40}
        self.rooms, self.room_hours = luck.choice([1, 2]), luck.choice([(0, 1440), (500, 680)])
        self.reserved = luck.choice(NAMES), (555, 585), luck.choice(TYPES), luck.choice([0, 3])
        self.off_every_other_friday = luck.choice(NAMES)
        days = (monday + timedelta(count) for count in range(7 * WEEKS))
        self.visits = [
            each for day in days if day.weekday() in SESSIONS for each in self._random_day(day)
        ]

    def _random_day(self, day):
        luck = self.luck
        for name in NAMES:
            for _ in range(luck.randrange(5)):
                start, minutes = luck.randrange(460, 730, 5), luck.choice([15, 15, 10, 25, 70])
                other = (
                    luck.choice([n for n in NAMES if n != name]) if luck.random() < 0.1 else None
                )
                yield Visit(name, luck.choice(TYPES), day, start, minutes, other)
            if luck.random() < 0.4:
                start, minutes = luck.randrange(470, 700), luck.choice([7, 30, 95, 2 * 1440])
                yield Visit(name, None, day, start, minutes)

    def toml(self):
        def span(minutes):
            return f'["{clock(minutes[0])}-{clock(minutes[1])}"]'

        lines = [f"[resources.room]\ncount = {self.rooms}\nhours = {span(self.room_hours)}"]
        for kind in TYPES:
            stated = {
                "calendars": json.dumps(self.who[kind]) if kind in self.who else None,
                "hours": span(self.hours[kind]) if kind in self.hours else None,
                "max_per_session": self.per_session.get(kind),
                "max_per_day": self.per_day.get(kind),
                "may_overlap": "false" if kind in self.alone else None,
                "needs": f"{{ room = {self.needs[kind]} }}" if kind in self.needs else None,
            }
            lines += [f"[complaints.{kind}]", *(f"{k} = {v}" for k, v in stated.items() if v)]
        name, hours, kind, release = self.reserved
        lines += [f"[[calendars.{name}.reserved]]\nhours = {span(hours)}"]
        lines += [f'complaints = ["{kind}"]\nrelease_days = {release}']
        lines += [f"[[calendars.{self.off_every_other_friday}.repeats]]\nhours = []"]
        lines += [f'rule = "FREQ=WEEKLY;INTERVAL=2;BYDAY=FR"\nfrom = {self.monday}']
        return "\n".join([*lines, "[complaints.lunch]\nblocks = true\n"])

    def records(self, *, blocks=True):
        """Spelt in several ways. Some give no length, and some blocks are a visit type."""
        return [
            {"appointment_id": f"{self.seed}-{number}", "calendar": each.calendar.upper()}
            | {"start": f"{each.day}T{clock(each.start)}", "status": "booked"}
            | ({"booked_minutes": each.minutes} if each.minutes != USUAL_MINUTES else {})
            | ({"other_calendars": [each.joined_by]} if each.joined_by else {})
            | (
                {"complaint": each.kind.title()}
                if each.kind
                else {"complaint": "lunch"}
                if each.minutes == 30
                else {"status": "blocked"}
            )
            for number, each in enumerate(self.visits)
            if each.kind or blocks
        ]

    def broken(self, new, asked_on):
        """The name of a rule that booking the visit would break, or None."""
        name, kind, day, start, minutes, _ = new
        session = [s for s in SESSIONS.get(day.weekday(), ()) if s[0] <= start < s[1]]
        if not session or (
            name == self.off_every_other_friday and (day - self.monday).days % 14 == 4
        ):
            return "closed"
        for block in (each for each in self.visits if not each.kind and each.calendar == name):
            if block.overlaps(start + 1440 * (day - block.day).days, minutes):
                return "blocked"
        booked = [each for each in self.visits if each.kind and each.day == day]
        alike = [each for each in booked if (each.calendar, each.kind) == (name, kind)]
        is_late = day.weekday() == 0 and start >= 630
        in_session = [e for e in alike if (day.weekday() == 0 and e.start >= 630) == is_late]
        own = (each for each in booked if name in (each.calendar, each.joined_by))
        clashes = [each.kind for each in own if each.overlaps(start, minutes)]
        holder, kept, kept_for, release = self.reserved
        is_kept = name == holder and kind != kept_for and (day - asked_on).days > release
        first, end = self.hours.get(kind, (0, 1440))
        faults = {
            "who": name not in self.who.get(kind, NAMES),
            "hours": not first <= start < end,
            "day's cap": len(alike) >= self.per_day.get(kind, 99),
            "session's cap": len(in_session) >= self.per_session.get(kind, 99),
            "overlap": clashes and not self.alone.keys().isdisjoint([kind, *clashes]),
            "reserved": is_kept and new.overlaps(kept[0], kept[1] - kept[0]),
            "room": any(
                not self.room_hours[0] <= minute < self.room_hours[1]
                or sum(0 <= minute - e.start < self.needs.get(e.kind, 0) for e in booked)
                >= self.rooms
                for minute in range(start, start + self.needs.get(kind, 0))
            ),
        }
        return next((rule for rule, is_broken in faults.items() if is_broken), None)


def as_format_1(cache, folder):
    folder.mkdir()
    for file in cache.iterdir():
        document = json.loads(file.read_text())
        older = in_format(document, 1) if file.name.startswith("policy") else document
        (folder / file.name).write_text(json.dumps(older))
    return folder


def holds_given(world, kind, http):
    """Those of a few random slots that can be held, each on its own."""
    for _ in range(8):
        day = world.monday + timedelta(world.luck.choice(list(SESSIONS)))
        start = f"{day}T{clock(world.luck.randrange(480, 660, 15))}"
        asked = {"calendar": world.luck.choice(NAMES), "complaint": kind, "start": start}
        if (answer := http.post("/v1/holds", json=asked)).status_code != 409:
            http.delete(answer.raise_for_status().headers["location"]).raise_for_status()
            yield proposal(asked["calendar"], kind, answer.json()["start"], answer.json()["end"])


def proposals_by_route(world, kind, asked_at, http, clients):
    """Each route's proposals for one request over the world's first week."""
    luck, first, last = world.luck, world.monday, world.monday + timedelta(4)
    minutes, calendars = luck.choice([None, None, 40]), luck.choice([None, list(NAMES), ["cedar"]])
    common = {"minutes": minutes, "usual_calendar": luck.choice([None, *NAMES])}
    question = {"date": str(first), "until": str(last), "complaint": kind, "calendars": calendars}
    question |= common | {"requested_at": asked_at.isoformat(), "limit": 999}
    series, patients = {"visits": WEEKS, "every_days": 7}, world.records(blocks=False)
    found = {}
    for route, more in {
        "stored": {},
        "given": {"bookings": patients},
        "series": {"series": series},
    }.items():
        answer = http.post("/v1/recommendations", json=question | more).raise_for_status().json()
        assert all(
            len(each["repeats"]) == (WEEKS - 1) * (route == "series") for each in answer["slots"]
        )
        slots = [each for slot in answer["slots"] for each in (slot, *slot["repeats"])]
        found[route] = [proposal(s["calendar"], kind, s["start"], s["end"]) for s in slots]
    search = {"start": first, "end": last, "reason": kind, "_count": 999}
    search |= {"practitioner": calendars or []} | ({"minutes": minutes} if minutes else {})
    bundle = http.get("/fhir/Appointment/$find", params=search).raise_for_status().json()
    found["$find"] = [
        proposal(each["participant"][0]["actor"]["display"], kind, each["start"], each["end"])
        for each in (entry["resource"] for entry in bundle.get("entry", ()))
    ]
    listing = {"date": first, "until": last, "complaint": kind, "calendar": calendars or []}
    for order in ("best", "time"):
        listed = http.get("/v1/openings", params=listing | {"at": asked_at, "order": order})
        found[f"openings, {order}"] = list(map(opening, listed.json()["openings"]))
    search = {"start": [f"ge{first}", f"le{last}"], "service-type": kind, "_count": 999}
    bundle = http.get("/fhir/Slot", params=search).raise_for_status().json()
    found["Slot"] = [
        proposal(each["schedule"]["reference"].partition("/")[2], kind, each["start"], each["end"])
        for each in (entry["resource"] for entry in bundle.get("entry", ()))
    ]
    found["holds"] = list(holds_given(world, kind, http))
    common |= {"until": last, "bookings": patients, "requested_at": asked_at}
    for route, client in clients.items():
        more = {"series": series} if route == "offline series" else {}
        answer = client.recommend(calendars, first, kind, **common, **more)
        assert client.offline
        slots = [each for slot in answer.slots for each in (slot, *slot.repeats)]
        found[route] = [proposal(s.calendar, kind, s.start, s.end) for s in slots]
    assert found["stored"] == found["given"] == found["offline"]
    assert found["series"] == found["offline series"]
    return found


def test_no_route_proposes_a_slot_that_breaks_a_rule(served, tmp_path):
    clinic, proposed, met = make_practice(served), Counter(), Counter()
    with serving(clinic) as url, httpx.Client(base_url=url) as http, no_server() as nowhere:
        for seed in SEEDS:
            world = World(seed, monday_in(clinic, 2 + (WEEKS + 1) * seed))
            set_rules(clinic, world.toml())
            http.post("/v1/appointments", json=world.records()).raise_for_status()
            cache, online = tmp_path / "cache", Client(url, cache=tmp_path / "cache")
            for name in NAMES:
                online.pull(name)
            clients = dict.fromkeys(("offline", "offline series"), Client(nowhere, cache=cache))
            if seed % 4 == 0:
                clients["format 1"] = Client(
                    nowhere, cache=as_format_1(cache, tmp_path / str(seed))
                )
            asked_at = datetime.combine(world.monday - timedelta(seed % 3), time(7))
            for kind in TYPES:
                for route, visits in proposals_by_route(
                    world, kind, asked_at, http, clients
                ).items():
                    asked_on = clinic.settings.today() if route in ASKED_NOW else asked_at.date()
                    faults = {
                        each: rule for each in visits if (rule := world.broken(each, asked_on))
                    }
                    assert faults == {}, (seed, route)
                    proposed[route] += len(visits)
                grid = (
                    Visit(name, kind, world.monday + timedelta(day), start, USUAL_MINUTES)
                    for name in NAMES
                    for day in SESSIONS
                    for start in range(480, 600, 15)
                )
                met.update(world.broken(each, asked_at.date()) for each in grid)
    # Every route had something to get wrong, and every rule forbade something.
    assert (len(proposed), len(met)) == (11, 10)
    assert min(proposed.values()) > 50


def test_no_openings_break_a_rule_even_if_all_that_stay_open_are_booked(served):
    clinic, booked = make_practice(served), 0
    for seed in SEEDS:
        world = World(seed, monday_in(clinic, 2 + (WEEKS + 1) * seed))
        set_rules(clinic, world.toml())
        first, order = world.monday, ("best", "time")[seed % 2]
        asked = {"date": first, "until": first + timedelta(4), "at": f"{first}T07:00"}
        with client_of(clinic) as http:
            http.post("/v1/appointments", json=world.records()).raise_for_status()
            answer = http.get("/v1/openings", params=asked | {"order": order, "complaint": TYPES})
        listed = list(map(opening, answer.json()["openings"]))
        while listed:
            visit = world.luck.choice(listed)
            assert world.broken(visit, first) is None, (seed, visit)
            world.visits.append(visit)
            listed = [
                each
                for each in listed
                if (each.calendar, each.day) != (visit.calendar, visit.day)
                or not each.overlaps(visit.start, visit.minutes)
            ]
            booked += 1
    assert booked > 100


def test_no_offers_break_a_rule_even_taken_together(served):
    clinic, offered = make_practice(served), 0
    for seed in SEEDS[:4]:
        world = World(seed, monday_in(clinic, 2 + (WEEKS + 1) * seed))
        set_rules(clinic, world.toml())
        # Only the patients of the week after the world's wanted an earlier day.
        records = [each | {"wanted_from": each["start"][:10]} for each in world.records()]
        day, late = world.monday + timedelta(weeks=WEEKS, days=2), {}
        for number in range(24):
            name, kind = NAMES[number % 3], world.luck.choice(TYPES)
            key, start = f"late-{seed}-{number}", 480 + 20 * (number // 3)
            late[key] = visit = Visit(name, kind, day, start, world.luck.choice([15, 25]))
            records.append(
                {"appointment_id": key, "calendar": name, "complaint": kind, "status": "booked"}
                | {"start": f"{day}T{clock(start)}", "booked_minutes": visit.minutes}
                | {
                    "wanted_from": str(world.monday),
                    "wanted_until": str(world.monday + timedelta(4)),
                }
            )
        asked_at = datetime.combine(world.monday - timedelta(1), time(7))
        with client_of(clinic) as http:
            http.post("/v1/appointments", json=records).raise_for_status()
            answers = [http.get(f"/v1/offers/{name}?at={asked_at.isoformat()}") for name in NAMES]
        for offer in (each for answer in answers for each in answer.json()["offers"]):
            visit = late[offer["appointment_id"]]
            moved = proposal(visit.calendar, visit.kind, offer["to"], offer["to"])
            moved = moved._replace(minutes=visit.minutes)
            assert world.broken(moved, asked_at.date()) is None, (seed, offer)
            world.visits.append(moved)
            offered += 1
    assert offered > 20
