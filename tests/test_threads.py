import threading

import pytest

from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams, Settings
from invevolve.replay.runner import LocalRunner
from invevolve.threads import side_by_side
from tests.cohorts import promoted


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setenv("INVEVOLVE_THREADS", "2")
    for name in ("runner.", "forecast.regression.", "native.kernel._"):
        monkeypatch.setattr(f"invevolve.{name}WORTH_SHARING", 0)


def test_tasks_overlap_and_results_keep_their_order():
    second_done = threading.Event()

    def task(number):
        return second_done.wait(30) if number == 0 else second_done.set()

    assert list(side_by_side(task, [0, 1])) == [True, None]


def test_an_error_comes_after_the_results_before_it():
    results = side_by_side(lambda number: 1 / number, [2, 0, 4])
    assert next(results) == 0.5
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_a_tasks_own_calls_stay_on_its_thread():
    def task(_):
        return set(side_by_side(lambda _: threading.get_ident(), range(3))), threading.get_ident()

    assert all(inner == {outer} for inner, outer in side_by_side(task, range(3)))


def test_an_epoch_does_not_depend_on_the_number_of_cores(monkeypatch):
    cohort, results = promoted(skus=12), []
    for threads in ("1", "4"):
        monkeypatch.setenv("INVEVOLVE_THREADS", threads)
        results.append(run_epoch(cohort, Settings(rounds=9), Seams()).result)
    assert results[0].search == results[1].search
    assert results[0].certificates == results[1].certificates
    assert results[0].skus == results[1].skus


def test_a_runner_that_does_not_ask_for_overlap_gets_the_callers_thread():
    threads = set()

    class Plain:
        def run(self, cohort, trials):
            threads.add(threading.get_ident())
            return LocalRunner().run(cohort, trials)

    run_epoch(promoted(skus=3), Settings(rounds=2), Seams(runner=Plain()))
    assert threads == {threading.get_ident()}
