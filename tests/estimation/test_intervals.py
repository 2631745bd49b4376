import pytest

from tests.estimation.studies import coverage


@pytest.mark.parametrize(("weeks", "unseen_ends"), [(8, 0.0), (26, 0.2)])
def test_ninety_percent_intervals_cover_the_truth(weeks, unseen_ends):
    held = coverage(clinics=40, weeks=weeks, unseen_ends=unseen_ends)
    assert held == pytest.approx(dict.fromkeys(held, 0.9), abs=0.05)
    assert {"no-shows by complaint", "mean length", "demand"} <= set(held)
