"""The callers whom a full diary turned away, and whom most exports leave out.

Records hold just the patients who fitted the real desk's diary, which flatters that desk. Each
request is therefore made once more, in another week. Copies that would have found no free slot
stand for the callers who found none.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from clinicloop.comparing.replay.desk import finds_no_room
from clinicloop.comparing.replay.model import Model
from clinicloop.comparing.replay.past import Past, day_numbers
from solver.simulation.chance import stream
from solver.simulation.requests import DECLINED

_LONGEST_USUAL_LEAD = 0.98


def unrecorded_callers(model: Model, past: Past) -> Past:
    """A copy with no window of its own waits as long as any usual patient of its type did."""
    period, numbers = model.period, day_numbers(model.period)
    key = stream(period.settings.solver.seed, "unrecorded")
    weeks = np.random.default_rng(key).integers(1, max(len(numbers) // 7, 2), len(past.day))
    day = numbers.start + (past.day + 7 * weeks) % len(numbers)
    leads = pd.Series(past.day - past.asked).groupby(past.complaint)
    longest = leads.transform("quantile", _LONGEST_USUAL_LEAD).to_numpy().round().astype(np.int64)
    copies = replace(
        past,
        last=np.where(past.has_window, past.last, np.maximum(past.last, past.asked + longest)),
        slot=np.full(len(day), DECLINED),
    ).later(day - past.day)
    was_worked = np.isin(copies.day, past.day[past.due])
    crowded = Model(period, past.joined(copies.only(was_worked)), model.simulator.diary)
    return crowded.past.only(finds_no_room(crowded, key) & crowded.counted)
