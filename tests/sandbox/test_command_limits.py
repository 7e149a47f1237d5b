"""Each limit holds on an agent's command, and the workspace still works afterwards."""

import os
import uuid
from contextlib import closing

import psutil
import pytest

from invevolve.errors import InputError
from invevolve.llm.shell import ShellError
from invevolve_sandbox import Limits, SandboxShell
from invevolve_sandbox.isolation import detect_isolation
from invevolve_sandbox.limits import MIB
from tests.sandbox.trials import descendants


@pytest.fixture
def run(isolation):
    """Run a command in which `nap` is a long sleep that can be found by name afterwards."""

    def run(command, **limits):
        name, before = f"nap-{uuid.uuid4().hex}", descendants()
        with closing(SandboxShell(Limits(**limits), isolation=isolation).open({})) as workspace:
            result = workspace.run(f"nap() {{ exec -a {name} sleep 600; }}\n{command}")
            commands = [p.info["cmdline"] or [] for p in psutil.process_iter(["cmdline"])]
            assert not any(name in word for words in commands for word in words)
            if "seconds" not in limits:  # a loaded machine could miss so short a limit
                assert workspace.run("rm -rf ./*; echo next").output == "next\n"
        assert descendants() <= before
        return result

    return run


def test_ordinary_tools_work(run):
    result = run(
        "set -e; mkdir a; cat > a/b <<END\n2\n1\nEND\n"
        "cp a/b c; sed -i s/2/3/ c; touch d; sort c | awk '{print $1 * 2}'; python3 -c 'print(9)'"
    )
    assert (result.status, result.output) == (0, "2\n6\n9\n")


def test_a_time_out_ends_the_whole_tree(run):
    result = run("(nap &); set -m; nap & setsid -w true; while :; do :; done", seconds=0.5)
    assert "time limit" in result.stopped


def test_background_processes_end_with_their_command(run):
    assert run("set -m; (nap &); nap & sleep 0.1; echo done").output == "done\n"


def test_a_process_cannot_leave_the_session(run):
    assert "Operation not permitted" in run("python3 -c 'import os; os.setsid()'; true").output


def test_a_memory_hog_is_refused(run):
    assert "MemoryError" in run("python3 -c 'bytes(2**30)'", memory=256 * MIB).output


def test_memory_is_also_limited_over_all_processes(run):
    hog = "python3 -c 'import time; hoard = b\"x\" * 2**26; time.sleep(50)'"
    assert "memory limit" in run(f"{hog} & {hog} & {hog} & wait", memory=150 * MIB).stopped


def test_too_many_children_are_ended(run):
    result = run("for i in {1..40}; do nap & echo $i; done; wait", tasks=10)
    assert "limit of 10 processes" in result.stopped
    assert len(result.output.split()) < 20


def test_many_children_one_after_another_are_fine(run):
    assert run("for i in {1..30}; do /bin/true; done; echo $i", tasks=10).output == "30\n"


def test_a_flood_of_output_is_ended(run):
    result = run("yes", output=10_000)
    assert "output limit" in result.stopped and len(result.output) == 10_000


def test_file_size_is_limited(run):
    result = run("head -c 3000000 /dev/zero > big; wc -c < big", file_size=MIB)
    assert result.output.endswith(f"{MIB}\n")


def test_the_workspace_as_a_whole_is_limited(run):
    command = "for i in {1..8}; do head -c 1000000 /dev/zero > $i; done; sleep 50"
    assert "workspace limit" in run(command, workspace_size=4 * MIB, seconds=60).stopped


def test_a_read_outside_fails(run, outside):
    result = run(f"cat {outside} || ls {outside.parent} || cat /proc/{os.getpid()}/status")
    assert result.status != 0 and "private" not in result.output


def test_a_write_outside_fails(run, outside):
    before = outside.stat()
    run(f"f={outside}; echo x > $f; echo x > $f.new; chmod 0 $f; touch $f; ln $f l; rm $f")
    after = outside.stat()
    assert list(outside.parent.iterdir()) == [outside] and outside.read_text() == "private"
    assert (after.st_mode, after.st_mtime, after.st_nlink) == (before.st_mode, before.st_mtime, 1)


def test_a_loopback_listener_cannot_be_reached(run, listener):
    result = run(f"echo hello > /dev/tcp/127.0.0.1/{listener.getsockname()[1]}")
    assert "Operation not permitted" in result.output
    with pytest.raises(BlockingIOError):
        listener.accept()


def test_a_crash_is_one_failed_command(run):
    assert run("python3 -c 'import ctypes; ctypes.string_at(0)'").status == 139


def test_signals_stay_inside(run):
    result = run("nap & kill $! && echo own; kill -0 $PPID || echo other; kill -0 -1 || echo all")
    assert {"own", "other", "all"} <= set(result.output.split("\n"))


def test_the_environment_is_not_inherited(run, monkeypatch):
    monkeypatch.setenv("INVEVOLVE_LLM_API_KEY", "made-up-key")
    output = run("env; cat /proc/$PPID/environ").output
    assert "PATH=" in output and "made-up-key" not in output


def test_workspaces_are_apart_and_links_lead_nowhere(isolation, outside):
    shell = SandboxShell(isolation=isolation)
    with closing(shell.open({"data/a.txt": b"first"})) as first, closing(shell.open({})) as second:
        root = first.run("pwd").output.strip()
        assert second.run(f"cat {root}/data/a.txt").status != 0
        assert first.run(f"ln -s {outside} link").status == 0
        assert [first.read(name) for name in ("data/a.txt", "link", "data")] == [
            b"first",
            None,
            None,
        ]
    assert not os.path.exists(root)  # noqa: PTH110
    with pytest.raises(ShellError, match="closed"):
        first.run("true")


def test_without_the_supervisors_consent_a_watchdog_counts_processes():
    isolation = detect_isolation().without("seccomp-notify")
    with closing(SandboxShell(Limits(tasks=5), isolation=isolation).open({})) as workspace:
        result = workspace.run("for i in {1..10}; do sleep 50 & done; wait")
    assert "limit of 5 processes" in result.stopped


def test_odd_commands_and_paths_are_refused():
    with closing(SandboxShell().open({})) as workspace:
        assert "NUL" in workspace.run("echo \0").stopped
        assert "longer" in workspace.run("#" * 200_000).stopped
    for name in ("../up", "/absolute", ""):
        with pytest.raises(InputError, match="inside the workspace"):
            SandboxShell().open({name: b""})
