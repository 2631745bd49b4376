"""A comparison of simulated outcomes as a table."""

from typing import TYPE_CHECKING

from clinicloop.common.terminal import say, say_table, say_wrapped

if TYPE_CHECKING:
    from clinicloop.comparing.outcomes import Comparison
    from clinicloop.settings.clinic import Settings


def say_comparison(comparison: "Comparison", settings: "Settings") -> None:
    base, *others = comparison.outcomes
    rows = []
    for name, measure in comparison.rows():
        row = [measure.title + (f" ({measure.unit})" if measure.unit in ("min", "%") else "")]
        row[0] += f", {mark}" if (mark := comparison.mark_of(name)) else ""
        for outcome in comparison.outcomes:
            figure = outcome.figures.get(name)
            cell = measure.text(figure.value if figure else None, settings.money)
            if figure and outcome is not base:
                low, high = (
                    measure.text(end, settings.money, signed=True)
                    for end in (figure.low, figure.high)
                )
                cell += f" ({low} to {high})"
            row.append(cell)
        rows += [[""] * len(row), row] if name == "profit" else [row]
    say_table(["", base.title, *(f"{each.title} (change)" for each in others)], rows)
    say("All are simulated. In brackets is the 90% interval of the change.")
    say_wrapped(comparison.score_note)
