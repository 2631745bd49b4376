"""The gains again, with one of the replay's guesses changed."""

from clinicloop.comparing.outcomes import scenario_figures
from clinicloop.comparing.replay.advice import Advice
from clinicloop.comparing.replay.past import PastRequests
from clinicloop.comparing.replay.report import Alternative
from clinicloop.comparing.replay.simulated_period import SimulatedPeriod
from clinicloop.comparing.totals import Totals
from solver.diary.pages import Assignments

_SHORTER = 0.8


def if_shorter(simulated: SimulatedPeriod, bookings: dict[str, list[Assignments]]) -> Alternative:
    return _alternative(
        f"If visits are {1 - _SHORTER:.0%} shorter than assumed",
        "No visit was timed. The bookings stay the same.",
        {title: simulated.totals(each, _SHORTER) for title, each in bookings.items()},
        simulated.totals([simulated.past.given], _SHORTER),
    )


def against_ordinary(
    simulated: SimulatedPeriod, past: PastRequests, advice: Advice, advised: dict[str, Totals]
) -> Alternative:
    return _alternative(
        "Against a desk that always gives the first free slot",
        "The real bookings have a head start, since every patient on record could make their slot. "
        "This desk books them again, as the advice must.",
        advised,
        simulated.totals(advice.ordinary_bookings(past)),
    )


def _alternative(title: str, note: str, advised: dict[str, Totals], base: Totals) -> Alternative:
    gains = {
        name: scenario_figures(name, own, base).figures["profit"] for name, own in advised.items()
    }
    return Alternative(title=title, note=note, gains=gains)
