import numpy as np
import pytest

from ingest.presence.clocks import true_times
from tests.ingest.presence.wards import OPENS, heard, presence, signal

TIMES = OPENS + np.arange(0, 3600, 4.0)
LIVE = TIMES + np.random.default_rng(0).exponential(0.3, len(TIMES))
YEAR_2000 = 946_684_800


@pytest.mark.parametrize("error", [14, -14, 3600, -7 * 3600, YEAR_2000 - OPENS, 60 * 365 * 86400])
def test_a_wrong_clock_is_set_by_live_arrivals(error):
    assert true_times(TIMES + error, LIVE) == pytest.approx(TIMES, abs=0.2, rel=0)


def test_a_clock_that_restarts_and_is_set_again():
    stamps = TIMES.copy()
    stamps[300:600] += YEAR_2000 - stamps[300]
    assert true_times(stamps, LIVE) == pytest.approx(TIMES, abs=0.2, rel=0)


def test_a_backlog_is_late_and_not_skewed():
    arrivals = LIVE.copy()
    arrivals[300:600] = LIVE[600]
    assert np.array_equal(true_times(TIMES, arrivals), TIMES)


@pytest.mark.parametrize("later", [600, 400 * 86400])
def test_history_keeps_its_stamps(later):
    assert np.array_equal(true_times(TIMES, TIMES[-1] + later + (TIMES - OPENS) / 500), TIMES)


def test_absurd_stamps_in_history_are_not_guessed():
    assert np.isnan(true_times(TIMES - OPENS + YEAR_2000, np.full(len(TIMES), OPENS))).all()


def minutes(spans):
    return [(round((start - OPENS) / 60), round((end - OPENS) / 60)) for start, end in spans]


def test_missed_heartbeats_are_an_outage():
    beats = signal("a", "heartbeat", [*range(30), *range(50, 90)])
    found = presence([heard("P", "a", 0, 1)], [beats])
    assert minutes(found.readers["a"]) == [(0, 29), (50, 89)]
    assert minutes(found.zones["a"].down) == [(29, 50)]


def test_reads_sent_late_fill_an_outage():
    wills = [signal("a", "disconnected", 10), signal("a", "connected", 30)]
    assert minutes(presence([heard("P", "a", 0, 9)], wills).zones["a"].down) == [(10, 30)]
    assert presence([heard("P", "a", 0, 40)], wills).zones["a"].down == []
