import numpy as np

from solver.diary import Diary
from solver.diary.baselines import Templates
from solver.diary.simulation import Simulator
from solver.template import TemplateSlot
from tests.solver.diary.diaries import week


def test_a_desk_keeps_to_each_days_template():
    simulator = Simulator(Diary.from_dict(week(busy=3, cancel=[0.0])))
    monday = [
        TemplateSlot(1, 1, ("physical",), 0, ()),
        TemplateSlot(9, 1, ("cheap",), 0, ()),  # in the break
        TemplateSlot(14, 2, ("cheap", "acute today"), 1, ("acute today",)),
    ]
    tuesday = [TemplateSlot(3, 2, ("acute",), 0, ())]
    templates = Templates([[monday, tuesday, [], [], [], [], []]], {"acute": "acute today"})
    run = simulator.draw(1, 3000)
    given = simulator.book(run, templates.desk(simulator))
    booked = given.day >= 0
    day, slot, kind = given.day[booked], given.slot[booked] + 1, run.requests.visit_class[booked]
    is_today = day == run.requests.day[booked]
    acute, cheap, physical = range(3)
    assert set(zip(day % 7, slot, kind, is_today, strict=True)) == {
        (0, 1, physical, False),
        (0, 14, cheap, False),
        (0, 14, acute, True),
        (1, 3, acute, False),
    }
    assert np.bincount(day[kind == cheap]).max() == 1
    assert np.bincount(day[slot == 14]).max() == 2
