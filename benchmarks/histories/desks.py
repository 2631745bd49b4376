"""The desks that are compared, and booking by whichever policies were live on the day."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

from benchmarks.histories.plan import BEFORE, START
from clinicloop.booking.published import PublishedDay
from clinicloop.simulation.desks import Desk, Standing
from clinicloop.simulation.policy_desk import PolicyDesk
from clinicloop.simulation.requests import Offer, Request
from clinicloop.warehouse.policies.documents import Document

TRUE, REFITTED, FROZEN = "True parameters", "Refitted", "Frozen"
NO_READERS, CLOSE_GUESSES, ORDINARY = "No readers", "Close guesses", "First available"
DESKS = (TRUE, REFITTED, FROZEN, NO_READERS, CLOSE_GUESSES, ORDINARY)

Published = dict[date, list[Document]]
"""The live policies, by the morning after each night."""

Offered = dict[Request, list[Offer]]


def policy_desks(published: Mapping[date, Sequence[Document]]) -> dict[date, Desk]:
    return {day: PolicyDesk(BEFORE, map(PublishedDay, each)) for day, each in published.items()}


def in_turn(desks: Mapping[date, Desk], before_start: Offered) -> Desk:
    """Each desk takes over on its date.

    Histories with the same past book alike until `START`, and share that work in `before_start`.
    """

    def desk(request: Request, standing: Standing) -> Iterator[Offer]:
        if request in before_start:
            yield from before_start[request]
            return
        offers = before_start.setdefault(request, []) if request.asked_on < START else []
        for offer in desks[max(day for day in desks if day <= request.asked_on)](request, standing):
            offers.append(offer)
            yield offer

    return desk
