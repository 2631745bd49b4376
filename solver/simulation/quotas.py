"""Booking by counts alone, as the simple baselines and the templates do."""

from dataclasses import dataclass

import numpy as np

from solver.compiled import Ints, kernel
from solver.simulation.requests import DECLINED, Requests, coverage, has_room


@dataclass(frozen=True, eq=False)
class Quotas:
    """Gives the earliest feasible slot in which the request stays within its class's quota.

    A booking of class k counts in `span[k]` slots from its start. It fits where each of those
    has fewer than `quota[k, slot]` counted. A request that must be accepted and fits nowhere
    gets the feasible slot with the fewest counted, the earliest of them.
    """

    quota: Ints  # (classes, slots)
    span: Ints  # (classes,)

    def book(self, requests: Requests) -> Ints:
        slots = len(requests.places)
        standing = coverage(requests.standing_slot, self.span[requests.standing_class], slots)
        given = np.empty_like(requests.step)
        held, counted = np.empty_like(standing), np.empty_like(standing)
        _book_days(requests, self.quota, self.span, standing, held, counted, given)
        return given


@kernel
def _book_days(
    requests: Requests,
    quota: Ints,
    spans: Ints,
    standing: Ints,
    held: Ints,
    counted: Ints,
    given: Ints,
) -> None:
    slots = len(held)
    for day in range(len(requests.day_number)):
        for slot in range(slots):
            held[slot] = requests.standing_held[slot]
            counted[slot] = standing[slot]
        for request in range(requests.day_start[day], requests.day_start[day + 1]):
            visit_class = requests.visit_class[request]
            span, blocks = spans[visit_class], requests.blocks[request]
            must_accept = requests.must_accept[request]
            chosen = DECLINED
            for slot in range(requests.first_slot[request], requests.last_slot[request] + 1):
                fits = slot + span <= slots and has_room(counted, quota[visit_class], slot, span)
                if (fits or must_accept) and has_room(held, requests.places, slot, blocks):
                    if fits or chosen == DECLINED or counted[slot] < counted[chosen]:
                        chosen = slot
                    if fits:
                        break
            given[request] = chosen
            if chosen != DECLINED:
                for slot in range(chosen, min(chosen + max(blocks, span), slots)):
                    held[slot] += slot < chosen + blocks
                    counted[slot] += slot < chosen + span
