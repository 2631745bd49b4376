"""Which slots would cut a free stretch in two, where visits may not overlap."""

import numpy as np

from clinicloop.booking.load import Flags, Load
from solver.compiled import Ints


def splitting(load: Load, complaint: str, slots: Ints, free: Ints) -> Flags | None:
    """Which of `slots` have a `free` one on both sides; None if none has, or it does not matter."""

    def work_out() -> Flags:
        is_free = np.zeros(len(load.policy.starts) + 2, dtype=bool)
        is_free[free] = load.rules(complaint).has_no_overlap_rule
        found = is_free[slots - 1] & is_free[slots + 1]
        return np.asarray(found if found.any() else found[:0])  # `Load.kept` cannot keep None

    found = load.kept(("splits", complaint, free.tobytes(), slots.tobytes()), work_out)
    return found if len(found) else None
