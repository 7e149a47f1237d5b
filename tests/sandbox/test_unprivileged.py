"""Runs the tests of the limits again as an ordinary user, and as a restricted pod would."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from invevolve_sandbox.isolation import detect_isolation

ROOT = Path(__file__).parents[2]
NOBODY = "65534"

# What the restricted level adds for us: the runtime's seccomp profile, which denies namespaces.
AS_A_POD = """
import errno, pyseccomp as seccomp
rules, denied = seccomp.SyscallFilter(seccomp.ALLOW), seccomp.ERRNO(errno.EPERM)
for call in ("unshare", "setns", "mount", "pivot_root"):
    rules.add_rule(denied, call)
for namespace in (0x20000, 0x10000000, 0x20000000, 0x40000000):
    rules.add_rule(denied, "clone", seccomp.Arg(0, seccomp.MASKED_EQ, namespace, namespace))
rules.add_rule(seccomp.ERRNO(errno.ENOSYS), "clone3")
rules.load()
"""
_RUN_TESTS = """
import os, sys, pytest
from invevolve_sandbox.isolation import detect_isolation
print("user", os.getuid(), "with", *detect_isolation().active)
files = ["tests/sandbox/test_policy_limits.py", "tests/sandbox/test_command_limits.py"]
sys.exit(pytest.main([*files, "-q", "-k", "every-layer", "-p", "no:cacheprovider"]))
"""


def _as_nobody():
    """A private view with a read-only root, in which the way to Python and the tests is open."""
    needed = sorted({Path(sys.base_prefix).resolve(), Path(sys.prefix).resolve(), ROOT.resolve()})
    closed = {p for path in needed for p in path.parents if not p.stat().st_mode & 0o001}
    command = ["bwrap", "--ro-bind", "/", "/", "--dev", "/dev", "--bind", "/proc", "/proc"]
    command += ["--perms", "1777", "--tmpfs", "/tmp"]
    for path in sorted(closed):
        command += ["--perms", "0755", "--tmpfs", str(path)]
    for path in needed:
        for parent in reversed(path.parents[:-1]):
            command += ["--dir", str(parent)]
        command += ["--ro-bind", str(path), str(path)]
    command += ["--chdir", str(ROOT), "setpriv", "--reuid", NOBODY, "--regid", NOBODY]
    return [*command, "--clear-groups", "--inh-caps", "-all", "--bounding-set", "-all"]


@pytest.mark.parametrize("in_a_pod", [False, True], ids=["user", "restricted-pod"])
def test_the_limits_hold_without_privileges(in_a_pod):
    available = detect_isolation().active
    if os.getuid() == 0 and not ("bubblewrap" in available and shutil.which("setpriv")):
        pytest.skip("becoming another user takes bubblewrap and setpriv")
    if in_a_pod and "landlock" not in available:
        pytest.skip("a restricted pod needs Landlock")
    if not in_a_pod and os.getuid() != 0:
        pytest.skip("the other tests already ran unprivileged")
    script = AS_A_POD * in_a_pod + _RUN_TESTS
    command = [*(_as_nobody() if os.getuid() == 0 else []), sys.executable, "-c", script]
    environment = {
        "PATH": os.environ["PATH"],
        "HOME": "/tmp",
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    _, user, _, *layers = done.stdout.splitlines()[0].split()
    assert user != "0" and "seccomp" in layers
    assert not (in_a_pod and "bubblewrap" in layers)
    assert " passed" in done.stdout and "skipped" not in done.stdout
