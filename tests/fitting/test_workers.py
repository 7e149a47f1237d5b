import os
import pickle
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from invevolve.cohort import Window
from invevolve.policy.baselines import BASELINES, SIGNATURE
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import Trial
from invevolve.replay.workers import Workers
from invevolve.shop.state import Stock
from tests.cohorts import promoted

COHORT = promoted(skus=3)


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def trial_of(source, cohort=COHORT):
    days = Window(0, cohort.periods)
    return Trial(source, cohort.rows, days, Stock.empty(len(cohort.skus)), fit=days)


def where(cohort, trials):
    return [os.getpid(), cohort.skus]


def replayed(cohort, trials):
    return LocalRunner().run(cohort, trials)


def failing(cohort, trials):
    raise LookupError("from the task")


def as_told(cohort, trials):
    """The first of `trials` says what to do with the rest."""
    return trials[0](cohort, trials[1:])


@pytest.fixture(scope="module")
def pool():
    workers = Workers(as_told)
    yield workers
    workers.close()


@pytest.fixture
def workers(pool, monkeypatch):
    monkeypatch.setenv("INVEVOLVE_THREADS", "2")
    pool.start()
    eventually(lambda: pool.ready)
    return pool


def test_a_worker_tells_more_cohorts_apart_than_it_keeps(workers):
    store = promoted(skus=12)
    cohorts = [store.select(np.array([row])) for row in range(12)]
    for row in np.random.default_rng(0).integers(12, size=60):
        assert workers.run(cohorts[row], [where]) == [*workers.ready, cohorts[row].skus]


def test_what_a_worker_compiles_is_not_compiled_again(workers, monkeypatch):
    spread = "stats.norm.cdf(lead_time) * np.sum(demand_history)"
    trial = trial_of(f"{SIGNATURE}\n    return {spread} / 977\n")
    (theirs,) = workers.run(COHORT, [replayed, trial])
    monkeypatch.setattr("invevolve.replay.simulation.compiled.policy_kernel", failing)
    (ours,) = LocalRunner().run(COHORT, [trial])
    assert not ours.interpreted
    assert ours.orders.any()
    np.testing.assert_array_equal(ours.orders, theirs.orders)


def test_a_lost_worker_costs_no_result_and_is_replaced(workers):
    (lost,) = workers.ready
    os.kill(lost, signal.SIGKILL)
    assert workers.run(COHORT, [where])[0] == os.getpid()
    assert not psutil.pid_exists(lost)
    workers.start()
    assert eventually(lambda: workers.ready) == workers.run(COHORT, [where])[:1]


def test_an_error_is_raised_in_the_caller(workers):
    with pytest.raises(LookupError, match="from the task"):
        workers.run(COHORT, [failing])


def test_a_frozen_program_is_never_started_again(monkeypatch):
    monkeypatch.setenv("INVEVOLVE_THREADS", "2")
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    monkeypatch.setattr(subprocess, "Popen", failing)
    assert Workers(as_told).run(COHORT, [where])[0] == os.getpid()


SCRIPT = """
import os, pickle, sys, time
from dataclasses import replace
from invevolve.replay.runner import LocalRunner
from invevolve.replay.runner import WORKERS
from invevolve.threads import side_by_side

print("imported", flush=True)
cohort, trial = pickle.load(sys.stdin.buffer)
WORKERS.start()
while not WORKERS.ready:
    time.sleep(0.02)
if os.fork() == 0:  # a child of the user's own, which outlives its parent
    os.setsid()
    os.read(0, 1)
    os._exit(0)
print(*WORKERS.ready, flush=True)
slow = replace(trial, tuner="optuna")
try:
    list(side_by_side(lambda _: LocalRunner().run(cohort, [slow]), range(99)))
except KeyboardInterrupt:
    sys.exit(130)  # left to itself, Python exits with 1 or by the signal while other threads run
"""


@pytest.mark.parametrize(("ending", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_script_without_a_main_guard_runs_once_and_leaves_no_worker(tmp_path, ending, status):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = {**os.environ, "INVEVOLVE_THREADS": "2"}
    with subprocess.Popen(
        [sys.executable, script],
        env=environment,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **pipes,
    ) as caller:
        pickle.dump((COHORT, trial_of(BASELINES["base-stock"])), caller.stdin)
        caller.stdin.flush()
        assert caller.stdout.readline() == b"imported\n"
        worker = psutil.Process(int(caller.stdout.readline()))
        idle = worker.cpu_times().user
        eventually(lambda: worker.cpu_times().user > idle + 0.05)
        caller.send_signal(ending)
        assert caller.wait(60) == status
        eventually(lambda: _has_ended(worker))
        caller.stdin.close()
        assert caller.stdout.read() == b""


def _has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
