"""Booking across days, for the most profit a day in the long run.

Let x_d be the bookings on date d, and t the time. A request r, with its window W(r), is given a
slot s on a date d or is declined. With g the long-run profit of a step and h the relative value
of a diary, the Bellman equation is

    g + h_t(x) = E_r max( h_{t+1}(x) - decline(r),
                          max_{d in W(r), s} h_{t+1}(x + (d, s, r)) - delay(r, d) ).

Between steps bookings are cancelled, and at a day's end its profit is earned and its date leaves x.

The state is far too large, so h is taken to be a sum over dates, h_t(x) = sum_d v_t(d, x_d). A
booking then changes one term, and each date can answer alone:

    gain(d, s) = decline(r) - delay(r, d) + myopic(d, s) - price(d, s).

`myopic` is the change in the expected profit of the date's bookings, from the day's backlog chain.
`price` is the rest of v, the booking's opportunity cost: the later requests that it pushes to worse
days or out of the diary (see `prices`). Its weights are learned on simulated weeks (`learning`).
"""

from solver.diary.dates import DatePolicy
from solver.diary.evaluation import DIARY_BASELINES, DiaryEvaluation, evaluate_diary
from solver.diary.policy import DiaryPolicy, solve_diary
from solver.diary.problem import Diary

__all__ = [
    "DIARY_BASELINES",
    "DatePolicy",
    "Diary",
    "DiaryEvaluation",
    "DiaryPolicy",
    "evaluate_diary",
    "solve_diary",
]
