"""Each calendar's gains again, with one of the replay's guesses changed."""

from clinicloop.comparing.outcomes import scenario_figures
from clinicloop.comparing.replay.advice import Advice
from clinicloop.comparing.replay.report import Alternative
from clinicloop.comparing.replay.simulated_period import SimulatedPeriod
from clinicloop.comparing.totals import Totals
from solver.diary.pages import Assignments

_SHORTER = 0.8


def if_shorter(
    simulated: SimulatedPeriod, bookings: dict[str, list[Assignments]]
) -> list[Alternative]:
    return _alternatives(
        f"If visits are {1 - _SHORTER:.0%} shorter than assumed",
        "No visit was timed. The bookings stay the same.",
        {title: simulated.by_calendar(each, _SHORTER) for title, each in bookings.items()},
        simulated.by_calendar([simulated.past.given], _SHORTER),
    )


def against_ordinary(
    simulated: SimulatedPeriod, advice: Advice, advised: dict[str, list[Totals]]
) -> list[Alternative]:
    return _alternatives(
        "Against a desk that always gives the first free slot",
        "The real bookings have a head start, since every patient on record could make their slot. "
        "This desk books them again, as the advice must.",
        advised,
        simulated.by_calendar(advice.ordinary_bookings(simulated)),
    )


def _alternatives(
    title: str, note: str, advised: dict[str, list[Totals]], bases: list[Totals]
) -> list[Alternative]:
    return [
        Alternative(
            title=title,
            note=note,
            gains={
                name: scenario_figures(name, own[number], base).figures["profit"]
                for name, own in advised.items()
            },
        )
        for number, base in enumerate(bases)
    ]
