"""The model read literally, from a problem file's content, sharing no code with the solver."""

import math
from functools import cache
from itertools import product


class BruteForce:
    def __init__(self, spec):
        self.spec = spec
        self.classes = {visit["name"]: visit for visit in spec["classes"]}
        self.steps = [period for period in spec["periods"] for _ in range(period.get("repeat", 1))]
        self._profit = cache(self._profit)
        self._best = cache(self._best)

    def _in_queue_order(self, bookings):
        return tuple(sorted(bookings, key=lambda b: (b[0], list(self.classes).index(b[1]))))

    def profit(self, bookings):
        return self._profit(self._in_queue_order(bookings))

    def _profit(self, queue):
        choices = [
            [(ticks, q) for ticks, q in enumerate(self.classes[name]["lengths"]) if q]
            for _, name in queue
        ]
        return sum(
            math.prod(q for _, q in day) * self._one_day(queue, [ticks for ticks, _ in day])
            for day in product(*choices)
        )

    def _one_day(self, queue, lengths):
        spec = self.spec
        free = [0] * spec["providers"]
        profit = 0.0
        for (slot, name), ticks in zip(queue, lengths, strict=True):
            if ticks == 0:
                continue
            arrival = (slot - 1) * spec["ticks_per_slot"]
            wait = max(min(free) - arrival, 0)
            if spec["patience"] is not None and wait > spec["patience"]:
                profit -= spec["turn_away_cost"]
            else:
                profit += self.classes[name]["revenue"] - wait * spec["wait_cost"]
                free[free.index(min(free))] = arrival + wait + ticks
        closing = spec["slots"] * spec["ticks_per_slot"]
        return profit - spec["overtime_cost"] * sum(max(tick - closing, 0) for tick in free)

    def feasible(self, step, bookings, name):
        visit, now, spec = self.classes[name], self.steps[step]["now"], self.spec

        def has_room(slot):
            held = sum(s <= slot < s + self.classes[n]["blocks"] for s, n in bookings)
            is_open = slot <= spec["slots"] and slot not in spec["closed_slots"]
            return is_open and held < spec["booking_limit"]

        return [
            slot
            for slot in range(1, spec["slots"] + 1)
            if slot >= now + visit["earliest"]
            and (visit["latest"] is None or slot <= now + visit["latest"])
            and all(has_room(slot + block) for block in range(visit["blocks"]))
        ]

    def optimum(self, step=0, bookings=()):
        return self._best(step, self._in_queue_order(bookings))

    def _best(self, step, bookings):
        if step == len(self.steps):
            return self._profit(bookings)
        value = self._best(step + 1, bookings)
        for name, chance in self.steps[step]["demand"].items():
            gains = list(self.gains(step, bookings, name).values())
            if not (gains and self.classes[name]["always_accept"]):
                gains.append(0.0)
            value += chance * (max(gains) - self.classes[name]["decline_cost"])
        return value

    def gains(self, step, bookings, name):
        declined = self.optimum(step + 1, bookings) - self.classes[name]["decline_cost"]
        return {
            slot: self.optimum(step + 1, [*bookings, (slot, name)]) - declined
            for slot in self.feasible(step, bookings, name)
        }

    def policy_value(self, decide, step=0, bookings=()):
        if step == len(self.steps):
            return self.profit(bookings)
        unbooked = self.policy_value(decide, step + 1, bookings)
        value = unbooked
        for name, chance in self.steps[step]["demand"].items():
            slot = decide(step, bookings, name)
            if slot is None:
                value -= chance * self.classes[name]["decline_cost"]
            else:
                booked = self.policy_value(decide, step + 1, (*bookings, (slot, name)))
                value += chance * (booked - unbooked)
        return value
