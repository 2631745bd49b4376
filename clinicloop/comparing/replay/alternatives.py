"""The gains again, with one of the replay's guesses changed."""

from collections.abc import Iterator

from clinicloop.comparing.outcomes import outcome_of
from clinicloop.comparing.replay.advice import Advice
from clinicloop.comparing.replay.model import Model, with_lengths_scaled
from clinicloop.comparing.replay.past import MOSTLY, Known, Past, with_usual_windows
from clinicloop.comparing.replay.report import ADVICE, Alternative
from clinicloop.comparing.replay.unrecorded import unrecorded_callers
from clinicloop.comparing.totals import Totals
from estimation import CalendarEstimate
from solver.diary.booking import Assignments

_SHORTER = 0.8
_LEAST_CALLERS_A_WEEK = 0.5


def if_shorter(world: Model, past: Past, bookings: dict[str, list[Assignments]]) -> Alternative:
    quicker = Model(world.period, past, with_lengths_scaled(world.simulator.diary, _SHORTER))
    return _alternative(
        f"If visits are {1 - _SHORTER:.0%} shorter than assumed",
        "No visit was timed. The bookings stay the same.",
        {title: quicker.totals(each) for title, each in bookings.items()},
        quicker.totals([quicker.past.given]),
    )


def more_hopeful(
    world: Model, past: Past, known: Known, estimate: CalendarEstimate, advice: Advice
) -> Iterator[tuple[Alternative, Totals]]:
    """Each adds to the one before, and comes with what live advice then changes in the totals."""

    def replayed(title: str, note: str, requests: Past) -> tuple[Alternative, Totals]:
        requests = with_usual_windows(requests, estimate)
        other = Model(world.period, requests, world.simulator.diary)
        advised = {name: other.totals(each) for name, each in advice.bookings(requests).items()}
        base = other.totals([other.past.given])
        return _alternative(title, note, advised, base), advised[ADVICE] - base

    if are_guessed := known.window < MOSTLY:
        yield replayed(
            "If patients could take any of the usual days for their visit type",
            "Those days are guessed from how far ahead such visits were booked.",
            past,
        )
    if past.booked.all():
        callers = unrecorded_callers(world, past)
        if (weekly := len(callers.day) / len(world.period.weeks)) > _LEAST_CALLERS_A_WEEK:
            yield replayed(
                f"If{', besides,' * are_guessed} about {weekly:,.0f} more a week asked and found "
                "no room",
                "That is estimated from how often the diary had no free slot.",
                past.joined(callers),
            )


def against_ordinary(
    world: Model, past: Past, advice: Advice, advised: dict[str, Totals]
) -> Alternative:
    return _alternative(
        "Against a desk that always gives the first free slot",
        "The real bookings have a head start, since every patient on record could make their slot. "
        "This desk books them again, as the advice must.",
        advised,
        world.totals(advice.ordinary_bookings(past)),
    )


def _alternative(title: str, note: str, advised: dict[str, Totals], base: Totals) -> Alternative:
    gains = {name: outcome_of(name, own, base).figures["profit"] for name, own in advised.items()}
    return Alternative(title=title, note=note, gains=gains)
