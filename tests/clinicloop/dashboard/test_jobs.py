import threading

import pytest

from clinicloop.common.errors import ClinicError
from clinicloop.dashboard import jobs as limits
from clinicloop.dashboard.jobs import Jobs
from tests.servers.process import wait_until


class Bench:
    """Jobs on a clock that only the test moves."""

    def __init__(self):
        self.now, self.started, self.go = 0.0, [], threading.Event()
        self.jobs = Jobs(lambda: self.now)

    def ask(self, key, error=None):
        def work(progress):
            self.started.append(key)
            progress(0.5, "Half way")
            self.go.wait()
            progress(0.9, "Nearly")
            if error:
                raise error
            return f"result {key}"

        return self.jobs.ask(key, work)

    def finish(self, key, error=None):
        self.go.set()
        wait_until(lambda: self.ask(key, error).state in ("done", "failed"), "the job")
        return self.ask(key, error)


def test_a_job_shows_its_progress_and_runs_once_for_its_key():
    bench = Bench()
    wait_until(lambda: bench.ask("a").message == "Half way", "progress")
    assert (bench.ask("a").share, bench.ask("b").state) == (0.5, "waiting")
    assert [bench.finish(key).result for key in "aba"] == ["result a", "result b", "result a"]
    assert bench.started == ["a", "b"]


def test_the_queue_and_the_results_are_bounded(monkeypatch):
    monkeypatch.setattr(limits, "RESULTS_KEPT", 5)
    bench = Bench()
    assert ["busy" in bench.ask(key).message for key in range(6)] == [False] * 4 + [True] * 2
    bench.finish(3)
    assert bench.started == [0, 1, 2, 3]
    for key in (0, 4, 5, 0, 1):
        bench.finish(key)
    assert bench.started == [0, 1, 2, 3, 4, 5, 1]


def test_work_that_nobody_waits_for_is_dropped():
    bench = Bench()
    wait_until(lambda: bench.ask("running").message == "Half way", "progress")
    bench.ask("queued")
    bench.now += limits.ABANDONED_AFTER_SECONDS + 1
    for key in ("wanted", "running"):
        bench.finish(key)
    assert bench.started == ["running", "wanted", "running"]


@pytest.mark.parametrize(
    ("error", "shown"), [(ClinicError("No hours."), "No hours."), (KeyError("x"), "server's log")]
)
def test_a_failure_is_shown_and_later_tried_again(error, shown):
    bench = Bench()
    assert shown in bench.finish("a", error).message
    bench.now += limits.FAILURE_KEPT_SECONDS
    assert bench.finish("a").result == "result a"
