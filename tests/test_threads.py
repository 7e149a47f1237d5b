import threading

import pytest

from invevolve.epoch.reference import NAMED_REFERENCES
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from invevolve.replay.runner import WORKERS, LocalRunner
from invevolve.replay.tuning import SAMPLE_SIZE
from invevolve.threads import meanwhile, side_by_side
from tests.cohorts import promoted
from tests.fitting.test_workers import eventually


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setenv("INVEVOLVE_THREADS", "2")
    monkeypatch.setattr("invevolve.compiler.kernel._WORTH_SHARING", 0)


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


def test_calls_two_levels_down_stay_on_their_thread():
    def inner(_):
        return set(side_by_side(lambda _: threading.get_ident(), range(3))), threading.get_ident()

    for found in side_by_side(lambda _: list(side_by_side(inner, range(2))), range(2)):
        assert all(threads == {own} for threads, own in found)


def test_a_task_runs_beside_its_caller_and_stops_once_it_is_unwanted():
    started, left, ended, steps = threading.Event(), threading.Event(), threading.Event(), []

    def task():
        started.set()
        left.wait(30)
        try:
            list(side_by_side(steps.append, range(5)))
        finally:
            ended.set()

    with pytest.raises(KeyboardInterrupt), meanwhile(task):
        assert started.wait(30)
        raise KeyboardInterrupt
    left.set()
    assert ended.wait(30)
    assert steps == []


@pytest.fixture(scope="module")
def on_one_core():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("INVEVOLVE_THREADS", "1")
        return run_epoch(promoted(skus=12), SearchOptions(rounds=9), Seams()).result


@pytest.mark.parametrize(
    "sizes",
    [
        pytest.param({}, id="workers"),
        pytest.param({"replay.runner.SMALL": 0, "forecasters.white_box.SMALL": 0}, id="threads"),
        pytest.param(
            {
                "replay.runner._LARGEST_SHARD": 5,
                "forecasters.signals.LARGE": 0,
                "threads._BLOCK_VALUES": 1000,
            },
            id="shards",
        ),
    ],
)
def test_an_epoch_does_not_depend_on_how_it_is_shared_out(monkeypatch, on_one_core, sizes):
    monkeypatch.setenv("INVEVOLVE_THREADS", "3")
    for name, size in sizes.items():
        monkeypatch.setattr(f"invevolve.{name}", size)
    WORKERS.start()
    eventually(lambda: WORKERS.ready)
    result = run_epoch(promoted(skus=12), SearchOptions(rounds=9), Seams()).result
    assert result.search == on_one_core.search
    assert result.certificates == on_one_core.certificates
    assert result.skus == on_one_core.skus


@pytest.mark.parametrize("reference", [None, NAMED_REFERENCES["forecast"]])
def test_a_large_cohort_reaches_the_runner_in_parts_and_gets_the_same_policies(
    monkeypatch, reference
):
    cohort, settings, sizes = (
        promoted(skus=600),
        SearchOptions(rounds=4, reference=reference),
        set(),
    )

    class Measuring(LocalRunner):
        def run(self, cohort, trials):
            sizes.add(len(cohort.skus))
            return super().run(cohort, trials)

    whole = run_epoch(cohort, settings, Seams()).result
    monkeypatch.setattr("invevolve.replay.parts.LARGE", SAMPLE_SIZE * cohort.periods)
    result = run_epoch(cohort, settings, Seams(runner=Measuring())).result
    assert sizes == {200, SAMPLE_SIZE}
    assert result.certificates == whole.certificates
    assert result.skus == whole.skus and result.comparison == whole.comparison


def test_a_runner_that_does_not_ask_for_overlap_gets_the_callers_thread():
    threads = set()

    class Plain:
        def run(self, cohort, trials):
            threads.add(threading.get_ident())
            return LocalRunner().run(cohort, trials)

    run_epoch(promoted(skus=3), SearchOptions(rounds=2), Seams(runner=Plain()))
    assert threads == {threading.get_ident()}
