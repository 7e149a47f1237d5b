"""Each limit holds on a policy that never met the validator, and the run goes on."""

import pytest

from invevolve_sandbox import Limits, SandboxRunner
from invevolve_sandbox.limits import MIB
from tests.sandbox.trials import UNCHECKED, descendants, small_cohort, trial_of

COHORT = small_cohort()
LIMITS = Limits(memory=256 * MIB, tasks=8, output=50_000)


@pytest.fixture(scope="module")
def runner(isolation):
    before = descendants()
    with SandboxRunner(LIMITS, isolation=isolation, engine=UNCHECKED) as runner:
        runner.run(COHORT, [trial_of("order = 7", COHORT)])
        yield runner
    assert descendants() <= before


@pytest.fixture
def failure_of(runner):
    def run(source, limits=LIMITS):
        before, runner.limits = descendants(), limits
        (bad,) = runner.run(COHORT, [trial_of(source, COHORT)])
        runner.limits = LIMITS
        (good,) = runner.run(COHORT, [trial_of("order = 7", COHORT)])
        assert not good.failures and (good.orders == 7).all()
        assert len(descendants()) == len(before)  # the worker, the host, "order = 7" and a spare
        assert sorted(bad.failures) == [0, 1, 2] and not bad.orders.any()
        return bad.failures[0]

    return run


@pytest.mark.parametrize(
    "source",
    [
        "while True: pass",
        "import itertools; sum(itertools.repeat(0))",  # never returns to the interpreter
        "import signal, time; signal.signal(signal.SIGTERM, signal.SIG_IGN); time.sleep(600)",
    ],
    ids=["python", "compiled", "asleep"],
)
def test_an_endless_loop_is_ended(failure_of, source):
    assert "time limit of 0.2 s" in failure_of(source, Limits(seconds=0.2))


def test_cpu_time_is_limited_apart_from_wall_time(failure_of):
    assert "CPU limit of 1 s" in failure_of("while True: pass", Limits(cpu_seconds=1))


def test_a_memory_hog_is_refused(failure_of):
    assert "memory limit of 256 MiB" in failure_of("hoard = [bytes(2**26) for _ in range(16)]")


def test_a_policy_cannot_raise_its_limits(failure_of):
    source = "import resource; resource.setrlimit(resource.RLIMIT_AS, (-1, -1))"
    assert "not allowed to raise" in failure_of(source)


def test_a_policy_cannot_start_a_process(failure_of):
    assert "OSError" in failure_of("import os; os.fork()")


def test_threads_are_limited(failure_of):
    source = (
        "import threading, time\n"
        "for _ in range(20): threading.Thread(target=time.sleep, args=(30,)).start()"
    )
    assert "limit of 8 processes and threads" in failure_of(source)


def test_a_flood_of_output_is_ended(failure_of):
    assert "output limit" in failure_of("while True: print('x' * 1000)")


def test_a_read_outside_fails(failure_of, outside):
    reason = failure_of(f"open({str(outside)!r}).read()")
    assert "PermissionError" in reason or "FileNotFoundError" in reason


@pytest.mark.parametrize(
    "action",
    ["open(path, 'w')", "open(path + '.new', 'w')", "os.remove(path)", "os.chmod(path, 0)"],
)
def test_a_write_outside_fails(failure_of, outside, action):
    mode = outside.stat().st_mode
    assert "Error" in failure_of(f"import os; path = {str(outside)!r}; {action}")
    assert list(outside.parent.iterdir()) == [outside]
    assert (outside.read_text(), outside.stat().st_mode) == ("private", mode)


def test_the_runtime_is_read_only(failure_of):
    reason = failure_of("import invevolve; open(invevolve.__file__, 'a')")
    assert "Permission denied" in reason or "Read-only" in reason


def test_a_loopback_listener_cannot_be_reached(failure_of, listener):
    source = f"import socket; socket.socket().connect({listener.getsockname()!r})"
    assert "PermissionError" in failure_of(source)
    with pytest.raises(BlockingIOError):
        listener.accept()


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import ctypes; ctypes.string_at(0)", "crashed: Segmentation fault"),
        ("import os; os.abort()", "crashed"),
        ("import os; os._exit(0)", "gave no result"),
        ("raise SystemExit", "gave no result"),
    ],
)
def test_a_crash_is_one_failed_candidate(failure_of, source, reason):
    assert reason in failure_of(source)


def test_a_policy_cannot_signal_its_supervisor(failure_of):
    assert "PermissionError" in failure_of("import os; os.kill(os.getppid(), 0)")


@pytest.mark.parametrize(
    "replay",
    [
        "Replay(np.full((3, 30), np.nan), {})",
        "Replay(-np.ones((3, 30)), {})",
        "Replay(np.ones((3, 29)), {})",
        "Replay(np.ones((3, 30)), {}, {7: 'no such row'})",
        "Replay(np.ones((3, 30)), {'not a name': np.ones(3)})",
    ],
)
def test_a_malformed_result_is_refused(failure_of, replay):
    source = f"import numpy as np; from invevolve.replay.trials import Replay; replay = {replay}"
    assert "malformed result" in failure_of(source)


def test_an_oversized_result_is_not_read(failure_of):
    source = "import numpy; from invevolve.replay.trials import Replay; "
    source += "replay = Replay(numpy.ones(10**6), {})"
    assert "over the limit" in failure_of(source)
