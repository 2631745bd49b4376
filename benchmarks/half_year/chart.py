"""docs/loop.png: each week's share of the true parameters' profit."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from benchmarks.half_year.experiment import Outcome
from benchmarks.half_year.plan import OUTAGE, SHIFT, WEEKS, days_of_weeks, week_of
from benchmarks.half_year.report import STEADY_TARGET
from benchmarks.half_year.scoring import BAILEY_WELCH, FROZEN, REFITTED, share

_STYLES = {
    REFITTED: ("#0b5cad", "o"),
    FROZEN: ("#c2570c", "s"),
    BAILEY_WELCH: ("#5f6670", "^"),
}


def draw_chart(outcome: Outcome, path: Path) -> None:
    figure = Figure(figsize=(9, 4.4), dpi=120, layout="constrained")
    axes = figure.subplots()
    weeks = range(1, WEEKS + 1)
    for arm, (colour, marker) in _STYLES.items():
        value, error = np.array([share(outcome.earned, arm, days_of_weeks(w, w)) for w in weeks]).T
        axes.plot(weeks, value, color=colour, marker=marker, markersize=4, label=arm)
        axes.fill_between(weeks, value - error, value + error, color=colour, alpha=0.15, lw=0)
    axes.axhline(1, color="black", linewidth=0.8)
    axes.axhline(STEADY_TARGET, color="black", linewidth=0.8, linestyle=":", label="target")
    events = {
        week_of(OUTAGE[0]): "readers down\nfor three days",
        week_of(SHIFT) - 0.5: "no-shows double,\nfollow-ups 30% longer",
    }
    axes.margins(y=0.2)
    for week, event in events.items():
        axes.axvline(week, color="#5f6670", linewidth=0.8, linestyle="--")
        axes.text(week + 0.2, 0.98, event, transform=axes.get_xaxis_transform(), va="top")
    axes.set_title("Simulated profit, against a policy solved on the true parameters", loc="left")
    axes.set_xlabel("Week (bands: one standard error)")
    axes.set_xlim(0.5, WEEKS + 0.5)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.locator_params(integer=True, axis="x")
    axes.locator_params(steps=[1, 2, 5], axis="y")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower left", ncols=4, frameon=False)
    figure.savefig(path, metadata={"Software": None})
