"""Days that the gate would hold stay out of the estimates once an ordinary day has followed.

Otherwise a fault would be published as soon as good days had diluted it. A spell that is still
going on is left to the gate, and one that outlasts `lasting_change_days` is a real change.
"""

from collections.abc import Callable, Iterator
from statistics import median

import pandas as pd

from clinicloop.common.messages import Message
from clinicloop.pipeline.gate.odd_days import (
    MIN_USUAL_DAYS,
    RECENT_DAYS,
    daily_figures,
    has_odd_lengths,
    has_odd_no_shows,
    is_odd_length,
    is_odd_no_show_rate,
    typical_minutes,
)
from clinicloop.settings.policy import GateSettings

_USUAL_DAYS = 20


def without_broken_spells(
    visits: pd.DataFrame, limits: GateSettings
) -> tuple[pd.DataFrame, list[str]]:
    """The visits with such days' outcomes or lengths made unknown, and a note on each spell."""
    daily = daily_figures(visits, sorted(set(visits["day"].dt.date)))
    visits, notes = visits.copy(), []
    for days, usual in _ended_spells(daily["missed"] / daily["due"], is_odd_no_show_rate, limits):
        if has_odd_no_shows(daily.loc[days], daily.drop(days), usual):
            missed, due = (int(daily.loc[days, name].sum()) for name in ("missed", "due"))
            decided = visits["outcome"].isin(["fulfilled", "noshow"])
            visits.loc[visits["day"].isin(days) & decided, "outcome"] = "unknown"
            notes.append(_note("outcomes_left_out", days, share=missed / due))
    for days, usual in _ended_spells(daily["minutes"], is_odd_length, limits):
        if has_odd_lengths(daily.loc[days], daily.drop(days), usual):
            visits.loc[visits["day"].isin(days), "minutes"] = float("nan")
            typical = typical_minutes(daily.loc[days])
            notes.append(_note("lengths_left_out", days, minutes=typical, usual=usual))
    return visits, notes


def _ended_spells(
    by_day: "pd.Series[float]", is_odd: Callable[[float, float], bool], limits: GateSettings
) -> Iterator[tuple[list[pd.Timestamp], float]]:
    """Each run of odd days, with what was usual before it."""
    known = by_day.dropna()
    ordinary: list[float] = []
    spell: dict[pd.Timestamp, float] = {}
    for day, value in zip(pd.DatetimeIndex(known.index), known.tolist(), strict=True):
        usual = median(ordinary[-_USUAL_DAYS:] or [value])
        if len(ordinary) >= MIN_USUAL_DAYS and is_odd(value, usual):
            spell[day] = value
            if (day - min(spell)).days >= limits.lasting_change_days:
                ordinary, spell = list(spell.values()), {}
            continue
        if len(spell) >= RECENT_DAYS:
            yield list(spell), usual
        ordinary.append(value)
        spell = {}


def _note(code: str, days: list[pd.Timestamp], **facts: float) -> str:
    return str(Message(code, first=days[0], last=days[-1], **facts))
