import contextlib
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

from invevolve.cohort import Window
from invevolve.policy.baselines import BASELINES, SIGNATURE
from invevolve.replay.runner import LocalRunner
from invevolve_sandbox import IsolationError, Limits, SandboxRunner, SandboxShell
from invevolve_sandbox.isolation import detect_isolation
from invevolve_sandbox.shared_file import SharedFile, mapped
from tests.sandbox.trials import UNCHECKED, descendants, small_cohort, trial_of

COHORT = small_cohort()


@pytest.fixture
def unchecked():
    with SandboxRunner(engine=UNCHECKED) as runner:
        yield runner


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def order_of(runner, source, cohort=COHORT):
    (replay,) = runner.run(cohort, [trial_of(source, cohort)])
    assert not replay.failures
    return replay.orders[0, 0]


def test_the_sandbox_gives_what_the_local_runner_gives():
    sources = [
        *BASELINES.values(),
        BASELINES["base-stock"],
        f'{SIGNATURE}\n    return sum(kwargs["forecast"]) - on_hand_inventory',
        f"{SIGNATURE}\n    return stats.skew(demand_history) + np.polyfit([0, 1], [1, 3], 1)[0]",
        f"{SIGNATURE}\n    return 1 / (demand_history[-1] - 11)",
        "import os",
    ]
    trials = [trial_of(source, COHORT, fit=Window(0, 60)) for source in sources]
    trials.append(trial_of(sources[0], COHORT.select([0]), fit=Window(0, 60), tuner="optuna"))
    with SandboxRunner() as runner:
        replays = runner.run(COHORT, trials)
    expected = LocalRunner().run(COHORT, trials)
    assert any(r.interpreted for r in expected) and any(r.failures for r in expected)
    for ours, theirs in zip(replays, expected, strict=True):
        assert (ours.failures, ours.interpreted) == (theirs.failures, theirs.interpreted)
        np.testing.assert_array_equal(ours.orders, theirs.orders)
        np.testing.assert_equal(dict(ours.values), dict(theirs.values))


def test_nothing_is_carried_from_one_candidate_to_the_next(unchecked):
    meddler = "import math; math.pi = 3; cohort.history.demand[:] = 0"
    witness = "import math; order = math.pi + cohort.history.demand.sum()"
    replays = unchecked.run(COHORT, [trial_of(meddler, COHORT), trial_of(witness, COHORT)])
    assert not replays[0].failures
    assert replays[1].orders[0, 0] == np.pi + COHORT.history.demand.sum()


@pytest.mark.parametrize(("cores", "settled"), [("1", 0), ("2", 1)])
def test_the_next_process_warms_up_only_on_a_spare_core(monkeypatch, cores, settled):
    monkeypatch.setenv("INVEVOLVE_THREADS", cores)
    with SandboxRunner(engine=UNCHECKED) as runner:
        assert order_of(runner, "order = settled") == 0  # nothing was forked ahead for the first
        assert order_of(runner, "order = +settled") == settled


def test_a_candidates_process_is_frozen_between_its_calls_and_few_are_kept():
    before, source = descendants(), "import os; order = os.getpid()"
    isolation = detect_isolation()
    # Outside bubblewrap's namespace, so that the process ids are ours too.
    with SandboxRunner(
        isolation=isolation.without("bubblewrap"), allow_unisolated=True, engine=UNCHECKED
    ) as runner:
        process = psutil.Process(int(order_of(runner, source)))
        assert order_of(runner, source) == process.pid
        assert eventually(lambda: process.status() == psutil.STATUS_STOPPED)
        assert len({order_of(runner, f"{source} # {n}") for n in range(20)} - {process.pid}) == 20
        assert not process.is_running() and len(descendants() - before) <= 12


def test_calls_of_two_sizes_each_keep_their_process(unchecked):
    cohort = small_cohort(skus=tuple(map(str, range(1001))))
    large = trial_of("import os; order = os.getpid()", cohort)
    trials = [large, replace(large, rows=large.rows[:5])] * 2
    pids = [unchecked.run(cohort, [trial])[0].orders[0, 0] for trial in trials]
    assert pids[:2] == pids[2:] and 0 not in pids


def test_one_cohorts_process_never_holds_another(unchecked):
    count = "import gc; order = sum(type(o) is type(cohort) for o in gc.get_objects())"
    parent = "import os; order = os.getppid()"
    other = small_cohort(seed=1)
    assert order_of(unchecked, parent) == order_of(unchecked, parent)
    assert order_of(unchecked, parent, other) != order_of(unchecked, parent)
    assert order_of(unchecked, count, other) == 1


def test_the_environment_is_not_inherited(monkeypatch):
    monkeypatch.setenv("INVEVOLVE_LLM_API_KEY", "made-up-key")
    with SandboxRunner(engine=UNCHECKED) as runner:
        assert order_of(runner, "import os; order = 'INVEVOLVE_LLM_API_KEY' in os.environ") == 0


def test_threads_may_share_a_runner(unchecked):
    cohorts = [small_cohort(seed) for seed in range(6)] * 2
    source = "order = cohort.history.demand.sum()"
    with ThreadPoolExecutor(4) as pool:
        totals = list(pool.map(lambda cohort: order_of(unchecked, source, cohort), cohorts))
    assert totals == [cohort.history.demand.sum() for cohort in cohorts]


def test_a_killed_worker_is_replaced():
    before = descendants()
    with SandboxRunner(engine=UNCHECKED) as runner:
        order_of(runner, "pass")
        workers = [psutil.Process(pid) for pid in descendants() - before]
        for worker in workers:
            worker.suspend()
        for worker in workers:
            with contextlib.suppress(psutil.NoSuchProcess):
                worker.kill()
        assert order_of(runner, "order = 3") == 3


_OWNER = """
import sys
import time
from invevolve_sandbox import SandboxRunner
from invevolve_sandbox.isolation import detect_isolation
from invevolve_sandbox.shared_file import SharedFile, mapped
from tests.sandbox.trials import UNCHECKED, small_cohort, trial_of
cohort = small_cohort()
runner = SandboxRunner(engine=UNCHECKED, isolation=detect_isolation().without("bubblewrap"))
runner.run(cohort, [trial_of("pass", cohort)])
print(flush=True)
runner.run(cohort, [trial_of("import time; time.sleep(600)", cohort)])
"""


def test_killing_the_owner_leaves_no_process():
    root = Path(__file__).parents[2]
    with psutil.Popen([sys.executable, "-c", _OWNER], cwd=root, stdout=subprocess.PIPE) as owner:
        owner.stdout.readline()
        # The worker, the host, the frozen candidate, the sleeping one and a spare.
        started = eventually(lambda: len(owner.children(recursive=True)) == 5)
        family = owner.children(recursive=True)
        owner.kill()
    assert started and eventually(lambda: not any(map(_running, family)))


def _running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("lost", [("seccomp",), ("landlock", "bubblewrap")])
@pytest.mark.parametrize("kind", [SandboxRunner, SandboxShell])
def test_code_is_refused_where_it_cannot_be_isolated(kind, lost):
    with pytest.raises(IsolationError, match=f"{lost[0]}: .*--allow-unisolated"):
        kind(isolation=detect_isolation().without(*lost))


def test_the_override_runs_code_under_the_limits_that_remain(outside):
    bare = detect_isolation().without("seccomp", "landlock", "bubblewrap")
    with SandboxRunner(isolation=bare, allow_unisolated=True, engine=UNCHECKED) as runner:
        assert runner.isolation.active == ("rlimits",)
        assert order_of(runner, f"order = len(open({str(outside)!r}).read())") == len("private")
        before, runner.limits = descendants(), Limits(seconds=0.3)
        source = "import os, time\nif not os.fork(): os.setsid()\ntime.sleep(600)"
        assert "time limit" in runner.run(COHORT, [trial_of(source, COHORT)])[0].failures[0]
        assert descendants() == before


def test_a_shared_cohort_is_the_same_cohort_and_no_process_can_change_it_for_another():
    cohort = COHORT
    file = SharedFile(cohort)
    one, other = mapped(file.descriptor), mapped(file.descriptor)
    one.history.demand[:] = -1
    assert (other.skus, other.terms) == (cohort.skus, cohort.terms)
    np.testing.assert_array_equal(other.history.demand, cohort.history.demand)
    descriptor = file.descriptor
    del file
    with pytest.raises(OSError, match="Bad file descriptor"):
        os.fstat(descriptor)


def test_only_the_baselines_machine_code_is_passed_between_processes():
    def tune(source):
        cohort = small_cohort()  # a new one, and so a new process
        (replay,) = runner.run(cohort, [trial_of(source, cohort, fit=Window(0, 60))])
        assert not replay.failures
        return replay.orders

    with SandboxRunner() as runner:
        tune(BASELINES["base-stock"] + "# Not the project's own text.")
        assert not runner._baseline_code
        first, again = tune(BASELINES["base-stock"]), tune(BASELINES["base-stock"])
        assert len(runner._baseline_code) == 1
    np.testing.assert_array_equal(first, again)
